"""Ball hashing, plainly: unrank every candidate and add up its columns."""

import numpy as np

from gpucomp.arrays import Indices, Words
from gpucomp.device import Backend
from gpucomp.vectors.kernels import BallKernels, Balls

_BATCH = 1 << 14


class NumpyBall:
    def first_match(self, balls: Balls, begin: int, end: int) -> int | None:
        for start in range(begin, end, _BATCH):
            ball, rank = np.divmod(np.arange(start, min(start + _BATCH, end)), balls.size)
            equal = (_hashes(balls, rank) == balls.targets[ball]).all(axis=1)
            matches = np.flatnonzero(equal & (rank != balls.skipped[ball]))
            if len(matches):
                return start + int(matches[0])
        return None


def _hashes(balls: Balls, ranks: Indices) -> Words:
    """[candidate, word]: the hashes of the vectors that have these ranks."""
    spheres = balls.binomials[:, -1]
    lighter = spheres.cumsum() - spheres
    weights = np.searchsorted(lighter, ranks, side="right") - 1
    hashes = np.zeros((len(ranks), len(balls.columns)), np.uint32)
    for weight in range(weights.min(), weights.max() + 1):
        chosen = weights == weight
        rest = ranks[chosen] - lighter[weight]
        sums = hashes[chosen]
        for one in range(weight, 0, -1):
            # The highest one that is left stands at the last c with C(c, one) <= rest.
            position = np.searchsorted(balls.binomials[one], rest, side="right") - 1
            rest -= balls.binomials[one][position]
            sums ^= balls.columns.T[position]
        hashes[chosen] = sums
    return hashes


def load(backend: Backend) -> BallKernels:
    return NumpyBall()
