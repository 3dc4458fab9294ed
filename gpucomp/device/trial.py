"""Runs a check on every back end, comparing results and timing them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from gpucomp.backends import Backend
from gpucomp.doctor import ball, host, inner, tree
from gpucomp.doctor.check import Check
from gpucomp.errors import BackendError

CHECKS = [*tree.CHECKS, *inner.CHECKS, *ball.CHECKS, *host.CHECKS]


@dataclass
class Trial:
    kernel: str
    unit: str
    per_second: dict[str, float] = field(default_factory=dict)
    """By back end, with the copies to and from a GPU included."""
    problems: dict[str, str] = field(default_factory=dict)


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
            except BackendError as error:
                trial.problems[name] = str(error).splitlines()[0]
                continue
            trial.per_second[name] = size / seconds
            if expected is None:
                expected = result
            elif not _same(result, expected):
                trial.problems[name] = f"disagrees with {names[0]} on {size:,} {check.unit}"
    for name in trial.problems:
        trial.per_second.pop(name, None)
    return trial


def _same(ours: Sequence[ArrayLike], theirs: Sequence[ArrayLike]) -> bool:
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
