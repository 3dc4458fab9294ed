"""Sub-blocks and their syndromes, compiled for the host."""

import numpy as np

from gpucomp._native import hamming as native
from gpucomp.arrays import Symbols, Words, ceil_div
from gpucomp.codes.inner.kernels import Transform, empty_tiles
from gpucomp.device import Backend
from gpucomp.hamming.kernels import HammingKernels


class CpuHamming(HammingKernels):
    def pack(self, symbols: Symbols, bits: int) -> Words:
        words = np.empty(ceil_div(len(symbols) * bits, 32), np.uint32)
        native.pack(symbols, bits, words, self.backend.threads)
        return words

    def unpack(self, words: Words, bits: int, count: int) -> Symbols:
        symbols = np.empty(count, np.uint32)
        native.unpack(words, bits, symbols, self.backend.threads)
        return symbols

    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        tiles = empty_tiles(count, transform.planes)
        threads, portable = self.backend.threads, self.backend.portable
        native.syndromes(words, transform.nibbles, transform.block, tiles, threads, portable)
        return tiles

    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        restored = words.copy()
        native.restore(restored, differences, transform.inverse, self.backend.threads)
        return restored


def load(backend: Backend) -> HammingKernels:
    return CpuHamming(backend)
