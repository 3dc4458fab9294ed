"""The outer code's kernels on the host."""

from gpucomp.backends.numpy.outer import NumpyOuter


class CpuOuter(NumpyOuter):
    def __init__(self, threads: int, portable: bool) -> None:
        self.threads = threads
        self.portable = portable
