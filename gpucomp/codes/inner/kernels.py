"""The two decoders that find a light vector from its syndrome.

A vector of k bits takes W = ceil(k / 32) words. A table of such vectors has shape (rows, W).
Syndromes are stored in tiles, of shape (tiles, W, TILE), as kernels/inner/inner.cuh draws them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Flags, Indices, Words, ceil_div
from gpucomp.device import Backend

MAX_BLOCK = 1024
"""Bits in a sub-block: one word for each lane of a warp."""
MAX_STATE_BITS = 22
TILE = 128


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


@dataclass(frozen=True)
class DecodingProblem:
    """What is sought: a vector of at most `radius` ones, from `known` bits of its syndrome."""

    decoder: Decoder
    transform: Transform
    known: int
    radius: int


class InnerKernels(Protocol):
    def decode(self, problem: DecodingProblem, differences: Words, indices: Indices) -> Flags:
        """Search for the listed rows of these tiles, and say for which a vector was found.

        Such a row becomes the vector's whole syndrome, and the others stay as they are. `indices`
        are sorted and distinct.
        """


def inner_kernels(backend: Backend) -> InnerKernels:
    return cast(InnerKernels, backend.kernels(__package__))


def empty_tiles(count: int, planes: int) -> Words:
    return np.zeros((ceil_div(count, TILE), planes, TILE), np.uint32)


def get_rows(tiles: Words, indices: Indices) -> Words:
    return tiles[indices // TILE, :, indices % TILE]


def set_rows(tiles: Words, indices: Indices, rows: Words) -> None:
    tiles[indices // TILE, :, indices % TILE] = rows


def tiled(rows: Words) -> Words:
    tiles = empty_tiles(*rows.shape)
    set_rows(tiles, np.arange(len(rows)), rows)
    return tiles
