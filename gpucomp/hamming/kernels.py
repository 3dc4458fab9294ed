"""The inner codes: syndromes of sub-blocks, and the two decoders that guess a sub-block from them.

A sub-block of k bits takes W = ceil(k / 32) words. A table of such vectors has shape (rows, W).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Flags, Indices, Symbols, Words
from gpucomp.device import Backend

MAX_BLOCK = 1024
"""Bits in a sub-block: one word for each lane of a warp."""
MAX_STATE_BITS = 22


@dataclass(frozen=True, eq=False)
class Transform:
    """A unit upper triangular k × k matrix T. The first r bits of T·y are a syndrome of y."""

    columns: Words
    inverse: Words
    """The columns of T⁻¹."""

    @property
    def block(self) -> int:
        return len(self.columns)

    @property
    def planes(self) -> int:
        return int(self.columns.shape[1])

    @cached_property
    def nibbles(self) -> Words:
        """Entry [p, i, v] is word p of T·y, where nibble i of y is v and the others are zero."""
        columns = np.zeros((self.planes, 32 * self.planes), np.uint32)
        columns[:, : self.block] = self.columns.T
        table = np.zeros((self.planes, 8 * self.planes, 16), np.uint32)
        for bit in range(4):
            table[..., 1 << bit : 2 << bit] = table[..., : 1 << bit] ^ columns[:, bit::4, None]
        return table


@dataclass(frozen=True, eq=False)
class Trellis:
    """A syndrome trellis. Each bit of a state is the running sum of one check that is under way."""

    state_bits: int
    flips: Words
    """For each position, the bits of the state that a one there flips."""
    closes: Words
    """For each position, the bit of the state whose check ends there, or zero."""
    targets: Words
    """For each position, the bits of the syndrome whose sum that check must equal."""


@dataclass(frozen=True, eq=False)
class Bch:
    """An extended BCH code over GF(2^m). Position 0 has locator 0 and position i has α^(i − 1)."""

    sums: int
    """How many of the odd power sums S₁, S₃, … to use. The known syndrome must determine them."""
    powers: NDArray[np.uint16]
    """α^i for i < 2^m − 1."""
    logs: NDArray[np.uint16]
    """The inverse of `powers`. Entry 0 is unused."""


Decoder: TypeAlias = Trellis | Bch


class SubBlocks(Protocol):
    """The syndromes T·ŷ of a guess ŷ for each sub-block, kept where the back end works on them.

    At first each guess is the sub-block that was given. `indices` are sorted and distinct.
    """

    def symbols(self, start: int, bits: int) -> Symbols:
        """Bits [start, start + bits) of every syndrome, for bits ≤ 32."""

    def amend(self, start: int, bits: int, indices: Indices, changes: Symbols) -> None:
        """Xor `changes` into those symbols of the given sub-blocks."""

    def guess(self, decoder: Decoder, known: int, radius: int, indices: Indices) -> Flags:
        """Guess these sub-blocks again, and say for which there was a guess to make.

        The new guess is the vector within `radius` bits of the given sub-block that keeps the
        first `known` bits of the syndrome. Where there is none, the syndrome stays as it is.
        The decoder's code must have a distance above 2·radius, so that there are never two.
        """

    def words(self) -> Words:
        """The guesses end to end, in as many words as were given."""


class InnerKernels(Protocol):
    def split(self, words: Words, count: int, transform: Transform) -> SubBlocks:
        """Take the syndromes of `count` sub-blocks. Bits past the end of `words` are zero."""

    def lightest(self, trellis: Trellis, syndromes: Words) -> Words:
        """The lightest vector for each row of `syndromes`; of several, the least as an integer."""

    def pack(self, symbols: Symbols, bits: int) -> Words:
        """Symbols of `bits` bits each, end to end. Always on the host."""

    def unpack(self, words: Words, bits: int, count: int) -> Symbols:
        """The inverse of `pack`. Bits past the end of `words` are zero. Always on the host."""


def inner_kernels(backend: Backend) -> InnerKernels:
    return cast(InnerKernels, backend.kernels(__package__))
