"""Hashing every vector of a Hamming ball with a linear hash.

The hash of a vector is the xor of one column for each of its ones. So the vectors of the ball round
z that hash to u are z + v, for the v in the ball round zero that hash to u + hash(z): a ball is
described by that target alone.

A ball's vectors are ranked by weight, and within a weight by their value as integers. The vector
with ones at c_1 < ... < c_w has rank |B_(w-1)| + C(c_1, 1) + ... + C(c_w, w). The candidates of a
search are numbered ball after ball: candidate = ball * size + rank.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, cast

import numpy as np

from gpucomp.arrays import Indices, Words
from gpucomp.device import Backend

MAX_LENGTH = 4096  # kMaxLength in kernels/vectors/ball.cuh
NO_RANK = -1


@dataclass(frozen=True, eq=False)
class Balls:
    """Balls of one radius, with fewer than 2^40 candidates in all."""

    columns: Words
    """[word of the hash, position]: the hash of each unit vector."""
    radius: int
    """At most the length."""
    targets: Words
    """[ball, word of the hash]: the hash to look for."""
    skipped: Indices
    """[ball]: a rank that does not count as a match, or NO_RANK."""

    @property
    def length(self) -> int:
        return int(self.columns.shape[1])

    @cached_property
    def binomials(self) -> Indices:
        """[w, c]: C(c, w), for w up to the radius and c up to the length."""
        table = np.zeros((self.radius + 1, self.length + 1), np.int64)
        table[0] = 1
        for weight in range(1, self.radius + 1):
            table[weight, 1:] = table[weight - 1, :-1].cumsum()
        return table

    @property
    def size(self) -> int:
        """Of one ball."""
        return int(self.binomials[:, -1].sum())

    @property
    def candidates(self) -> int:
        return len(self.targets) * self.size


class BallKernels(Protocol):
    def first_match(self, balls: Balls, begin: int, end: int) -> int | None:
        """The first candidate in [begin, end) that hashes to its target and is not skipped."""


def ball_kernels(backend: Backend) -> BallKernels:
    return cast(BallKernels, backend.kernels(__package__))
