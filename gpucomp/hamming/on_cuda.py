"""Sub-blocks on a GPU, with the launch shapes of kernels/hamming/blocks.cu.

Syndromes stay on the device from the first level to the last, so only outer symbols, corrections
and the lists of unsolved sub-blocks cross. Syndromes too large for that stay on the host, and each
kernel takes its part of them in chunks. Packing symbols is the outer code's business, on the host.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, Words, ceil_div
from gpucomp.codes.inner.kernels import TILE, DecodingProblem, Transform, empty_tiles
from gpucomp.codes.inner.on_cuda import DeviceDecoder, DeviceTransform
from gpucomp.device import Backend
from gpucomp.device.gpu import Device, DeviceArray, DeviceMemoryError
from gpucomp.device.launch import WARP
from gpucomp.hamming.kernels import HammingKernels, SubBlocks
from gpucomp.hamming.on_cpu import CpuHamming


class CudaHamming(CpuHamming):
    def __init__(self, backend: Backend) -> None:
        assert backend.device
        super().__init__(backend)
        self._device = backend.device

    def split(self, words: Words, count: int, transform: Transform) -> SubBlocks:
        # Two sets of syndromes, and as much as one more for the chunks that pass through.
        needed = 3 * 4 * ceil_div(count, TILE) * TILE * transform.planes
        if needed <= self._device.free_bytes():
            with suppress(DeviceMemoryError):
                return DeviceSubBlocks(self._device, words, count, transform)
        return super().split(words, count, transform)

    def syndromes(self, words: Words, count: int, transform: Transform) -> Words:
        device, matrix = self._device, DeviceMatrix(self._device, transform)
        tiles = empty_tiles(count, transform.planes)

        def step(begin: int, end: int) -> None:
            given = device.empty(tiles[begin:end].size, np.uint32)
            matrix.syndromes(words, begin, end, given)
            device.read(given, tiles[begin:end])

        device.in_chunks(len(tiles), step, copied=2 * matrix.tile_bytes)
        return tiles

    def restore(self, words: Words, differences: Words, transform: Transform) -> Words:
        return DeviceMatrix(self._device, transform).restore(
            words, len(differences), lambda begin, end: self._device.upload(differences[begin:end])
        )


class DeviceSubBlocks:
    """Work goes in ranges of tiles, so that chunks on different streams never share memory."""

    def __init__(self, device: Device, words: Words, count: int, transform: Transform) -> None:
        self._device = device
        self._words = words
        self._count = count
        self._tiles = ceil_div(count, TILE)
        self._matrix = matrix = DeviceMatrix(device, transform)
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

    def guess(self, problem: DecodingProblem, indices: Indices) -> Flags:
        decoder = DeviceDecoder(self._matrix, problem)
        solved = np.empty(len(indices), np.bool_)
        self._for_listed(
            indices, lambda tiles, places, which: decoder(tiles, places, solved[which])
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


class DeviceMatrix(DeviceTransform):
    """Its methods allocate before they change anything, as steps of `Device.in_chunks` must."""

    def __init__(self, device: Device, transform: Transform) -> None:
        super().__init__(device, transform)
        self._nibbles = device.upload(transform.nibbles)
        self._tile_words = TILE * transform.block // 32

    def syndromes(self, words: Words, begin: int, end: int, given: DeviceArray) -> None:
        """Fill `given` from tiles [begin, end) of a bit string."""
        held = words[begin * self._tile_words : end * self._tile_words]
        padded = self.device.empty((end - begin) * self._tile_words, np.uint32)
        self.device.write(padded[: len(held)], held)
        if len(held) < padded.size:
            self.device.fill(padded[len(held) :], 0)
        tables = self._nibbles.size // self.planes
        staged = self._tile_words + self._tile_words // WARP + 1
        arguments = padded, end - begin, self._nibbles, self.block, given
        self.device.launch(
            "inner_syndromes", *arguments, items=(end - begin) * TILE, shared=4 * (tables + staged)
        )

    def restore(
        self, words: Words, tiles: int, differences: Callable[[int, int], DeviceArray]
    ) -> Words:
        """`words` plus T⁻¹ of the differences, which are asked for in ranges of tiles."""
        restored = np.zeros_like(words)

        def step(begin: int, end: int) -> None:
            changes = self.device.zeros((end - begin) * self._tile_words, np.uint32)
            arguments = differences(begin, end), end - begin, self.inverse, self.block, changes
            self.device.launch("inner_restore", *arguments, items=(end - begin) * TILE)
            wanted = restored[begin * self._tile_words : end * self._tile_words]
            self.device.read(changes[: len(wanted)], wanted)

        self.device.in_chunks(tiles, step, copied=2 * self.tile_bytes)
        restored ^= words
        return restored


def load(backend: Backend) -> HammingKernels:
    return CudaHamming(backend)
