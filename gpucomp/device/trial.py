"""A kernel's part in `gpucomp doctor`: run on every back end, compared and timed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gpucomp.arrays import Words
from gpucomp.device import Backend, probe
from gpucomp.device.gpu import DeviceMemoryError
from gpucomp.errors import BackendError, first_line

Exercise: TypeAlias = Callable[[Backend], Sequence[ArrayLike]]
"""Runs a kernel on fixed input, and returns everything that the back ends must agree on."""


@dataclass(frozen=True)
class Check:
    name: str
    unit: str  # what a size counts, in the plural
    small: int  # a size for numpy, against which every back end is checked
    large: int  # a size that keeps a GPU busy, at which it is checked against cpu
    prepare: Callable[[int], Exercise]  # makes seeded input of about the given size
    on_host: bool = False  # the cuda back end leaves this to the cpu's code


def random_words(count: int, seed: int = 0) -> Words:
    return np.random.default_rng(seed).integers(0, 2**32, count, dtype=np.uint32)


@dataclass
class Trial:
    kernel: str
    unit: str
    per_second: dict[str, float] = field(default_factory=dict)
    """By back end, with the copies to and from a GPU included."""
    problems: dict[str, str] = field(default_factory=dict)
    short_of_memory: set[str] = field(default_factory=set)
    """The back ends whose problem is only that, and so is no evidence against them."""


def run(check: Check, backends: Mapping[str, Backend]) -> Trial:
    """All are held to numpy on the small input, which also compiles the kernels.

    On the large one, which would take numpy too long, the GPUs are held to cpu.
    """
    trial = Trial(check.name, check.unit)
    names = [name for name in backends if not (check.on_host and backends[name].name == "cuda")]
    for size, skipped in [(check.small, None), (check.large, "numpy")]:
        names = [name for name in names if name != skipped and name not in trial.problems]
        if not names:
            break
        job, expected = check.prepare(size), None
        for name in names:
            try:
                start = perf_counter()
                result = job(backends[name])
                seconds = perf_counter() - start
            except Exception as error:
                if backends[name].name != "cuda" and not isinstance(error, BackendError):
                    raise
                trial.problems[name] = cause_of(error)
                if isinstance(error, DeviceMemoryError | MemoryError):
                    trial.short_of_memory.add(name)
                continue
            trial.per_second[name] = size / seconds
            if expected is None:
                expected = result
            elif not agree(result, expected):
                trial.problems[name] = f"disagrees with {names[0]} on {size:,} {check.unit}"
    for name in trial.problems:
        trial.per_second.pop(name, None)
    return trial


def cause_of(error: Exception) -> str:
    """In one line. A GPU's wrong results can raise any error in the code that reads them."""
    if isinstance(error, BackendError):
        return first_line(error).rstrip(".")
    return f"{type(error).__name__}: {probe.summary(error)}"


def agree(ours: Sequence[ArrayLike], theirs: Sequence[ArrayLike]) -> bool:
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
