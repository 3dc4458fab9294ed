"""The inner codes on a GPU.

Syndromes stay on the device from the first level to the last, so only outer symbols, corrections
and the lists of unsolved sub-blocks cross. Syndromes too large for that stay on the host, and each
kernel takes its part of them in chunks. Packing symbols is the outer code's business, on the host.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.device.gpu import Device, DeviceArray, DeviceMemoryError
from gpucomp.hamming.cuda_launches import Decoding, Matrix
from gpucomp.hamming.kernels import Decoder, InnerKernels, SubBlocks, Transform
from gpucomp.hamming.on_cpu import CpuInner
from gpucomp.hamming.tiles import TILE, Search, empty_tiles, get_rows, set_rows, tiled


class CudaInner(CpuInner):
    def __init__(self, device: Device) -> None:
        super().__init__(threads=1, portable=False)
        self._device = device

    def split(self, words: Words, count: int, transform: Transform) -> SubBlocks:
        # Two sets of syndromes, and as much as one more for the chunks that pass through.
        needed = 3 * 4 * ceil_div(count, TILE) * TILE * transform.planes
        if needed <= self._device.free_bytes():
            with suppress(DeviceMemoryError):
                return DeviceSubBlocks(self._device, words, count, transform)
        return super().split(words, count, transform)

    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        device, matrix = self._device, Matrix(self._device, transform)
        tiles = empty_tiles(count, transform.planes)

        def step(begin: int, end: int) -> None:
            given = device.empty(tiles[begin:end].size, np.uint32)
            matrix.syndromes(words, begin, end, given)
            device.read(given, tiles[begin:end])

        device.in_chunks(len(tiles), step, copied=2 * matrix.tile_bytes)
        return tiles

    def decode(self, search: Search, differences: Words, indices: Indices) -> Flags:
        device, matrix = self._device, Matrix(self._device, search.transform)
        decoding = Decoding(matrix, search.decoder, search.known, search.radius)
        listed = tiled(get_rows(differences, indices))
        solved = np.empty(len(indices), np.bool_)

        def step(begin: int, end: int) -> None:
            tiles, flags = device.upload(listed[begin:end]), solved[begin * TILE : end * TILE]
            decoding(tiles, np.arange(len(flags)), flags)
            device.read(tiles, listed[begin:end])

        device.in_chunks(len(listed), step, copied=2 * matrix.tile_bytes + 9 * TILE)
        set_rows(differences, indices, get_rows(listed, np.arange(len(indices))))
        return solved

    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        return Matrix(self._device, transform).restore(
            words, len(differences), lambda begin, end: self._device.upload(differences[begin:end])
        )


class DeviceSubBlocks:
    """Work goes in ranges of tiles, so that chunks on different streams never share memory."""

    def __init__(self, device: Device, words: Words, count: int, transform: Transform) -> None:
        self._device = device
        self._words = words
        self._count = count
        self._tiles = ceil_div(count, TILE)
        self._matrix = matrix = Matrix(device, transform)
        self._given = device.empty(self._tiles * TILE * matrix.planes, np.uint32)
        self._differences = device.zeros(self._given.size, np.uint32)

        def step(begin: int, end: int) -> None:
            matrix.syndromes(words, begin, end, self._part(self._given, begin, end))

        device.in_chunks(self._tiles, step, copied=matrix.tile_bytes)

    def symbols(self, start: int, bits: int) -> Symbols:
        symbols = np.empty(self._count, np.uint32)

        def step(begin: int, end: int) -> None:
            wanted = symbols[begin * TILE : end * TILE]
            out = self._device.empty(len(wanted), np.uint32)
            both = (self._part(array, begin, end) for array in (self._given, self._differences))
            level = self._matrix.planes, start, bits
            self._device.launch("inner_symbols", *both, out.size, *level, out, items=out.size)
            self._device.read(out, wanted)

        self._device.in_chunks(self._tiles, step, copied=4 * TILE)
        return symbols

    def amend(self, start: int, bits: int, indices: Indices, changes: Symbols) -> None:
        def apply(differences: DeviceArray, places: Indices, which: slice) -> None:
            listed = self._device.upload(places), self._device.upload(changes[which]), len(places)
            self._device.launch(
                "inner_amend", differences, self._matrix.planes, start, *listed, items=len(places)
            )

        self._for_listed(indices, apply)

    def guess(self, decoder: Decoder, known: int, radius: int, indices: Indices) -> Flags:
        decoding = Decoding(self._matrix, decoder, known, radius)
        solved = np.empty(len(indices), np.bool_)
        self._for_listed(
            indices, lambda tiles, places, which: decoding(tiles, places, solved[which])
        )
        return solved

    def words(self) -> Words:
        return self._matrix.restore(
            self._words, self._tiles, partial(self._part, self._differences)
        )

    def _part(self, array: DeviceArray, begin: int, end: int) -> DeviceArray:
        words = TILE * self._matrix.planes
        return array[begin * words : end * words]

    def _for_listed(
        self, indices: Indices, work: Callable[[DeviceArray, Indices, slice], None]
    ) -> None:
        """Call work(some differences, the listed places in them, their part of `indices`)."""

        def step(begin: int, end: int) -> None:
            which = slice(*np.searchsorted(indices, [begin * TILE, end * TILE]))
            if which.start < which.stop:
                places = indices[which] - begin * TILE
                work(self._part(self._differences, begin, end), places, which)

        if len(indices):
            self._device.in_chunks(
                self._tiles, step, copied=ceil_div(12 * len(indices), self._tiles)
            )


def load(backend: Backend) -> InnerKernels:
    assert backend.device
    return CudaInner(backend.device)
