"""Sub-blocks and their syndromes. gpucomp/codes/inner/ has their layout and their decoders."""

from abc import ABC, abstractmethod
from typing import Protocol, cast

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, Words
from gpucomp.codes.inner.kernels import TILE, DecodingProblem, Transform, empty_tiles, inner_kernels
from gpucomp.device import Backend


class SubBlocks(Protocol):
    """The syndromes T·ŷ of a guess ŷ for each sub-block, kept where the back end works on them.

    At first each guess is the sub-block that was given. `indices` are sorted and distinct.
    """

    def symbols(self, start: int, bits: int) -> Symbols:
        """Bits [start, start + bits) of every syndrome, for bits ≤ 32."""

    def amend(self, start: int, bits: int, indices: Indices, changes: Symbols) -> None:
        """Xor `changes` into those symbols of the given sub-blocks."""

    def guess(self, problem: DecodingProblem, indices: Indices) -> Flags:
        """Guess these sub-blocks again, and say for which there was a guess to make.

        The new guess is the vector within `radius` bits of the given sub-block that keeps the
        first `known` bits of the syndrome. Where there is none, the syndrome stays as it is.
        The decoder's code must have a distance above 2·radius, so that there are never two.
        """

    def words(self) -> Words:
        """The guesses end to end, in as many words as were given."""


class HammingKernels(ABC):
    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    def split(self, words: Words, count: int, transform: Transform) -> SubBlocks:
        """Take the syndromes of `count` sub-blocks. Bits past the end of `words` are zero."""
        return HostSubBlocks(self, words, count, transform)

    @abstractmethod
    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        """The tiles of T·z."""

    @abstractmethod
    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        """z + T⁻¹·difference for every sub-block z of `words`."""

    @abstractmethod
    def pack(self, symbols: Symbols, bits: int) -> Words:
        """Symbols of `bits` bits each, end to end. Always on the host."""

    @abstractmethod
    def unpack(self, words: Words, bits: int, count: int) -> Symbols:
        """The inverse of `pack`. Bits past the end of `words` are zero. Always on the host."""


def hamming_kernels(backend: Backend) -> HammingKernels:
    return cast(HammingKernels, backend.kernels(__package__))


class HostSubBlocks:
    """Two sets of tiles: T·z for the given sub-blocks z, and T·(ŷ + z), which a decoder needs."""

    def __init__(
        self, kernels: HammingKernels, words: Words, count: int, transform: Transform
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

    def guess(self, problem: DecodingProblem, indices: Indices) -> Flags:
        return inner_kernels(self._kernels.backend).decode(problem, self._differences, indices)

    def words(self) -> Words:
        return self._kernels.restore(self._words, self._differences, self._transform)

    def _plane(self, plane: int) -> Words:
        """One word of T·ŷ for every sub-block."""
        return (self._given[:, plane] ^ self._differences[:, plane]).reshape(-1)[: self._count]
