"""The plain back end: slow, complete, and the one to read against the paper."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpucomp.backends.protocol.ball import BallKernels
    from gpucomp.backends.protocol.inner import InnerKernels
    from gpucomp.backends.protocol.outer import OuterKernels
    from gpucomp.backends.protocol.text import TextKernels
    from gpucomp.backends.protocol.tree import TreeKernels


class NumpyBackend:
    name = "numpy"
    threads = 1

    @cached_property
    def text(self) -> TextKernels:
        from gpucomp.backends.numpy.text import NumpyText

        return NumpyText()

    @cached_property
    def outer(self) -> OuterKernels:
        from gpucomp.backends.numpy.outer import NumpyOuter

        return NumpyOuter()

    @cached_property
    def inner(self) -> InnerKernels:
        from gpucomp.backends.numpy.inner import NumpyInner

        return NumpyInner()

    @cached_property
    def tree(self) -> TreeKernels:
        from gpucomp.backends.numpy.tree import NumpyTree

        return NumpyTree()

    @cached_property
    def ball(self) -> BallKernels:
        from gpucomp.backends.numpy.ball import NumpyBall

        return NumpyBall()
