"""A CUDA stream with the pinned buffer that its copies pass through."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Bytes

_ALIGNMENT = 256


class DeviceArray(Protocol):
    """The part of a flat `cupy.ndarray` that gpucomp uses. A slice is a view."""

    size: int
    dtype: np.dtype[Any]
    nbytes: int

    def __getitem__(self, where: slice, /) -> Self: ...


class Queue:
    """Work runs in the order it was queued, while the host goes on.

    A copy runs beside the host only from or to pinned memory. Each one takes the next free part of
    the staging buffer, and the buffer starts over once the stream has drained:

        | upload | upload | download, not yet delivered | free ...          |
    """

    def __init__(self, cupy: Any, staging_bytes: int) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self._cupy = cupy
        self._staging_bytes = staging_bytes
        self._used = 0
        self._deliveries: list[tuple[NDArray[Any], NDArray[Any]]] = []

    @cached_property
    def _staging(self) -> Bytes:
        memory = self._cupy.cuda.alloc_pinned_memory(self._staging_bytes)
        return np.frombuffer(memory, np.uint8, self._staging_bytes)

    def write(self, target: Any, values: NDArray[Any]) -> None:
        """Copy to the device. `values` may change as soon as this returns."""
        for part in self._parts(values):
            staged = self._stage(values[part])
            staged[:] = values[part]
            target[part].set(staged, stream=self.stream)

    def read(self, source: Any, out: NDArray[Any]) -> None:
        """Copy to the host. `out` holds the values after the next `finish`."""
        for part in self._parts(out):
            staged = self._stage(out[part])
            source[part].get(stream=self.stream, out=staged, blocking=False)
            self._deliveries.append((out[part], staged))

    def finish(self) -> None:
        deliveries, self._deliveries = self._deliveries, []
        self.stream.synchronize()
        for out, staged in deliveries:
            out[:] = staged
        self._used = 0

    def _parts(self, array: NDArray[Any]) -> list[slice]:
        step = self._staging_bytes // array.itemsize
        return [slice(begin, begin + step) for begin in range(0, array.size, step)]

    def _stage(self, like: NDArray[Any]) -> NDArray[Any]:
        if self._used + like.nbytes > self._staging_bytes:
            self.finish()
        staged = self._staging[self._used : self._used + like.nbytes]
        self._used += like.nbytes + -like.nbytes % _ALIGNMENT
        return staged.view(like.dtype)
