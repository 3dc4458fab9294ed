"""Ball hashing by kernels/ball.cuh, compiled for the host."""

from gpucomp._native import ball as native
from gpucomp.backends.protocol.ball import Balls


class CpuBall:
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._portable = portable

    def first_match(self, balls: Balls, begin: int, end: int) -> int | None:
        first = native.first_match(
            balls.columns,
            balls.radius,
            balls.targets,
            balls.skipped,
            begin,
            end,
            self._threads,
            self._portable,
        )
        return first if first < end else None
