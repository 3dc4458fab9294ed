"""Syndromes held in host memory, for any back end that supplies three kernels.

Syndromes are stored in tiles, of shape (tiles, W, TILE), as kernels/hamming/inner.cuh draws them.
Two sets
are kept. One is T·z for the given sub-blocks z. The other is the differences T·(ŷ + z), which are
all that a decoder needs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, Words, ceil_div
from gpucomp.hamming.kernels import Decoder, SubBlocks, Transform, Trellis

TILE = 128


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


@dataclass(frozen=True)
class Search:
    """The arguments of `SubBlocks.guess` that all its sub-blocks share."""

    decoder: Decoder
    transform: Transform
    known: int
    radius: int


class TileKernels(ABC):
    @abstractmethod
    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        """The tiles of T·z."""

    @abstractmethod
    def decode(self, search: Search, differences: Words, indices: Indices) -> Flags:
        """`SubBlocks.guess`, in place on the tiles of differences."""

    @abstractmethod
    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        """z + T⁻¹·difference for every sub-block z of `words`."""

    def split(self, words: Words, count: int, transform: Transform) -> SubBlocks:
        return HostSubBlocks(self, words, count, transform)

    def lightest(self, trellis: Trellis, syndromes: Words) -> Words:
        # Under the identity, the difference that a decoder leaves is the vector that it found.
        length, planes = trellis.targets.shape
        rows = np.packbits(np.eye(length, 32 * planes, dtype=np.uint8), axis=1, bitorder="little")
        identity = Transform(rows.view(np.uint32), rows.view(np.uint32))
        tiles, everything = tiled(syndromes), np.arange(len(syndromes))
        self.decode(Search(trellis, identity, 0, length), tiles, everything)
        return np.ascontiguousarray(get_rows(tiles, everything))


class HostSubBlocks:
    def __init__(
        self, kernels: TileKernels, words: Words, count: int, transform: Transform
    ) -> None:
        self._kernels = kernels
        self._words = words
        self._count = count
        self._transform = transform
        self._given = kernels.syndromes(words, count, transform)
        self._differences = empty_tiles(count, transform.planes)

    def symbols(self, start: int, bits: int) -> Symbols:
        plane, shift = divmod(start, 32)
        symbols = self._plane(plane)
        symbols >>= shift
        if shift + bits > 32:
            symbols |= self._plane(plane + 1) << (32 - shift)
        symbols &= (1 << bits) - 1
        return symbols

    def amend(self, start: int, bits: int, indices: Indices, changes: Symbols) -> None:
        plane, shift = divmod(start, 32)
        tile, place = np.divmod(indices, TILE)
        self._differences[tile, plane, place] ^= changes << shift
        if shift + bits > 32:
            self._differences[tile, plane + 1, place] ^= changes >> (32 - shift)

    def guess(self, decoder: Decoder, known: int, radius: int, indices: Indices) -> Flags:
        search = Search(decoder, self._transform, known, radius)
        return self._kernels.decode(search, self._differences, indices)

    def words(self) -> Words:
        return self._kernels.restore(self._words, self._differences, self._transform)

    def _plane(self, plane: int) -> Words:
        """One word of T·ŷ for every sub-block."""
        return (self._given[:, plane] ^ self._differences[:, plane]).reshape(-1)[: self._count]
