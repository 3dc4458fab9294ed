"""Sub-blocks and their syndromes as matrices of zeros and ones: one row for each sub-block."""

import numpy as np

from gpucomp.arrays import Bytes, Symbols, Words, ceil_div
from gpucomp.codes.binary import bits_of
from gpucomp.codes.inner.kernels import Transform, empty_tiles, get_rows, set_rows
from gpucomp.codes.inner.on_numpy import batches, multiply, packed_rows
from gpucomp.device import Backend
from gpucomp.hamming.kernels import HammingKernels


class NumpyHamming(HammingKernels):
    def pack(self, symbols: Symbols, bits: int) -> Words:
        words = np.zeros(ceil_div(len(symbols) * bits, 32), np.uint32)
        for batch in batches(len(symbols), 32):
            _flip(words, batch, bits_of(symbols[batch, None], bits))
        return words

    def unpack(self, words: Words, bits: int, count: int) -> Symbols:
        symbols = np.empty(count, np.uint32)
        for batch in batches(count, 32):
            symbols[batch] = packed_rows(_cut(words, batch, bits), 1)[:, 0]
        return symbols

    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        tiles = empty_tiles(count, transform.planes)
        for batch in batches(count, transform.block):
            syndromes = multiply(transform.columns, _cut(words, batch, transform.block))
            set_rows(tiles, np.r_[batch], packed_rows(syndromes, transform.planes))
        return tiles

    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        restored = words.copy()
        for batch in batches(differences.size // transform.planes, transform.block):
            syndromes = bits_of(get_rows(differences, np.r_[batch]), transform.block)
            errors = multiply(transform.inverse, syndromes)
            _flip(restored, batch, errors[:, : transform.block])
        return restored


def _cut(words: Words, batch: slice, length: int) -> Bytes:
    """A batch of rows from a bit string."""
    held = words[batch.start * length // 32 : ceil_div(batch.stop * length, 32)]
    bits = np.zeros((batch.stop - batch.start) * length, np.uint8)
    bits[: 32 * len(held)] = np.unpackbits(held.view(np.uint8), bitorder="little")[: len(bits)]
    return bits.reshape(-1, length)


def _flip(words: Words, batch: slice, rows: Bytes) -> None:
    """Xor a batch of rows into a bit string, as far as it goes."""
    changes = packed_rows(rows.reshape(1, -1), ceil_div(rows.size, 32))[0]
    held = words[batch.start * rows.shape[1] // 32 :][: len(changes)]
    held ^= changes[: len(held)]


def load(backend: Backend) -> HammingKernels:
    return NumpyHamming(backend)
