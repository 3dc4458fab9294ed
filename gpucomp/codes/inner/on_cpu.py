"""The decoders, compiled for the host."""

import numpy as np

from gpucomp._native import inner as native
from gpucomp.arrays import Flags, Indices, Words
from gpucomp.codes.inner.kernels import DecodingProblem, InnerKernels, Trellis
from gpucomp.device import Backend


class CpuInner(InnerKernels):
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._portable = portable

    def decode(self, problem: DecodingProblem, differences: Words, indices: Indices) -> Flags:
        code, transform = problem.decoder, problem.transform
        sought = differences, indices, transform.columns, problem.known, problem.radius
        solved = np.empty(len(indices), np.bool_)
        if isinstance(code, Trellis):
            trellis = code.flips, code.closes, code.targets, code.state_bits
            native.decode_trellis(*sought, *trellis, solved, self._threads, self._portable)
        else:
            algebra = transform.inverse, code.powers, code.logs, code.sums
            native.decode_bch(*sought, *algebra, solved, self._threads)
        return solved


def load(backend: Backend) -> InnerKernels:
    return CpuInner(backend.threads, backend.portable)
