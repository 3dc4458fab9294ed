"""Every native engine, on any number of threads, against numpy."""

import numpy as np
import pytest

from gpucomp._native import outer as native
from gpucomp.codes.field import MODULI
from gpucomp.codes.outer.kernels import field_kernels
from tests.codes.cases import symbols
from tests.codes.steps import NativeSteps


@pytest.fixture(params=["avx512", "avx2", "pmull", "portable"])
def engine(request):
    if request.param not in native.engines():
        pytest.skip(f"this CPU has no {request.param}")
    return request.param


def results(field, bits, length, terms):
    vector, polynomial = symbols(length, bits), symbols(terms, bits, 1)
    points = np.unique(symbols(terms // 4, 32) % length).astype(np.int64)[: length - 1]
    vanishing = field.vanishing(points)
    return {
        "syndromes": field.syndromes(vector, terms),
        "from_syndromes": field.from_syndromes(vector),
        "evaluate": field.evaluate(polynomial, length),
        "evaluate_at": field.evaluate_at(polynomial, points),
        "evaluate_at, sparse": field.evaluate_at(polynomial, points[::50].copy()),
        "derivative": field.derivative(polynomial),
        "vanishing": vanishing,
        "roots": field.roots(vanishing, length),
    }


@pytest.fixture(scope="module")
def check(plain):
    known = {}

    def check(engine, threads, bits, *shape):
        if (bits, shape) not in known:
            known[bits, shape] = results(field_kernels(plain, MODULI[bits]), bits, *shape)
        for name, found in results(
            NativeSteps(MODULI[bits], engine, threads), bits, *shape
        ).items():
            assert np.array_equal(found, known[bits, shape][name]), name

    return check


@pytest.mark.parametrize("bits", MODULI)
def test_every_field(check, engine, bits):
    length = min(2**bits, 600)
    check(engine, 1, bits, length, length // 2 + 1)


@pytest.mark.parametrize(
    ("length", "terms"), [(1, 0), (7, 1), (33, 33), (5000, 3), (8192, 4096), (13_000, 4097)]
)
def test_lengths_around_the_block_sizes(check, engine, length, terms):
    check(engine, 1, 32, length, terms)


@pytest.mark.parametrize(("length", "terms"), [(200_000, 100), (900_000, 70_000), (600_000,) * 2])
def test_threads_change_nothing(length, terms):
    one, three = (NativeSteps(MODULI[20], native.engines()[0], threads) for threads in (1, 3))
    expected = results(one, 20, length, terms)
    for name, found in results(three, 20, length, terms).items():
        assert np.array_equal(found, expected[name]), name


def test_the_last_points_of_the_largest_field(engine):
    field = NativeSteps(MODULI[32], engine, 1)
    points = np.arange(2**32 - 300, 2**32)
    polynomial = field.vanishing(points[1:])
    assert np.flatnonzero(field.evaluate_at(polynomial, points)).tolist() == [0]


@pytest.mark.parametrize("length", [1, 2, 31, 128, 150])
def test_welch_berlekamp(plain, engine, length):
    """Small symbols give many zero residuals, and so uneven pivots."""
    y, u = symbols(length, 1), symbols(length, 2)
    expected = field_kernels(plain, MODULI[12]).welch_berlekamp(y, u)
    field = NativeSteps(MODULI[12], engine, 1)
    found = field.welch_berlekamp(y, u)
    top = np.flatnonzero(expected).max(initial=0)
    assert np.array_equal(found != 0, expected != 0)
    assert np.array_equal(  # equal up to a constant factor
        field.multiply(found, np.full_like(found, expected[top])),
        field.multiply(expected, np.full_like(found, found[top])),
    )


def zeros(count):
    return np.zeros(count, np.uint32)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        ("multiply", (zeros(2), zeros(3), zeros(3))),
        ("divide", (zeros(3), zeros(3), zeros(2))),
        ("syndromes", (zeros(2), zeros(3))),
        ("syndromes", (zeros(17), zeros(3))),
        ("from_syndromes", (zeros(2), zeros(3))),
        ("evaluate", (zeros(2), zeros(17))),
        ("evaluate_at", (zeros(2), np.int64([1, 0]), zeros(2))),
        ("evaluate_at", (zeros(2), np.int64([-1]), zeros(1))),
        ("evaluate_at", (zeros(2), np.int64([16]), zeros(1))),
        ("roots", (zeros(2), 17)),
        ("derivative", (zeros(2), zeros(3))),
        ("vanishing", (np.arange(16), zeros(17))),
        ("welch_berlekamp", (zeros(2), zeros(2), zeros(2))),
    ],
)
def test_native_kernels_check_lengths_and_points(kernel, arguments):
    with pytest.raises(ValueError):
        getattr(native.Kernels(MODULI[4], "portable", 1), kernel)(*arguments)


@pytest.mark.parametrize(
    "out",
    [
        np.zeros(2, np.float32),
        np.zeros(2, np.uint64),
        np.zeros(2, ">u4"),
        zeros(4)[::2],
        np.frombuffer(bytes(8), np.uint32),
        np.frombuffer(bytearray(9), np.uint32, offset=1),
        [0, 0],
    ],
    ids=["float", "wide", "big-endian", "strided", "read-only", "unaligned", "list"],
)
def test_native_kernels_check_types(out):
    with pytest.raises(TypeError):
        native.Kernels(MODULI[4], "portable", 1).syndromes(zeros(2), out)


@pytest.mark.parametrize("modulus", [0, 1, 0b10010, 0b11001, 0b10111, 2**33 + 3])
def test_native_field_refuses_a_modulus_it_cannot_reduce(modulus):
    with pytest.raises(ValueError, match="modulus"):
        native.Kernels(modulus, "portable", 1)
