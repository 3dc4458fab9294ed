"""The `tree` scheme: Construction 5 with an inner decoder that follows indels and strands."""

from gpucomp.tree.codec import Supply, decode, encode, measure
from gpucomp.tree.planner import (
    DEFAULT_DISTANCE,
    DEFAULT_NOVEL,
    Allowance,
    Shape,
    calibrate,
    plan,
)
from gpucomp.tree.rules.shortfall import Shortfall
from gpucomp.tree.strands import Strands

__all__ = [
    "DEFAULT_DISTANCE",
    "DEFAULT_NOVEL",
    "Allowance",
    "Shape",
    "Shortfall",
    "Strands",
    "Supply",
    "calibrate",
    "decode",
    "encode",
    "measure",
    "plan",
]
