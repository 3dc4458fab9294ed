"""One kernel's part in `gpucomp doctor`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from gpucomp.backends import Backend

Job: TypeAlias = Callable[[Backend], Sequence[ArrayLike]]
"""Runs a kernel on fixed input, and returns everything that the back ends must agree on."""


@dataclass(frozen=True)
class Check:
    name: str
    unit: str  # what a size counts, in the plural
    small: int  # a size for numpy, against which every back end is checked
    large: int  # a size that keeps a GPU busy, at which it is checked against cpu
    prepare: Callable[[int], Job]  # makes seeded input of about the given size
    on_host: bool = False  # the cuda back end leaves this to the cpu's code
