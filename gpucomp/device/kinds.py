"""The kinds of job that a GPU can shorten. Plain compression, mostly host work, is not one."""

from typing import NamedTuple

LEAST_WORK = 16 << 20
"""The cpu back end is through a smaller job before CuPy has been imported."""


class WorkKind(NamedTuple):
    name: str
    bytes_per_thread: int
    """What a thread gets through in the second or two that a GPU takes to start. An estimate."""
    check: str
    """The check of `doctor` that times its kernels."""
    items: int = 1
    """Of that check, for each byte of the job."""


SEARCH = WorkKind("search", 128 << 20, "tree levels")
HAMMING = WorkKind("hamming", 512 << 20, "sub-block syndromes")
VECTORS = WorkKind("vectors", 512 << 20, "ball hashing", items=2)
KINDS = (SEARCH, HAMMING, VECTORS)
