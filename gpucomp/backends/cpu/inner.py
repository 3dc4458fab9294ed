"""The inner codes on the host."""

from gpucomp.backends.numpy.inner import NumpyInner


class CpuInner(NumpyInner):
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._portable = portable
