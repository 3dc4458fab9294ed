"""The tables and launch shapes of kernels/hamming/inner.cu.

Making one of these uploads its tables. Its methods then serve as steps of `Device.in_chunks`: they
allocate all they need before they change anything.
"""

from collections.abc import Callable

import numpy as np

from gpucomp.arrays import Flags, Indices, Words, ceil_div
from gpucomp.device.gpu import Device, DeviceArray
from gpucomp.device.launch import WARP
from gpucomp.hamming.kernels import Decoder, Transform, Trellis
from gpucomp.hamming.tiles import TILE

_TRELLIS_THREADS = 1024
_TRELLIS_SHARED_WORDS = 10 << 10
_TRELLIS_SPILL_WORDS = 16 << 20  # for one launch, which also keeps it short


class Matrix:
    """A `Transform` on the device."""

    def __init__(self, device: Device, transform: Transform) -> None:
        self.device = device
        self.block = transform.block
        self.planes = transform.planes
        self.tile_bytes = 4 * TILE * transform.planes
        self.columns = device.upload(transform.columns)
        self.inverse = device.upload(transform.inverse)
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


class Decoding:
    """A `Decoder` on the device, with what it is to look for."""

    def __init__(self, matrix: Matrix, decoder: Decoder, known: int, radius: int) -> None:
        self._device = matrix.device
        upload = matrix.device.upload
        self._search = matrix.columns, matrix.block, matrix.planes, known, radius
        self._block = matrix.block
        self._decoder = decoder
        if isinstance(decoder, Trellis):
            self._tables = upload(decoder.flips), upload(decoder.closes), upload(decoder.targets)
        else:
            self._tables = matrix.inverse, upload(decoder.powers), upload(decoder.logs)

    def __call__(self, differences: DeviceArray, places: Indices, solved: Flags) -> None:
        indices, flags = self._device.upload(places), self._device.empty(len(places), np.bool_)
        if isinstance(self._decoder, Trellis):
            self._by_trellis(differences, indices, 1 << self._decoder.state_bits, flags)
        else:
            listed = differences, indices, indices.size
            code = *self._tables, len(self._decoder.powers), self._decoder.sums
            self._device.launch(
                "inner_bch", *listed, *self._search, *code, flags, items=WARP * indices.size
            )
        self._device.read(flags, solved)

    def _by_trellis(
        self, differences: DeviceArray, indices: DeviceArray, states: int, flags: DeviceArray
    ) -> None:
        # A word for each state's two path metrics, and a bit for each of its choices.
        needed = states + self._block * ceil_div(states, 32)
        shared = next(words for words in (needed, states, 0) if words <= _TRELLIS_SHARED_WORDS)
        spilled = needed - shared
        batch = indices.size
        if spilled:
            room = min(_TRELLIS_SPILL_WORDS, self._device.free_bytes() // 16)
            batch = min(batch, max(1, room // spilled))
        spill = self._device.empty(batch * spilled, np.uint32)
        for first in range(0, indices.size, batch):
            some = indices[first : first + batch]
            self._device.launch(
                "inner_trellis",
                *(differences, some, some.size),
                *self._search,
                *(*self._tables, states),
                *(shared, spill, spilled),
                flags[first : first + batch],
                items=some.size,
                per_block=1,
                threads=min(max(states, WARP), _TRELLIS_THREADS),
                shared=4 * shared,
            )
