"""Syndromes held in host memory, for any back end that supplies three kernels.

Syndromes are stored as planes, of shape (W, count): plane p holds word p of every sub-block, so a
level's symbols lie side by side. Two sets are kept. One is T·z for the given sub-blocks z. The
other is the differences T·(ŷ + z), which are all that a decoder needs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, Words
from gpucomp.backends.protocol.inner import Decoder, SubBlocks, Transform, Trellis


@dataclass(frozen=True)
class Search:
    """The arguments of `SubBlocks.guess` that all its sub-blocks share."""

    decoder: Decoder
    transform: Transform
    known: int
    radius: int


class PlaneKernels(ABC):
    @abstractmethod
    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        """The planes of T·z."""

    @abstractmethod
    def decode(self, search: Search, differences: Words, indices: Indices) -> Flags:
        """`SubBlocks.guess`, in place on the planes of differences."""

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
        vectors = syndromes.T.copy()
        self.decode(Search(trellis, identity, 0, length), vectors, np.arange(len(syndromes)))
        return vectors.T.copy()


class HostSubBlocks:
    def __init__(
        self, kernels: PlaneKernels, words: Words, count: int, transform: Transform
    ) -> None:
        self._kernels = kernels
        self._words = words
        self._transform = transform
        self._given = kernels.syndromes(words, count, transform)
        self._differences = np.zeros(self._given.shape, np.uint32)

    def symbols(self, start: int, bits: int) -> Symbols:
        plane, shift = divmod(start, 32)
        symbols: Symbols = self._given[plane] ^ self._differences[plane]
        symbols >>= shift
        if shift + bits > 32:
            symbols |= (self._given[plane + 1] ^ self._differences[plane + 1]) << (32 - shift)
        symbols &= (1 << bits) - 1
        return symbols

    def amend(self, start: int, bits: int, indices: Indices, changes: Symbols) -> None:
        plane, shift = divmod(start, 32)
        self._differences[plane, indices] ^= changes << shift
        if shift + bits > 32:
            self._differences[plane + 1, indices] ^= changes >> (32 - shift)

    def guess(self, decoder: Decoder, known: int, radius: int, indices: Indices) -> Flags:
        search = Search(decoder, self._transform, known, radius)
        return self._kernels.decode(search, self._differences, indices)

    def words(self) -> Words:
        return self._kernels.restore(self._words, self._differences, self._transform)
