"""The one place where kernels are launched.

CuPy checks nothing at a launch: it passes a Python int as 64 bits, a one-element host array by
value and a strided array as if it were dense, and it runs a grid of 0 as 1. So everything is
checked here, against the signature in the kernel's source.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucomp.device.sources import OPTIONS, Kernel, Parameter

WARP = 32
MAX_BLOCKS = 2**31 - 1
MAX_SHARED_BYTES = 48 << 10  # for a block, which every GPU gives unasked


class Launcher:
    """One kernel, compiled for the current device, which is `device`."""

    def __init__(self, cupy: Any, kernel: Kernel, device: int) -> None:
        self._cupy = cupy
        self._kernel = kernel
        self._device = device
        self._compiled = cupy.RawKernel(kernel.code, kernel.name, options=OPTIONS)
        self._static_shared: int = self._compiled.shared_size_bytes

    def __call__(self, blocks: int, threads: int, shared: int, arguments: Sequence[object]) -> None:
        """Queue the kernel on the current stream, with `shared` bytes of dynamic shared memory."""
        name, parameters = self._kernel.name, self._kernel.parameters
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
        checked = tuple(
            self._pointer(parameter, value)
            if parameter.is_pointer
            else self._scalar(parameter, value)
            for parameter, value in zip(parameters, arguments, strict=True)
        )
        if not 0 <= blocks <= MAX_BLOCKS:
            raise ValueError(f"{name} cannot run in {blocks} blocks")
        if not 0 < threads <= self._kernel.threads or threads % WARP:
            raise ValueError(
                f"{name} runs in whole warps, up to {self._kernel.threads} threads, not {threads}"
            )
        if not 0 <= shared <= MAX_SHARED_BYTES - self._static_shared:
            raise ValueError(f"{name} cannot have {shared} more bytes of shared memory")
        if blocks:
            self._compiled((blocks,), (threads,), checked, shared_mem=shared)

    def _pointer(self, parameter: Parameter, value: Any) -> object:
        what = f"{self._kernel.name}: {parameter.name}"
        if not isinstance(value, self._cupy.ndarray):
            raise TypeError(f"{what} must be a device array, not {type(value).__name__}")
        if value.dtype != parameter.dtype:
            raise TypeError(f"{what} must hold {parameter.dtype}, not {value.dtype}")
        if not value.flags.c_contiguous:
            raise ValueError(f"{what} must be contiguous")
        if value.size and value.device.id != self._device:
            raise ValueError(f"{what} is on GPU {value.device.id}, not on GPU {self._device}")
        if value.size and value.data.ptr % parameter.alignment:
            raise ValueError(f"{what} must be aligned to {parameter.alignment} bytes")
        return value

    def _scalar(self, parameter: Parameter, value: object) -> object:
        what = f"{self._kernel.name}: {parameter.name}"
        if not isinstance(value, int | np.integer | np.bool_):
            raise TypeError(f"{what} must be an integer, not {type(value).__name__}")
        if parameter.dtype == np.bool_:
            least, most = 0, 1
        else:
            least, most = np.iinfo(parameter.dtype).min, np.iinfo(parameter.dtype).max
        if not least <= int(value) <= most:
            raise ValueError(f"{what} is {value}, which does not fit {parameter.dtype}")
        return parameter.dtype.type(int(value))
