"""The set Z of reference vectors, and how it clusters (Section II)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import ceil_div
from gpucomp.codes.binary import words_of


class Clustering(NamedTuple):
    """What the pairs within some reach of each other look like."""

    diameter: int
    """The largest distance among them: D_p, for a reach of 2pn."""
    crowd: int
    """The most vectors of Z within that reach of one of them, itself included."""


class References:
    """At least one vector, all of one length. They are kept in order of value, without repeats."""

    def __init__(self, length: int, vectors: Iterable[int]) -> None:
        self.length = length
        self.vectors = sorted(set(vectors))
        self._clusterings: dict[int, Clustering] = {}

    def near(self, centre: int, radius: int) -> list[int]:
        """Z(x, α), for radius = floor(αn)."""
        return [z for z in self.vectors if (z ^ centre).bit_count() <= radius]

    def clustering(self, reach: int) -> Clustering:
        if reach not in self._clusterings:
            self._clusterings[reach] = self._compare_pairs(reach)
        return self._clusterings[reach]

    def _compare_pairs(self, reach: int) -> Clustering:
        words = words_of(self.vectors, 2 * ceil_div(self.length, 64)).view(np.uint64).T.copy()
        crowds = np.ones(len(self.vectors), np.int32)
        diameter = 0
        for later in range(1, len(self.vectors)):
            distances = np.zeros(later, np.uint16)
            for word in words:
                distances += np.bitwise_count(word[:later] ^ word[later])
            close = distances <= reach
            diameter = max(diameter, int((distances * close).max()))
            crowds[:later] += close
            crowds[later] += np.count_nonzero(close)
        return Clustering(diameter, int(crowds.max()))
