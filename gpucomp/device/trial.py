"""A kernel's check, as `doctor` and a GPU's self-test run it: on several back ends, compared."""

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
    shortages: dict[str, Exception] = field(default_factory=dict)
    """The problems that are only a lack of memory, and so no evidence against the back end."""

    def compare(self, check: Check, size: int, backends: Mapping[str, Backend]) -> None:
        """Run the check on each back end, time it, and hold it to the first one's results."""
        job, expected, first = check.prepare(size), None, next(iter(backends))
        for name, backend in backends.items():
            self.per_second.pop(name, None)
            try:
                start = perf_counter()
                result = job(backend)
                seconds = perf_counter() - start
            except Exception as error:
                if backend.name != "cuda":
                    raise
                self.problems[name] = _cause_of(error)
                if isinstance(error, DeviceMemoryError | MemoryError):
                    self.shortages[name] = error
                continue
            expected = result if expected is None else expected
            if len(result) == len(expected) and all(map(np.array_equal, result, expected)):
                self.per_second[name] = size / seconds
            else:
                self.problems[name] = f"disagrees with {first} on {size:,} {check.unit}"


def run(check: Check, backends: Mapping[str, Backend]) -> Trial:
    """All are held to numpy on the small input, which also compiles the kernels.

    On the large one, which would take numpy too long, the GPUs are held to cpu.
    """
    trial = Trial(check.name, check.unit)
    running = {name: each for name, each in backends.items() if not (check.on_host and each.device)}
    trial.compare(check, check.small, running)
    if sound := {name: running[name] for name in trial.per_second if name != "numpy"}:
        trial.compare(check, check.large, sound)
    return trial


def _cause_of(error: Exception) -> str:
    """In one line. A GPU's wrong results can raise any error in the code that reads them."""
    if isinstance(error, BackendError):
        return first_line(error).rstrip(".")
    return f"{type(error).__name__}: {probe.summary(error)}"
