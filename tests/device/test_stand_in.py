"""The stand-in offers only what the installed CuPy has, and objects to races."""

import ctypes
import inspect
import re
from types import SimpleNamespace

import numpy as np
import pytest

from gpucomp.device import probe, sources
from gpucomp.device.launch import Launcher
from gpucomp.device.queue import Queue
from tests.device import stand_in
from tests.device.devices import SAMPLES
from tests.device.stand_in import Machine, Misuse, cupy_on


@pytest.fixture(scope="module")
def cupy():
    probe.ensure_kernel_cache()
    return pytest.importorskip("cupy")


@pytest.fixture
def fake():
    fake = cupy_on(Machine())
    fake.cuda.runtime.setDevice(0)
    return fake


def parameters(function):
    """Each parameter's name and default. Cython gives some only in the docstring's first line."""
    try:
        text = str(inspect.signature(function))
    except ValueError:
        text = function.__doc__
    listed = re.search(r"\((.*?)\)(?: ->|$)", text, re.MULTILINE)[1].split(", ")
    named = [re.fullmatch(r"(?:[\w.]+ )?\**(\w*)(?::.*?)?(?: ?= ?(.*))?", each) for each in listed]
    return [match.groups() for match in named if match[1] not in ("self", "")]


def differences(ours, real, path):
    """Ours may leave out names, and parameters at the end. It may add or change nothing."""
    if inspect.isclass(ours) and issubclass(ours, Exception) and ours.__bases__ != real.__bases__:
        yield f"{path} has other bases"
    made_by_cupy = ours in (stand_in._Array, stand_in._MemoryPointer, stand_in._MemoryPool)
    if callable(ours) and not made_by_cupy:
        offered = parameters(ours)
        if offered != parameters(real)[: len(offered)]:
            yield f"{path} takes {parameters(real)}, not {offered}"
    if inspect.isclass(ours) or isinstance(ours, SimpleNamespace):
        for name, member in vars(ours).items():
            if name.startswith("_") and name not in ("__enter__", "__getitem__", "__version__"):
                continue
            if not hasattr(real, name):
                yield f"{path}.{name} does not exist"
            elif not name.startswith("_"):
                yield from differences(member, getattr(real, name), f"{path}.{name}")


def test_every_name_and_signature_is_cupys(fake, cupy):
    with fake.cuda.Stream():
        array = fake.empty(1)
    for path, ours, real in [
        ("cupy", fake, cupy),
        ("ndarray.data", type(array.data), cupy.cuda.MemoryPointer),
        ("ndarray.device", array.device, cupy.cuda.Device),
        ("ndarray.flags", array.flags, cupy._core.flags.Flags),
        ("pool", type(fake.get_default_memory_pool()), type(cupy.get_default_memory_pool())),
    ]:
        assert list(differences(ours, real, path)) == []
    # The real one takes **kwargs, and its docstring spells them out.
    documented = cupy.RawKernel.__call__.__doc__.replace("\\", "")
    assert f"__call__{inspect.signature(fake.RawKernel.__call__)}" in documented
    assert cupy.cuda.runtime.CUDARuntimeError(100).status == 100


def test_an_invented_name_or_parameter_would_be_seen(fake, cupy):
    fake.cuda.runtime.getDevices = fake.cuda.runtime.setDevice = lambda number: None
    assert len(list(differences(fake, cupy, "cupy"))) == 2


def test_the_launcher_reads_real_cupy_arrays(cupy):
    """With no GPU, CuPy can still describe and slice memory that it never touches."""
    launched = []

    class RawKernel:
        shared_size_bytes = 0

        def __init__(self, *arguments, **options):
            pass

        def __call__(self, grid, block, args, shared_mem):
            launched.append(args)

    def array(dtype, device=0):
        memory = cupy.cuda.UnownedMemory(1 << 20, 64, None, device)
        return cupy.ndarray(8, dtype, cupy.cuda.MemoryPointer(memory, 0))

    half_real = SimpleNamespace(RawKernel=RawKernel, ndarray=cupy.ndarray)
    total = Launcher(half_real, sources.kernels(SAMPLES)["total"], 0)
    quads, result = array(np.uint32), array(np.uint64)
    total(1, 32, 0, [quads[4:100], 1, result[8:]])
    assert [(each.size, each.dtype) for each in launched[0]] == [(4, "u4"), (1, "i8"), (0, "u8")]
    for wrong, message in [
        (quads[1:], "aligned"),
        (quads[::2], "contiguous"),
        (result, "must hold uint32"),
        (array(np.uint32, device=1), "is on GPU 1"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            total(1, 32, 0, [wrong, 1, result])


def test_staging_is_a_writable_view_of_cupys_pinned_pointer(fake, cupy):
    buffer = ctypes.create_string_buffer(1024)
    memory = SimpleNamespace(ptr=ctypes.addressof(buffer), size=1024)
    fake.cuda.alloc_pinned_memory = lambda size: cupy.cuda.PinnedMemoryPointer(memory, 0)
    Queue(fake, 512)._stage(np.zeros(1, np.uint32))[:] = 0x64636261
    assert buffer.value == b"abcd"


@pytest.fixture
def streams(fake):
    return fake.cuda.Stream(non_blocking=True), fake.cuda.Stream(non_blocking=True)


@pytest.fixture
def pinned(fake):
    return np.frombuffer(fake.cuda.alloc_pinned_memory(64), np.uint8)


def allocate(fake, stream):
    with stream:
        return fake.empty(64, np.uint8)


def test_the_host_cannot_read_device_memory(fake, streams):
    array = allocate(fake, streams[0])
    for read in (np.asarray, bool, list, lambda array: array[0], lambda array: array + 1):
        with pytest.raises((Misuse, TypeError)):
            read(array)


def test_new_memory_is_noise_and_a_copy_lands_only_when_waited_for(fake, streams, pinned):
    before = pinned.copy()
    allocate(fake, streams[0]).get(streams[0], out=pinned, blocking=False)
    streams[1].synchronize()
    assert np.array_equal(pinned, before)
    streams[0].synchronize()
    assert len(set(pinned)) > 32


def test_pageable_memory_and_the_default_stream_are_refused(fake, streams, pinned):
    array = allocate(fake, streams[0])
    with pytest.raises(Misuse, match="pageable"):
        array.set(np.zeros(64, np.uint8), streams[0])
    with pytest.raises(Misuse, match="default stream"):
        array.set(pinned)


def test_two_streams_may_not_race(fake, streams, pinned):
    array = allocate(fake, streams[0])
    array[:32].set(pinned[:32], streams[0])
    array[32:].set(pinned[32:], streams[1])
    with pytest.raises(Misuse, match="two streams"):
        array[31:32].get(streams[1], out=pinned[:1])


def test_memory_may_not_be_freed_under_another_stream(fake, streams, pinned):
    allocate(fake, streams[0]).set(pinned, streams[1])
    with pytest.raises(Misuse, match="went back to one stream"):
        streams[1].synchronize()
