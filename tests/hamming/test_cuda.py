"""blocks.cu, decoders.cu and their host side, against matrices and against numpy."""

import numpy as np
import pytest

from gpucomp import hamming
from gpucomp.codes import bch, trellis
from gpucomp.device import Backend
from gpucomp.hamming.kernels import HostSubBlocks, hamming_kernels
from tests.device.devices import emulated_backend
from tests.device.stand_in import Machine
from tests.hamming.kernels import CASES, check_kernels
from tests.hamming.patterns import against, assert_decodes, burst, random_value, scattered, words


@pytest.fixture
def cuda_from_host(make_device, monkeypatch):
    """A back end that is told of too little memory to keep its syndromes on the device."""
    device = make_device()
    monkeypatch.setattr(device, "free_bytes", lambda: 1000)
    return Backend("cuda", device=device)


def assert_same_as_numpy(plan, backend, plain):
    rng = np.random.default_rng(0)
    original = words(random_value(rng, plan.length * plan.width), plan)
    assert hamming.encode(original, plan, backend) == hamming.encode(original, plan, plain)
    assert_decodes(plan, backend, [burst(plan, 11), scattered(plan, rng)], encoder=plain)


@pytest.mark.parametrize(("block", "known", "radius"), CASES)
def test_kernels_against_matrices(cuda, block, known, radius):
    check_kernels(cuda, block, known, radius, count=131, listed=3 if radius > 99 else 12)


@pytest.mark.parametrize("case", [(7, 4, 1), (100, 40, 5)])
def test_more_work_than_the_grid_has_threads(cuda, case):
    check_kernels(cuda, *case, count=9000, listed=300)


@pytest.mark.parametrize("case", [(30, 7, 1), (100, 40, 5)])
def test_kernels_in_chunks(cuda_in_chunks, cuda_from_host, case):
    check_kernels(cuda_in_chunks, *case, count=1000, listed=400 if case[0] > 32 else 30)
    check_kernels(cuda_from_host, *case, count=500, listed=140)


@pytest.mark.parametrize("construction", [None, 4, 5])
@pytest.mark.parametrize(("width", "block"), [(1, 16), (1, 65), (2, 22), (2, 256)])
def test_parity_is_numpys_and_decodes(cuda, plain, construction, width, block):
    plan = hamming.plan(5001, width, 24, construction=construction, block=block)
    assert_same_as_numpy(plan, cuda, plain)


@pytest.mark.parametrize("construction", [4, 5])
def test_patterns_built_against_each_level(cuda, cpu, construction):
    plan, rng = (
        hamming.plan(8000, 1, 30, construction=construction, block=64),
        np.random.default_rng(1),
    )
    for level in plan.levels[1:]:
        assert_decodes(plan, cuda, against(plan, level, rng), encoder=cpu)
    assert_decodes(plan, cpu, [scattered(plan, rng)], encoder=cuda)


@pytest.mark.parametrize(
    ("rows", "length"),
    [(0, 3), (3, 40), (40, 8), (7, 70), (13, 40), (14, 40)],
    ids=["no checks", "under a warp", "tall", "all shared", "choices spill", "metrics spill"],
)
def test_lightest_vectors_are_numpys(cuda, plain, rows, length):
    rng = np.random.default_rng(rows)
    checks = rng.integers(0, 2, (rows, length), np.uint8)
    built, syndromes = (
        trellis.build(checks),
        rng.integers(0, 2, (2, length), np.uint8) @ checks.T % 2,
    )
    assert rows == 40 or built.state_bits == rows
    assert (
        trellis.lightest(built, syndromes, cuda) == trellis.lightest(built, syndromes, plain)
    ).all()


def test_trellises_that_spill_take_turns_in_little_memory(cuda_from_host):
    checks, errors = bch.parity_check(40, 6), np.eye(3, 40, dtype=np.uint8)
    found = trellis.lightest(trellis.build(checks), errors @ checks.T % 2, cuda_from_host)
    assert (found == errors).all()


def test_only_symbols_cross_and_only_unsolved_sub_blocks_are_decoded(cpu):
    machine = Machine()
    backend, plan = (
        emulated_backend(machine),
        hamming.plan(200_000, 2, 40, construction=5, block=64),
    )
    input_bytes, zeros = plan.length // 4, words(0, plan)
    symbol_bytes = 4 * plan.count * len(plan.levels)

    assert hamming.decode(hamming.encode(zeros, plan, cpu), plan, zeros, backend) is not None
    assert machine.launches["inner_syndromes"] == 1
    assert machine.launches["inner_bch"] == machine.launches["inner_amend"] == 0
    assert machine.downloaded_bytes == symbol_bytes + input_bytes

    machine.uploaded_bytes = machine.downloaded_bytes = 0
    assert_decodes(plan, backend, [scattered(plan, np.random.default_rng(2))], encoder=cpu)
    assert machine.launches["inner_bch"] > 0
    assert machine.uploaded_bytes < 1.2 * input_bytes
    assert (
        0 < machine.downloaded_bytes - symbol_bytes - input_bytes <= plan.budget * len(plan.levels)
    )


@pytest.mark.parametrize("hidden_bytes", [0, 10**6], ids=["known", "taken by another process"])
def test_input_larger_than_the_device(plain, hidden_bytes):
    machine = Machine(memory_bytes=20_000 + hidden_bytes, hidden_bytes=hidden_bytes)
    backend, plan = (
        emulated_backend(machine),
        hamming.plan(100_000, 2, 30, construction=5, block=64),
    )
    blocks = hamming_kernels(backend).split(words(0, plan), plan.count, bch.transform(plan.block))
    assert isinstance(blocks, HostSubBlocks)
    assert machine.launches["inner_syndromes"] > 1
    assert_same_as_numpy(plan, backend, plain)
    assert bool(machine.refused_allocations) == bool(hidden_bytes)
