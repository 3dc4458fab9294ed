"""The decoders on a GPU: the tables and launch shapes of kernels/inner/decoders.cu."""

import numpy as np

from gpucomp.arrays import Flags, Indices, Words, ceil_div
from gpucomp.codes.inner.kernels import (
    TILE,
    DecodingProblem,
    InnerKernels,
    Transform,
    Trellis,
    get_rows,
    set_rows,
    tiled,
)
from gpucomp.device import Backend
from gpucomp.device.gpu import Device, DeviceArray
from gpucomp.device.launch import WARP

_TRELLIS_THREADS = 1024
_TRELLIS_SHARED_WORDS = 10 << 10
_TRELLIS_SPILL_WORDS = 16 << 20  # for one launch, which also keeps it short


class CudaInner(InnerKernels):
    def __init__(self, device: Device) -> None:
        self._device = device

    def decode(self, problem: DecodingProblem, differences: Words, indices: Indices) -> Flags:
        device, matrix = self._device, DeviceTransform(self._device, problem.transform)
        decoder = DeviceDecoder(matrix, problem)
        listed = tiled(get_rows(differences, indices))
        solved = np.empty(len(indices), np.bool_)

        def step(begin: int, end: int) -> None:
            tiles, flags = device.upload(listed[begin:end]), solved[begin * TILE : end * TILE]
            decoder(tiles, np.arange(len(flags)), flags)
            device.read(tiles, listed[begin:end])

        device.in_chunks(len(listed), step, copied=2 * matrix.tile_bytes + 9 * TILE)
        set_rows(differences, indices, get_rows(listed, np.arange(len(indices))))
        return solved


class DeviceTransform:
    """A `Transform` on the device."""

    def __init__(self, device: Device, transform: Transform) -> None:
        self.device = device
        self.block = transform.block
        self.planes = transform.planes
        self.tile_bytes = 4 * TILE * transform.planes
        self.columns = device.upload(transform.columns)
        self.inverse = device.upload(transform.inverse)


class DeviceDecoder:
    """A `Decoder` on the device, with what it is to look for.

    A call allocates before it changes anything, so it can be a step of `Device.in_chunks`.
    """

    def __init__(self, matrix: DeviceTransform, problem: DecodingProblem) -> None:
        self._device = matrix.device
        upload = matrix.device.upload
        self._search = matrix.columns, matrix.block, matrix.planes, problem.known, problem.radius
        self._block = matrix.block
        self._decoder = decoder = problem.decoder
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


def load(backend: Backend) -> InnerKernels:
    assert backend.device
    return CudaInner(backend.device)
