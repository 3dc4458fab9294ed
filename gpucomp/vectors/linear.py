"""Linear maps over GF(2), the seeded family of them, and the search for a preimage in a ball."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from blake3 import blake3

from gpucomp.arrays import Bytes, ceil_div
from gpucomp.codes.binary import bits_of, integers_of, words_of
from gpucomp.device import Backend
from gpucomp.errors import UsageError
from gpucomp.vectors.counting import ball_rank, ball_size, ball_unrank
from gpucomp.vectors.kernels import NO_RANK, Balls, ball_kernels

MAX_CANDIDATES = 10**11

# Part of the archive format: changing it would orphan every archive.
_FAMILY_LABEL = b"gpucomp vector hash 1"
# Candidates in one call of a kernel: few enough for Ctrl-C, and for a display GPU's watchdog.
_SLICE = 1 << 30


@dataclass(frozen=True)
class Matrix:
    """x -> A x. A hash function and a parity-check matrix are both one of these."""

    length: int
    rows: tuple[int, ...]

    def __call__(self, vector: int) -> int:
        """The product, with the first row's bit the most significant."""
        product = 0
        for row in self.rows:
            product = product << 1 | (row & vector).bit_count() & 1
        return product

    def bits(self) -> Bytes:
        """[row, position]: the entries, with position 0 a vector's least significant bit."""
        return bits_of(words_of(self.rows, ceil_div(self.length, 32)), self.length)

    @cached_property
    def columns(self) -> list[int]:
        """The image of each unit vector, from the least significant up."""
        return integers_of(self.bits()[::-1].T)

    def to_bytes(self) -> bytes:
        """Row after row, each in whole bytes with its first bit at the top of the first."""
        size = ceil_div(self.length, 8)
        return b"".join((row << -self.length % 8).to_bytes(size, "big") for row in self.rows)

    @classmethod
    def from_bytes(cls, length: int, data: bytes) -> Self:
        size = ceil_div(length, 8)
        rows = (int.from_bytes(data[at : at + size], "big") for at in range(0, len(data), size))
        return cls(length, tuple(row >> -length % 8 for row in rows))


def seeded_hash(length: int, width: int, seed: int) -> Matrix:
    """The member of the hash family that `seed` picks: a matrix filled from BLAKE3's output.

    For x != y, each row of a uniform matrix is orthogonal to x + y with probability 1/2, and
    independently of the others. So Pr[u(x) = u(y)] is exactly 2^-width: the family is universal.
    """
    stream = blake3(_FAMILY_LABEL + seed.to_bytes(8, "little"))
    return Matrix.from_bytes(length, stream.digest(width * ceil_div(length, 8)))


def check_candidates(count: int, job: str, remedy: str = "Use a smaller p.") -> None:
    """Refuse a search that is past the limit."""
    if count > MAX_CANDIDATES:
        stated = f"{count:,}" if count < 1 << 300 else f"over 2^{count.bit_length() - 1}"
        raise UsageError(
            f"{job} would hash {stated} candidates; the limit is {MAX_CANDIDATES:,}. {remedy}"
        )


def find_preimage(
    matrix: Matrix,
    image: int,
    centres: Sequence[int],
    radius: int,
    backend: Backend,
    other_than: int | None = None,
) -> int | None:
    """A vector with this image within `radius` of a centre: the nearest, in the first such ball.

    `other_than` must lie in every ball.
    """
    length = matrix.length
    check_candidates(len(centres) * ball_size(length, radius), "the search")
    words = max(1, ceil_div(len(matrix.rows), 32))
    skipped = [
        NO_RANK if other_than is None else ball_rank(length, other_than ^ z) for z in centres
    ]
    balls = Balls(
        columns=np.ascontiguousarray(words_of(matrix.columns, words).T),
        radius=radius,
        targets=words_of([image ^ matrix(z) for z in centres], words),
        skipped=np.array(skipped, np.int64),
    )
    for begin in range(0, balls.candidates, _SLICE):
        match = ball_kernels(backend).first_match(
            balls, begin, min(begin + _SLICE, balls.candidates)
        )
        if match is not None:
            ball, rank = divmod(match, balls.size)
            return centres[ball] ^ ball_unrank(length, rank)
    return None
