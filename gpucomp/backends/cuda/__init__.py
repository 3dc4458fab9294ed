"""The kernels in kernels/*.cu, compiled on the user's machine and launched through CuPy."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from gpucomp.backends.cpu import CpuBackend

if TYPE_CHECKING:
    from gpucomp.backends.cuda.device import Device
    from gpucomp.backends.protocol.ball import BallKernels
    from gpucomp.backends.protocol.inner import InnerKernels
    from gpucomp.backends.protocol.tree import TreeKernels


class CudaBackend(CpuBackend):
    """Text and the outer code stay on `threads` host threads; the rest runs on `device`."""

    name = "cuda"

    def __init__(self, device: Device, threads: int = 1) -> None:
        super().__init__(threads)
        self.device = device

    @cached_property
    def inner(self) -> InnerKernels:
        from gpucomp.backends.cuda.inner import CudaInner

        return CudaInner(self.device)

    @cached_property
    def tree(self) -> TreeKernels:
        from gpucomp.backends.cuda.tree import CudaTree

        return CudaTree(self.device, self.threads)

    @cached_property
    def ball(self) -> BallKernels:
        from gpucomp.backends.cuda.ball import CudaBall

        return CudaBall(self.device)
