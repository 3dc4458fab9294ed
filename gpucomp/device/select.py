"""Which back end runs a job, and how much of the machine it may use."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

from gpucomp.device import Backend
from gpucomp.errors import BackendError, UsageError, printable

NAMES = ("auto", "cuda", "cpu", "numpy")

# Importing CuPy and starting a device take a second or two, in which one thread of the cpu back
# end gets through about this much input. An estimate: it has not been measured on a GPU.
GPU_WORTH_BYTES_PER_THREAD = 512 << 20


def choose_backend(
    name: str = "auto", *, threads: int | None = None, device: int | None = None, work: int = 0
) -> Backend:
    """The back end called `name`, for a job of `work` bytes.

    `auto` takes a usable GPU when the job repays starting it, else cpu, else numpy. Asking for
    cuda, by name or by giving a device, never falls back: it raises `BackendError` with the cause.
    """
    if name not in NAMES:
        raise UsageError(f"unknown back end '{printable(name)}': choose from {', '.join(NAMES)}")
    if threads is None:
        threads = usable_cpus()
    if threads < 1:
        raise UsageError(f"the number of threads must be at least 1, not {threads}")
    if device is not None and name in ("cpu", "numpy"):
        raise UsageError(f"a device was given, but the {name} back end uses no GPU")

    if name == "numpy":
        return Backend("numpy")
    if not _compiled():
        if name == "auto" and device is None:
            return Backend("numpy")
        raise BackendError(
            "gpucomp's compiled modules are missing, so only the numpy back end can run.\n"
            "Build them with `pip install .` in a checkout."
        )
    if name == "cuda" or device is not None:
        return _cuda(device or 0, threads)
    if name == "auto" and work >= threads * GPU_WORTH_BYTES_PER_THREAD:
        for number in visible_gpus():
            with suppress(BackendError):
                return _cuda(number, threads)
    return _cpu(threads)


def visible_gpus() -> list[int]:
    """The numbers of the usable GPUs, counted within CUDA_VISIBLE_DEVICES."""
    from gpucomp.device.probe import usable_devices

    return usable_devices()


def usable_cpus() -> int:
    """The cores this process may use: its affinity, capped by its control group's CPU quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min([cores, *(math.ceil(quota) for quota in _cpu_quotas(Path("/")))])


def _cpu_quotas(root: Path) -> Iterator[float]:
    """The quota, in cores, of each control group from this process's own up to the top."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 names no controller. A container may see its own group mounted as the top.
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = PurePosixPath(path.lstrip("/"))
        for ancestor in [group, *group.parents]:
            folder = root / "sys/fs/cgroup" / ("cpu" if controllers else "") / ancestor
            with suppress(OSError, ValueError):  # no such group, or a quota of "max"
                text = " ".join((folder / file).read_text() for file in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period


@cache
def _compiled() -> bool:
    return find_spec("gpucomp._native.outer") is not None


@cache
def _cpu(threads: int) -> Backend:
    return Backend("cpu", threads)


@cache
def _cuda(device: int, threads: int) -> Backend:
    from gpucomp.device.gpu import open_device

    return Backend("cuda", threads, device=open_device(device))
