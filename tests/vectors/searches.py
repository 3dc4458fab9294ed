"""Ball searches with known answers, for every back end's kernel."""

from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np

from gpucomp.vectors.counting import ball_size, ball_unrank
from gpucomp.vectors.kernels import NO_RANK, Balls


def ball_by_definition(length, radius):
    """Every vector within `radius` of zero, by weight and then by value."""
    return [
        vector
        for weight in range(radius + 1)
        for vector in sorted(
            sum(1 << one for one in ones) for ones in combinations(range(length), weight)
        )
    ]


def hash_of(columns, vector):
    ones = (column for position, column in enumerate(columns.T) if vector >> position & 1)
    return reduce(xor, ones, np.zeros(len(columns), np.uint32))


def narrow_search(length, radius, width, seed):
    """Three balls under a hash so narrow that matches abound, and all of those matches."""
    rng = np.random.default_rng(seed)
    columns = rng.integers(1 << width, size=(1, length), dtype=np.uint32)
    hashes = np.array([hash_of(columns, v)[0] for v in ball_by_definition(length, radius)])
    skipped = rng.integers(len(hashes), size=3)
    targets = hashes[skipped]
    skipped[1] = NO_RANK
    matches = [
        ball * len(hashes) + int(rank)
        for ball in range(3)
        for rank in np.flatnonzero(hashes == targets[ball])
        if rank != skipped[ball]
    ]
    return Balls(columns, radius, targets[:, None], skipped), matches


def planted_search(length, radius, rank, words=3):
    """Two balls under a wide hash, and their one match: this rank of the second ball.

    The first ball's target differs from that vector's hash in the last word only.
    """
    columns = np.random.default_rng(rank).integers(1 << 32, size=(words, length), dtype=np.uint32)
    targets = np.array([hash_of(columns, ball_unrank(length, rank))] * 2)
    targets[0, -1] ^= 1
    return Balls(columns, radius, targets, np.full(2, NO_RANK)), ball_size(length, radius) + rank


def all_matches(kernels, balls):
    matches, begin = [], 0
    while (match := kernels.first_match(balls, begin, balls.candidates)) is not None:
        matches.append(match)
        begin = match + 1
    return matches
