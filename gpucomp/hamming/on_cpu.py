"""The inner codes, compiled for the host."""

import numpy as np

from gpucomp._native import hamming as native
from gpucomp.arrays import Flags, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.hamming.kernels import InnerKernels, Transform, Trellis
from gpucomp.hamming.tiles import Search, TileKernels, empty_tiles


class CpuInner(TileKernels):
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._portable = portable

    def pack(self, symbols: Symbols, bits: int) -> Words:
        words = np.empty(ceil_div(len(symbols) * bits, 32), np.uint32)
        native.pack(symbols, bits, words, self._threads)
        return words

    def unpack(self, words: Words, bits: int, count: int) -> Symbols:
        symbols = np.empty(count, np.uint32)
        native.unpack(words, bits, symbols, self._threads)
        return symbols

    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        tiles = empty_tiles(count, transform.planes)
        native.syndromes(
            words, transform.nibbles, transform.block, tiles, self._threads, self._portable
        )
        return tiles

    def decode(self, search: Search, differences: Words, indices: Indices) -> Flags:
        code, transform = search.decoder, search.transform
        sought = differences, indices, transform.columns, search.known, search.radius
        solved = np.empty(len(indices), np.bool_)
        if isinstance(code, Trellis):
            trellis = code.flips, code.closes, code.targets, code.state_bits
            native.decode_trellis(*sought, *trellis, solved, self._threads, self._portable)
        else:
            algebra = transform.inverse, code.powers, code.logs, code.sums
            native.decode_bch(*sought, *algebra, solved, self._threads)
        return solved

    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        restored = words.copy()
        native.restore(restored, differences, transform.inverse, self._threads)
        return restored


def load(backend: Backend) -> InnerKernels:
    return CpuInner(backend.threads, backend.portable)
