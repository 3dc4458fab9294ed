"""Copies, launches, chunks, threads and errors of the device runtime."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpucomp.device import probe
from gpucomp.device.gpu import Device, DeviceMemoryError
from gpucomp.errors import BackendError
from tests.device import stand_in
from tests.device.devices import SAMPLES, emulated_device
from tests.device.stand_in import Machine, cupy_on


@pytest.fixture(scope="module")
def device(make_device):
    return make_device(folder=SAMPLES, staging_bytes=4096)


def words(count, seed=0):
    return np.random.default_rng(seed).integers(0, 2**32, count, dtype=np.uint32)


def add_in_chunks(device, values, addend, **options):
    sums, ranges = np.empty_like(values), []

    def step(begin, end):
        chunk, out = device.upload(values[begin:end]), device.empty(end - begin, np.uint32)
        device.launch("add", chunk, end - begin, addend, out, items=end - begin)
        device.read(out, sums[begin:end])
        ranges.append((begin, end))

    device.in_chunks(values.size, step, copied=8, **options)
    assert np.array_equal(sums, values + np.uint32(addend))
    return ranges


@pytest.mark.parametrize("count", [0, 1, 1023, 1024, 1025, 20_000])
@pytest.mark.parametrize("dtype", [np.bool_, np.uint8, np.uint32, np.int64])
def test_copies_of_any_size_come_back(device, count, dtype):
    values = (words(count) % 3).astype(dtype)
    assert np.array_equal(device.download(device.upload(values)), values)


def test_the_host_may_reuse_its_array_after_an_upload(device):
    values = words(100)
    array = device.upload(values)
    values[:] = 0
    assert np.array_equal(device.download(array), words(100))


def test_slices_are_views(device):
    array = device.zeros(10, np.uint32)
    device.write(array[2:4], np.array([7, 8], np.uint32))
    device.fill(array[9:], 0xFF)
    assert device.download(array).tolist() == [0, 0, 7, 8, 0, 0, 0, 0, 0, 2**32 - 1]


def test_a_copy_between_unlike_arrays_is_refused(device):
    array = device.zeros(4, np.uint32)
    with pytest.raises(ValueError, match="cannot copy"):
        device.write(array, np.zeros(4, np.int32))
    with pytest.raises(ValueError, match="cannot copy"):
        device.read(array, np.zeros(5, np.uint32))
    with pytest.raises(ValueError, match="contiguous"):
        device.read(array, np.zeros((2, 4), np.uint32)[:, :2])
    with pytest.raises(ValueError, match="contiguous"):
        device.download(array[::2])


def test_a_reduction_over_more_items_than_threads(device):
    values, result = words(4 * 10_000), device.zeros(1, np.uint64)
    device.launch("total", device.upload(values), 10_000, result, items=10_000)
    assert device.download(result)[0] == values.sum(dtype=np.uint64)


@pytest.mark.parametrize("width", [5, 300, 12_288])
def test_dynamic_shared_memory_up_to_the_limit(device, width):
    values = words(3 * width).reshape(3, width)
    rows = device.upload(values)
    device.launch("reverse_rows", rows, 3, width, items=3, per_block=1, shared=4 * width)
    assert np.array_equal(device.download(rows).reshape(3, width), values[:, ::-1])


def test_collectives_follow_the_cuda_guide(device):
    out = device.empty(6 * 32, np.uint32)
    device.launch("collectives", out, items=1)
    assert device.download(out).reshape(6, 32).tolist() == [
        [lane // 8 * 8 + 3 for lane in range(32)],
        [lane - 3 if lane % 16 >= 3 else lane for lane in range(32)],
        [lane + 3 if lane % 16 < 13 else lane for lane in range(32)],
        [lane ^ 9 if lane & 8 else lane for lane in range(32)],
        [0x2222] * 16 + [0x22220000] * 16,
        [5] * 32,
    ]


def test_no_items_launch_nothing(device):
    array = device.zeros(4, np.uint32)
    device.launch("add", array, 4, 1, array, items=0)
    assert not device.download(array).any()


def test_the_launcher_refuses_what_cupy_would_pass_on(device):
    array, result = device.zeros(8, np.uint32), device.zeros(1, np.uint64)
    for message, arguments, shape in [
        ("takes 4 arguments", (array, 8, 1), {}),
        ("values must be a device array", (np.zeros(1, np.uint32), 1, 1, array), {}),
        ("sums must hold uint32", (array, 1, 1, result), {}),
        ("values must be contiguous", (array[::2], 4, 1, array), {}),
        ("count must be an integer", (array, 8.0, 1, array), {}),
        ("count must be an integer", (array, result, 1, array), {}),
        ("does not fit uint32", (array, 8, 2**32, array), {}),
        ("does not fit uint32", (array, 8, np.int32(-1), array), {}),
        ("whole warps", (array, 8, 1, array), {"threads": 48}),
        ("up to 128 threads", (array, 8, 1, array), {"threads": 256}),
        ("shared memory", (array, 8, 1, array), {"shared": 49_153}),
        ("cannot run in -1 blocks", (array, 8, 1, array), {"items": -128}),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            device.launch("add", *arguments, **{"items": 8, **shape})
    with pytest.raises(ValueError, match="aligned to 16"):
        device.launch("total", array[1:5], 1, result, items=1)


def test_chunks_cover_the_range_on_multiples(device):
    ranges = add_in_chunks(device, words(5000), 7, multiple=48)
    assert len(ranges) > 2
    assert all(begin % 48 == 0 for begin, _ in ranges)


def test_threads_share_a_device(device):
    def work(seed):
        kept = device.upload(words(50, seed))
        add_in_chunks(device, words(2000, seed), seed)
        device.launch("add", kept, 50, seed, kept, items=50)
        return np.array_equal(device.download(kept), words(50, seed) + np.uint32(seed))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(12)))


def test_two_chunks_are_in_flight_at_once():
    machine = Machine()
    add_in_chunks(emulated_device(machine, folder=SAMPLES, staging_bytes=4096), words(5000), 1)
    assert machine.most_busy_streams == 2


def test_chunks_are_sized_to_the_free_memory():
    machine = Machine(memory_bytes=16_384)
    assert len(add_in_chunks(emulated_device(machine, folder=SAMPLES), words(20_000), 1)) > 1
    assert machine.refused_allocations == 0


def test_a_chunk_that_runs_out_of_memory_is_retried_smaller():
    machine = Machine(hidden_bytes=Machine.memory_bytes - 16_384)
    add_in_chunks(emulated_device(machine, folder=SAMPLES), words(20_000), 1)
    assert machine.refused_allocations > 0
    assert machine.allocated[0] == 0


def test_too_little_memory_for_any_chunk_is_a_clear_error():
    device = emulated_device(Machine(memory_bytes=600), folder=SAMPLES)
    with pytest.raises(DeviceMemoryError, match=r"GPU 0 \(Emulator\) is out of memory"):
        add_in_chunks(device, words(100), 1)
    assert device.download(device.zeros(2, np.uint8)).tolist() == [0, 0]


def test_devices_keep_to_their_own_gpu():
    machine = Machine(gpus=3)
    cupy = cupy_on(machine)
    first, second = (Device(cupy, gpu, folder=SAMPLES) for gpu in probe.find_gpus(cupy)[1:])
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda device: add_in_chunks(device, words(99), 1), [first, second] * 3))
    assert machine.contexts == {1, 2}
    assert cupy.cuda.runtime.getDevice() == 1
    array = first.zeros(4, np.uint32)
    with pytest.raises(ValueError, match="is on GPU 1, not on GPU 2"):
        second.launch("add", array, 4, 1, array, items=4)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (stand_in.CUDARuntimeError(700), "failed: cudaError: status 700"),
        (stand_in.CUDADriverError(719), "failed: CUDA_ERROR: status 719"),
        (stand_in.CUDADriverError(2), "is out of memory"),
        (stand_in.NVRTCError(2), "failed: NVRTC_ERROR"),
        (stand_in.CompileException("note\na.cu(3): error: no\nmore", "", "", ()), "error: no.\n"),
    ],
)
def test_cuda_errors_become_backend_errors(error, message):
    def fail(*arguments, **options):
        raise error

    cupy = cupy_on(Machine())
    cupy.RawKernel = fail
    device = Device(cupy, probe.find_gpus(cupy)[0], folder=SAMPLES)
    with pytest.raises(BackendError, match=message):
        device.launch("collectives", device.empty(1, np.uint32), items=1)
