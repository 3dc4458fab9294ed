"""Constructions 1, 2 and 3 of Cassuto and Ziv's paper, and its rate bounds.

A vector is a string of 0s and 1s. docs/internals/paper.md is the manual.

    >>> from gpucomp import vectors
    >>> references = vectors.ReferenceSet(["0" * 32, "0" * 31 + "1", "1" * 32])
    >>> code = vectors.encode("1" + "0" * 31, "2/32", construction=1, references=references)
    >>> len(code.bits)
    16
    >>> vectors.decode(code, "0" * 31 + "1")
    '10000000000000000000000000000000'
"""

from gpucomp.vectors.archive import Code
from gpucomp.vectors.bounds import Rates, rates
from gpucomp.vectors.codec import decode, encode
from gpucomp.vectors.counting import ball_size
from gpucomp.vectors.geometry import ReferenceSet, rank, unrank
from gpucomp.vectors.text import read_vectors

__all__ = [
    "Code",
    "Rates",
    "ReferenceSet",
    "ball_size",
    "decode",
    "encode",
    "rank",
    "rates",
    "read_vectors",
    "unrank",
]
