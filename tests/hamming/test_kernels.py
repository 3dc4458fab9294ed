"""Each host back end's kernels, and the compiled module's checks on its arguments."""

import numpy as np
import pytest

from gpucomp.codes import bch
from gpucomp.hamming.kernels import hamming_kernels
from tests.hamming.kernels import CASES, check_kernels, packed


@pytest.mark.parametrize(("block", "known", "radius"), CASES)
def test_kernels_against_matrices(backend, block, known, radius):
    check_kernels(backend, block, known, radius, count=301, listed=5 if radius > 99 else 100)


@pytest.mark.parametrize("case", [(30, 7, 1), (100, 40, 5)])
def test_work_that_is_shared_between_threads_or_batches(backend, case):
    check_kernels(backend, *case, count=15_000_000 // case[0] // 3, listed=1500)


@pytest.mark.parametrize(("block", "known", "radius"), [(14, 9, 2), (16, 10, 1), (12, 5, 1)])
def test_every_syndrome_has_the_guess_of_brute_force(backend, each_decoder, block, known, radius):
    transform, count = bch.transform(block), 1 << known
    expected = {}
    for error in range(1 << block):
        if error.bit_count() <= radius:
            ones = [position for position in range(block) if error >> position & 1]
            syndrome = int(np.bitwise_xor.reduce(transform.columns[ones, 0]))
            expected[syndrome % count] = syndrome

    blocks = hamming_kernels(backend).split(np.zeros(0, np.uint32), count, transform)
    blocks.amend(0, known, np.arange(count), np.arange(count, dtype=np.uint32))
    solved = blocks.guess(bch.problem(block, known, radius), np.arange(count))
    assert np.flatnonzero(solved).tolist() == sorted(expected)
    assert blocks.symbols(0, block).tolist() == [expected.get(s, s) for s in range(count)]


@pytest.mark.parametrize(
    ("bits", "count"), [*((bits, 67) for bits in range(1, 33)), (5, 0), (32, 1), (23, 300_001)]
)
def test_packing(backend, bits, count):
    rows = np.random.default_rng(bits).integers(0, 2, (count, bits), np.uint8)
    symbols = (rows @ (1 << np.arange(bits))).astype(np.uint32)
    assert hamming_kernels(backend).pack(symbols, bits).tobytes() == packed(rows).tobytes()
    assert hamming_kernels(backend).unpack(packed(rows), bits, count + 40).tolist() == [
        *symbols,
        *[0] * 40,
    ]


def test_the_compiled_module_checks_its_arguments(cpu):
    with pytest.raises(ValueError, match="1 to 32 bits"):
        hamming_kernels(cpu).unpack(np.zeros(4, np.uint32), 33, 1)
