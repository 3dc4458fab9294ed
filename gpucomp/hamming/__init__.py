"""Constructions 4 and 5: decoding is certain from any reference within a Hamming distance.

docs/internals/paper.md has the proof and the format.
"""

from gpucomp.hamming.engine import decode, encode
from gpucomp.hamming.layout import Plan
from gpucomp.hamming.planner import plan

__all__ = ["Plan", "decode", "encode", "plan"]
