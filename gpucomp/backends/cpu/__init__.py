"""The functions in kernels/, compiled for the host and run on threads."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpucomp.backends.protocol.ball import BallKernels
    from gpucomp.backends.protocol.inner import InnerKernels
    from gpucomp.backends.protocol.outer import OuterKernels
    from gpucomp.backends.protocol.text import TextKernels
    from gpucomp.backends.protocol.tree import TreeKernels


class CpuBackend:
    """`portable` turns off SIMD and carry-less multiply, as on a CPU that lacks them."""

    name = "cpu"

    def __init__(self, threads: int = 1, portable: bool = False) -> None:
        self.threads = threads
        self.portable = portable

    @cached_property
    def text(self) -> TextKernels:
        from gpucomp.backends.cpu.text import CpuText

        return CpuText(self.threads, self.portable)

    @cached_property
    def outer(self) -> OuterKernels:
        from gpucomp.backends.cpu.outer import CpuOuter

        return CpuOuter(self.threads, self.portable)

    @cached_property
    def inner(self) -> InnerKernels:
        from gpucomp.backends.cpu.inner import CpuInner

        return CpuInner(self.threads, self.portable)

    @cached_property
    def tree(self) -> TreeKernels:
        from gpucomp.backends.cpu.tree import CpuTree

        return CpuTree(self.threads, self.portable)

    @cached_property
    def ball(self) -> BallKernels:
        from gpucomp.backends.cpu.ball import CpuBall

        return CpuBall(self.threads, self.portable)
