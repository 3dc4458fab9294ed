"""The native decoder against its plain twin, inside the radius and past it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpucomp._native import outer as native
from gpucomp.codes.field import MODULI
from gpucomp.codes.outer.on_cpu import CpuField
from gpucomp.codes.reed_solomon import mend, parity
from tests.codes.cases import NO_ERASURES, damaged, symbols


def agreed_errors(plain, truth, guess, erased, count, bits, spare):
    sent, theirs = parity(truth, count, bits, plain), guess.copy()
    expected = mend(theirs, erased, sent, bits, plain, spare)
    for engine in native.engines():
        ours = guess.copy()
        ours[erased] &= 2**bits - 1
        errors = CpuField(MODULI[bits], engine, 2).repair(ours, erased, sent, spare)
        assert np.array_equal(errors, expected), engine
        assert np.array_equal(np.delete(ours, erased), np.delete(theirs, erased)), engine
        assert errors is None or np.array_equal(ours, theirs), engine
    return expected


@given(st.sampled_from([2, 3, 4, 8, 32]), st.data())
def test_they_agree_even_where_a_small_field_misleads_both(plain, bits, data):
    length = data.draw(st.integers(2, min(2**bits, 60)))
    count = data.draw(st.integers(1, length - 1))
    erasures = data.draw(st.integers(0, count))
    errors = data.draw(st.integers(0, min(length - erasures, (count - erasures) // 2 + 2)))
    truth = symbols(length, bits)
    guess, erased = damaged(truth, erasures, errors, bits, data.draw(st.integers(0, 999)))
    agreed_errors(plain, truth, guess, erased, count, bits, data.draw(st.integers(0, 1)))


@pytest.mark.parametrize(
    ("erasures", "errors", "radius"),
    [(0, 0, 0), (64, 0, 0), (64, 1, 0), (0, 1, 1), (37, 15, 130), (37, 16, 130), (5, 131, 130)],
)
def test_they_find_the_errors_up_to_the_radius_and_then_fail(plain, erasures, errors, radius):
    truth = symbols(700, 32)
    guess, erased = damaged(truth, erasures, errors, 32)
    found = agreed_errors(plain, truth, guess, erased, erasures + 2 * radius + 1, 32, 1)
    wrong = np.setdiff1d(np.flatnonzero(guess != truth), erased)
    assert np.array_equal(found, wrong if errors <= radius else None)


def test_symbols_with_a_stride_are_mended_in_place_too(cpu):
    truth = symbols(40, 32)
    guess = np.repeat(damaged(truth, 0, 2, 32)[0], 2)[::2]
    assert len(mend(guess, NO_ERASURES, parity(truth, 5, 32, cpu), 32, cpu, 1)) == 2
    assert np.array_equal(guess, truth)


@pytest.mark.parametrize(
    ("length", "erased", "count", "spare"),
    [
        (8, [], 8, 0),
        (17, [], 4, 0),
        (8, [8], 4, 0),
        (8, [-1], 4, 0),
        (8, [3, 3], 4, 0),
        (8, [], 4, -1),
    ],
)
def test_what_would_run_out_of_bounds_is_refused(length, erased, count, spare):
    field = CpuField(MODULI[4], "portable", 1)
    with pytest.raises(ValueError, match=r"parity|points?|erasure|spare"):
        field.repair(np.ones(length, np.uint32), np.int64(erased), symbols(count, 4), spare)
