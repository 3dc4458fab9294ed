"""Ball hashing by kernels/vectors/ball.cuh, compiled for the host."""

from gpucomp._native import vectors as native
from gpucomp.device import Backend
from gpucomp.vectors.kernels import BallKernels, Balls


class CpuBall:
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._portable = portable

    def first_match(self, balls: Balls, begin: int, end: int) -> int | None:
        search = balls.columns, balls.radius, balls.targets, balls.skipped
        first = native.first_match(*search, begin, end, self._threads, self._portable)
        return first if first < end else None


def load(backend: Backend) -> BallKernels:
    return CpuBall(backend.threads, backend.portable)
