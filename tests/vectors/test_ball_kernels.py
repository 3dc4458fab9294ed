from dataclasses import replace

import numpy as np
import pytest

from gpucomp.vectors.counting import ball_size
from gpucomp.vectors.kernels import MAX_LENGTH, NO_RANK, Balls, ball_kernels
from tests.vectors.searches import all_matches, narrow_search, planted_search


@pytest.mark.parametrize(
    ("length", "radius", "width"),
    [(1, 0, 1), (1, 1, 0), (5, 5, 0), (7, 3, 2), (9, 9, 4), (12, 5, 6), (33, 2, 5), (70, 2, 8)],
)
def test_kernels_find_the_matches_that_the_definition_gives(backend, length, radius, width):
    balls, matches = narrow_search(length, radius, width, seed=length)
    assert balls.size == ball_size(length, radius)
    assert all_matches(ball_kernels(backend), balls) == matches


def test_every_range_reports_its_own_first_match(backend):
    balls, matches = narrow_search(6, 2, 3, seed=1)
    for begin in range(balls.candidates + 1):
        for end in range(begin, min(begin + 30, balls.candidates) + 1):
            expected = next((match for match in matches if begin <= match < end), None)
            assert ball_kernels(backend).first_match(balls, begin, end) == expected


@pytest.mark.parametrize(
    ("length", "radius"), [(36, 36), (64, 9), (255, 5), (256, 5), (1000, 4), (MAX_LENGTH, 3)]
)
def test_wide_hashes_and_ranks_past_32_bits(backend, length, radius):
    size = ball_size(length, radius)
    for rank in [0, size // 3, ball_size(length, radius - 1), size - 1]:
        balls, match = planted_search(length, radius, rank)
        for near, expected in [(match, match), (match - size, None)]:
            begin, end = max(0, near - 3000), min(near + 3000, balls.candidates)
            assert ball_kernels(backend).first_match(balls, begin, end) == expected


def test_threads_report_the_first_of_many_matches(cpu):
    balls, match = planted_search(64, 5, 7_654_321)
    many = replace(balls, targets=balls.targets[[0, 1, 1, 1]], skipped=np.full(4, NO_RANK))
    assert all_matches(ball_kernels(cpu), many) == [
        match,
        match + balls.size,
        match + 2 * balls.size,
    ]


@pytest.mark.parametrize(
    ("shape", "radius", "targets", "begin", "end"),
    [
        ((1, 0), 0, (1, 1), 0, 1),
        ((0, 8), 0, (1, 0), 0, 1),
        ((8,), 0, (1, 8), 0, 1),
        ((1, MAX_LENGTH + 1), 0, (1, 1), 0, 1),
        ((1, 8), -1, (1, 1), 0, 0),
        ((1, 8), 9, (1, 1), 0, 1),
        ((1, 4096), 40, (1, 1), 0, 1),
        ((2, 8), 1, (1, 1), 0, 1),
        ((1, 8), 1, (1, 1), -1, 1),
        ((1, 8), 1, (1, 1), 2, 1),
        ((1, 8), 1, (1, 1), 0, 10),
    ],
)
def test_the_native_entry_point_checks_its_arguments(cpu, shape, radius, targets, begin, end):
    balls = Balls(np.zeros(shape, np.uint32), radius, np.zeros(targets, np.uint32), np.full(1, -1))
    with pytest.raises(ValueError, match=r"columns|radius|ball|range"):
        ball_kernels(cpu).first_match(balls, begin, end)
