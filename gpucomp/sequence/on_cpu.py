"""Text to packed bases and back, by kernels/text/."""

import numpy as np

from gpucomp._native import text as native
from gpucomp.arrays import BASES_PER_WORD, Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.sequence.kernels import TextKernels
from gpucomp.sequence.side_stream import Streams


class CpuText:
    """One thread keeps up with reading and hashing, which callers overlap with it."""

    def __init__(self, portable: bool) -> None:
        self._portable = portable

    def scanner(self, runs_only: bool) -> native.Scanner:
        return native.Scanner(runs_only, self._portable)

    def printer(self, words: Words, streams: Streams) -> native.Printer:
        return native.Printer(words, streams, self._portable)

    def copy_bases(
        self, words: Words, sources: Indices, targets: Indices, lengths: Indices, count: int
    ) -> Words:
        copied = np.zeros(ceil_div(count, BASES_PER_WORD), np.uint32)
        native.copy_bases(words, sources, targets, lengths, copied)
        return copied


def load(backend: Backend) -> TextKernels:
    return CpuText(backend.portable)
