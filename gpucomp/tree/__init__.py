"""The `tree` scheme: Construction 5 with an inner decoder that follows indels and strands."""

from gpucomp.schemes.tree.codec import Supply, decode, encode, measure
from gpucomp.schemes.tree.planner import (
    DEFAULT_DISTANCE,
    DEFAULT_NOVEL,
    Allowance,
    Shape,
    calibrate,
    plan,
)
from gpucomp.schemes.tree.reference import Reference
from gpucomp.schemes.tree.shortfall import Shortfall

__all__ = [
    "DEFAULT_DISTANCE",
    "DEFAULT_NOVEL",
    "Allowance",
    "Reference",
    "Shape",
    "Shortfall",
    "Supply",
    "calibrate",
    "decode",
    "encode",
    "measure",
    "plan",
]
