"""The kernels behind every scheme, three times over: numpy, cpu and cuda."""

from gpucomp.backends.protocol.backend import Backend

__all__ = ["Backend"]
