"""A back end: one implementation of each family of kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from gpucomp.backends.protocol.ball import BallKernels
    from gpucomp.backends.protocol.inner import InnerKernels
    from gpucomp.backends.protocol.outer import OuterKernels
    from gpucomp.backends.protocol.text import TextKernels
    from gpucomp.backends.protocol.tree import TreeKernels


class Backend(Protocol):
    """Families load on first use, so that a command imports only the kernels it runs.

    A back end may be used from several threads at once.
    """

    name: str
    threads: int

    @property
    def text(self) -> TextKernels:
        """File bytes to packed bases and back. Always on the host."""

    @property
    def outer(self) -> OuterKernels:
        """Reed-Solomon. Always on the host."""

    @property
    def inner(self) -> InnerKernels:
        """Syndromes and decoders of the sub-block codes."""

    @property
    def tree(self) -> TreeKernels:
        """Tree syndromes, the reference scan and the search around a diagonal."""

    @property
    def ball(self) -> BallKernels:
        """Hashing every vector of a Hamming ball."""
