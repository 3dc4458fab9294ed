from math import comb

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpucomp.vectors.counting import (
    anticode_size,
    ball_rank,
    ball_size,
    ball_unrank,
    sphere_rank,
    sphere_unrank,
)
from tests.vectors.searches import ball_by_definition


@pytest.mark.parametrize("length", range(1, 9))
def test_ranks_and_sizes_follow_the_definition(length):
    space = ball_by_definition(length, length)
    assert [ball_unrank(length, index) for index in range(1 << length)] == space
    assert [ball_rank(length, vector) for vector in space] == list(range(1 << length))
    for radius in range(length + 2):
        assert ball_size(length, radius) == sum(v.bit_count() <= radius for v in space)


@settings(max_examples=25)
@given(st.integers(0, 2**256 - 1))
def test_long_vectors_come_back_from_their_ranks(vector):
    weight = vector.bit_count()
    assert sphere_rank(vector) < comb(256, weight)
    assert sphere_unrank(256, weight, sphere_rank(vector)) == vector
    assert ball_unrank(256, ball_rank(256, vector)) == vector


def largest_anticode(length, diameter):
    """By branch and bound, on sets of vectors held as bit masks."""
    space = range(1 << length)
    close = [sum(1 << x for x in space if (x ^ v).bit_count() <= diameter) for v in space]
    best = 0

    def grow(size, allowed):
        nonlocal best
        best = max(best, size)
        while size + allowed.bit_count() > best:
            vector = allowed.bit_length() - 1
            allowed ^= 1 << vector
            grow(size + 1, allowed & close[vector])

    grow(1, close[0] ^ 1)  # any anticode can be shifted to hold zero
    return best


@pytest.mark.parametrize("length", range(1, 6))
def test_anticode_sizes_are_the_true_maxima(length):
    for diameter in range(length + 2):
        assert anticode_size(length, diameter) == largest_anticode(length, diameter)


def test_an_odd_diameter_admits_more_than_a_ball():
    assert largest_anticode(6, 3) == anticode_size(6, 3) == 12
    assert ball_size(6, 3 // 2) == 7
