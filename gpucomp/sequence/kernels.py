"""Text to packed bases and back."""

from collections.abc import Sequence
from typing import Protocol, cast

from gpucomp.arrays import Indices, Words
from gpucomp.device import Backend
from gpucomp.sequence.side_stream import Streams


class TextScanner(Protocol):
    """Reads one text, in order. The result does not depend on how the text is cut."""

    def feed(self, chunk: bytes, /) -> int:
        """Read the next chunk, and return the number of bases so far."""

    def finish(self) -> tuple[Words, int, int, int, Sequence[bytes]]:
        """The words, the numbers of bases, positions and records, and the fields of `Streams`.

        The scanner cannot be used again.
        """


class TextPrinter(Protocol):
    """Writes one text, in order."""

    def read(self, size: int, /) -> bytes:
        """The next `size` bytes, which the text must still have."""


class TextKernels(Protocol):
    def scanner(self, runs_only: bool) -> TextScanner:
        """With `runs_only`, just the `run_` streams are kept, and the others are empty."""

    def printer(self, words: Words, streams: Streams) -> TextPrinter:
        """The inverse of a scan. The streams must agree with each other and with the words."""

    def copy_bases(
        self, words: Words, sources: Indices, targets: Indices, lengths: Indices, count: int
    ) -> Words:
        """`count` bases, all A but for lengths[i] bases from words at sources[i] put at targets[i].

        The target ranges must not overlap.
        """


def text_kernels(backend: Backend) -> TextKernels:
    return cast(TextKernels, backend.kernels(__package__, on_host=True))
