"""The size from which a job repays starting a GPU: as `doctor` measured it, or else an estimate."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from gpucomp.device import cache, installation, probe
from gpucomp.device.kinds import LEAST_WORK, WorkKind

# Between kernels one thread works alone, so more threads than this are taken to add nothing.
_MOST_THREADS = 8
_FRESH_SECONDS = 90 * 86_400


class Measurement(NamedTuple):
    """Of one GPU against the cpu back end."""

    start_seconds: float
    threads: int
    costs: dict[str, tuple[float, float]]
    """By kind of job, the seconds that its kernels take for a byte: on the cpu, and on the GPU."""


def threshold(kind: WorkKind, threads: int, measurement: Measurement | None = None) -> float:
    """In bytes of original. It is infinite if the GPU is no faster."""
    threads = min(threads, _MOST_THREADS)
    if measurement is None or kind.name not in measurement.costs:
        return kind.bytes_per_thread * threads
    on_cpu, on_gpu = measurement.costs[kind.name]
    saved = on_cpu * min(measurement.threads, _MOST_THREADS) / threads - on_gpu
    return max(measurement.start_seconds / saved, LEAST_WORK) if saved > 0 else math.inf


def recall() -> dict[str, Measurement]:
    """This machine's measurements, by model of GPU, without those that are stale or damaged."""
    return {name: measurement for name, (_, measurement) in _read().items()}


def keep(measurements: Mapping[str, Measurement]) -> Path | None:
    """Add to this machine's file, and give its path; or None if it cannot be written."""
    entries = _read() | {name: (time.time(), each) for name, each in measurements.items()}
    gpus = {name: {"time": when, **each._asdict()} for name, (when, each) in entries.items()}
    return cache.write(_name(), {"gpus": gpus})


def _read() -> dict[str, tuple[float, Measurement]]:
    entries = {}
    try:
        for name, entry in cache.read(_name())["gpus"].items():
            costs = {kind: (_positive(a), _positive(b)) for kind, (a, b) in entry["costs"].items()}
            start, threads = _positive(entry["start_seconds"]), _positive(entry["threads"])
            if abs(time.time() - entry["time"]) < _FRESH_SECONDS:
                entries[name] = entry["time"], Measurement(start, math.ceil(threads), costs)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return {}
    return entries


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError("not a measurement")
    return float(value)


def _name() -> str:
    hardware = installation.processor(), os.cpu_count(), installation.gpu_models()
    software = probe.driver_version(), installation.wheels(), installation.build()
    return cache.name_of("break-even", hardware, software)
