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
from gpucomp.vectors.counting import ball_rank, ball_unrank, field
from gpucomp.vectors.text import number_vectors, parse_vector


class Clustering(NamedTuple):
    """What the pairs within some reach of each other look like."""

    diameter: int
    """The largest distance among them: D_p, for a reach of 2pn."""
    crowd: int
    """The most vectors of Z within that reach of one of them, itself included."""


class ReferenceSet:
    """The set Z. Order and repeats do not matter."""

    def __init__(self, vectors: Iterable[str]) -> None:
        checked = number_vectors(vectors, "the set")
        self._length = len(checked[0])
        self._vectors = sorted({int(text, 2) for text in checked})
        self._clusterings: dict[int, Clustering] = {}

    @property
    def length(self) -> int:
        """n, the number of bits in each vector."""
        return self._length

    def __len__(self) -> int:
        return len(self._vectors)

    def __iter__(self) -> Iterator[str]:
        return (field(z, self.length) for z in self._vectors)

    def d_p(self, p: Share) -> int:
        """D_p: the largest distance between two vectors that are at most 2pn apart."""
        reach = floor(2 * parse_fraction(p, "-p") * self.length)
        return clustering(self, reach).diameter

    def spread(self, p: Share) -> Fraction:
        """The p-spread p′ = D_p / 2n."""
        return Fraction(self.d_p(p), 2 * self.length)

    def near(self, x: str, alpha: Share) -> list[str]:
        """Z(x, α): the vectors within αn of x."""
        centre = parse_vector(x, "x")
        require_length("x", len(x), "the set's vectors have", self.length)
        radius = floor(parse_fraction(alpha, "alpha") * self.length)
        return [field(z, self.length) for z in within(self, centre, radius)]


def within(references: ReferenceSet, centre: int, radius: int) -> list[int]:
    """`ReferenceSet.near` as the constructions use it, on integers."""
    return [z for z in references._vectors if (z ^ centre).bit_count() <= radius]


def clustering(references: ReferenceSet, reach: int) -> Clustering:
    known = references._clusterings
    if reach not in known:
        known[reach] = _compare_pairs(references._vectors, references.length, reach)
    return known[reach]


def _compare_pairs(vectors: list[int], length: int, reach: int) -> Clustering:
    words = words_of(vectors, 2 * ceil_div(length, 64)).view(np.uint64).T.copy()
    crowds = np.ones(len(vectors), np.int32)
    diameter = 0
    for later in range(1, len(vectors)):
        distances = np.zeros(later, np.uint16)
        for word in words:
            distances += np.bitwise_count(word[:later] ^ word[later])
        close = distances <= reach
        diameter = max(diameter, int((distances * close).max()))
        crowds[:later] += close
        crowds[later] += np.count_nonzero(close)
    return Clustering(diameter, int(crowds.max()))


def references_of(vectors: Iterable[str] | None, length: int) -> ReferenceSet | None:
    """A caller's set, checked for a vector of this length."""
    if vectors is None:
        return None
    given = vectors if isinstance(vectors, ReferenceSet) else ReferenceSet(vectors)
    require_length("the vector", length, "the set's vectors have", given.length)
    return given


def require_length(name: str, length: int, other: str, expected: int) -> None:
    if length != expected:
        raise UsageError(f"{name} has {length:,} bits, but {other} {expected:,}")


def rank(vector: str, centre: str) -> int:
    """The vector's index round `centre`: by distance, then by the difference in dictionary order.

    The ball of any radius r holds exactly the indices below `ball_size(n, r)`.
    """
    difference = parse_vector(vector, "the vector") ^ parse_vector(centre, "the centre")
    require_length("the vector", len(vector), "the centre has", len(centre))
    return ball_rank(len(centre), difference)


def unrank(index: int, centre: str) -> str:
    """The vector whose `rank` round `centre` is `index`."""
    origin, length = parse_vector(centre, "the centre"), len(centre)
    if not 0 <= index < 1 << length:
        raise UsageError(f"an index among vectors of {length:,} bits is from 0 to 2^{length} - 1")
    return field(origin ^ ball_unrank(length, index), length)
