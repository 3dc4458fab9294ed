"""Section II: the set Z of reference vectors, how it clusters, and Hamming balls.

Callers give 0/1 strings. Inside, a vector is that string read in base 2, so adding two is `^`.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import floor
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import ceil_div
from gpucomp.codes.binary import words_of
from gpucomp.errors import UsageError
from gpucomp.fraction import Share, parse_fraction
from gpucomp.vectors import counting
from gpucomp.vectors.counting import field
from gpucomp.vectors.text import number_vectors, parse_vector


class Clustering(NamedTuple):
    """What the pairs within some reach of each other look like."""

    diameter: int
    """The largest distance among them: D_p, for a reach of 2pn."""
    crowd: int
    """The most vectors of Z within that reach of one of them, itself included."""


class KnownVectors:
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


class ReferenceSet:
    """The set Z. Order and repeats do not matter."""

    def __init__(self, vectors: Iterable[str]) -> None:
        checked = number_vectors(vectors, "the set")
        self._references = KnownVectors(len(checked[0]), (int(text, 2) for text in checked))

    @property
    def length(self) -> int:
        """n, the number of bits in each vector."""
        return self._references.length

    def __len__(self) -> int:
        return len(self._references.vectors)

    def __iter__(self) -> Iterator[str]:
        return (field(z, self.length) for z in self._references.vectors)

    def d_p(self, p: Share) -> int:
        """D_p: the largest distance between two vectors that are at most 2pn apart."""
        reach = floor(2 * parse_fraction(p, "-p") * self.length)
        return self._references.clustering(reach).diameter

    def spread(self, p: Share) -> Fraction:
        """The p-spread p′ = D_p / 2n."""
        return Fraction(self.d_p(p), 2 * self.length)

    def near(self, x: str, alpha: Share) -> list[str]:
        """Z(x, α): the vectors within αn of x."""
        centre = parse_vector(x, "x")
        require_length("x", len(x), "the set's vectors have", self.length)
        radius = floor(parse_fraction(alpha, "alpha") * self.length)
        return [field(z, self.length) for z in self._references.near(centre, radius)]


def references_of(vectors: Iterable[str] | None, length: int) -> KnownVectors | None:
    """A caller's set as the schemes take it, for a vector of this length."""
    if vectors is None:
        return None
    given = vectors if isinstance(vectors, ReferenceSet) else ReferenceSet(vectors)
    require_length("the vector", length, "the set's vectors have", given.length)
    return given._references


def require_length(name: str, length: int, other: str, expected: int) -> None:
    if length != expected:
        raise UsageError(f"{name} has {length:,} bits, but {other} {expected:,}")


def ball_size(length: int, radius: int) -> int:
    """|B_radius|: the number of vectors within `radius` of a given one."""
    if length < 0 or radius < 0:
        raise UsageError(f"a ball's length and radius cannot be negative: {length}, {radius}")
    return counting.ball_size(length, radius)


def rank(vector: str, centre: str) -> int:
    """The vector's index round `centre`: by distance, then by the difference in dictionary order.

    The ball of any radius r holds exactly the indices below `ball_size(n, r)`.
    """
    difference = parse_vector(vector, "the vector") ^ parse_vector(centre, "the centre")
    require_length("the vector", len(vector), "the centre has", len(centre))
    return counting.ball_rank(len(centre), difference)


def unrank(index: int, centre: str) -> str:
    """The vector whose `rank` round `centre` is `index`."""
    origin, length = parse_vector(centre, "the centre"), len(centre)
    if not 0 <= index < 1 << length:
        raise UsageError(f"an index among vectors of {length:,} bits is from 0 to 2^{length} - 1")
    return field(origin ^ counting.ball_unrank(length, index), length)
