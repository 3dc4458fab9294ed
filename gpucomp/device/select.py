"""Which back end runs a job, and how much of the machine it may use."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

from gpucomp.device import Backend
from gpucomp.device.kinds import LEAST_WORK, SEARCH, WorkKind
from gpucomp.errors import BackendError, UsageError, first_line, printable
from gpucomp.progress import Notify, quiet

NAMES = ("auto", "cuda", "cpu", "numpy")

_V1_LIMITS = {"cpu": ["cfs_quota_us", "cfs_period_us"], "memory": ["limit_in_bytes"]}


def choose_backend(
    name: str = "auto",
    *,
    threads: int | None = None,
    device: int | None = None,
    work: int = 0,
    kind: WorkKind = SEARCH,
    notify: Notify = quiet,
) -> Backend:
    """The back end called `name`, for a job of this kind on `work` bytes of original.

    `auto` takes a usable GPU when the job repays starting it, else cpu, else numpy. Asking for
    cuda, by name or by giving a device, never falls back: it raises `BackendError` with the cause.
    Either way a GPU must have passed its self-test. `notify` hears when `auto` sees one fail.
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
    if device is not None:
        return _trusted(device, threads)
    if name == "cuda":
        return replace(_trusted(0, threads), may_spread=True)
    if name == "auto" and may_repay_gpu(kind, work, threads):
        from gpucomp.device.self_test import SelfTestError

        for number in repaying_gpus(kind, work, threads):
            try:
                return _trusted(number, threads)
            except SelfTestError as error:
                notify(f"{first_line(error)} It will not be used.")
            except BackendError:
                continue
    return _cpu(threads)


def may_repay_gpu(kind: WorkKind, work: int, threads: int) -> bool:
    """Whether it is worth importing CuPy to look at the GPUs, after which a fork is not safe."""
    if work < LEAST_WORK or not has_driver():
        return False
    from gpucomp.device import break_even

    known: list[break_even.Measurement | None] = [*break_even.recall().values()]
    return any(work >= break_even.threshold(kind, threads, each) for each in known or [None])


def repaying_gpus(kind: WorkKind, work: int, threads: int) -> list[int]:
    """The numbers of the usable GPUs that repay their start, less those known to be faulty."""
    from gpucomp.device import break_even, probe, self_test

    known = break_even.recall()
    return [
        gpu.number
        for gpu in probe.usable_gpus()
        if work >= break_even.threshold(kind, threads, known.get(gpu.name))
        and not self_test.has_failed(gpu)
    ]


def has_driver() -> bool:
    from gpucomp.device.probe import driver_version

    return driver_version() is not None


def visible_gpus() -> list[int]:
    """The numbers of the usable GPUs, counted within CUDA_VISIBLE_DEVICES."""
    from gpucomp.device.probe import usable_gpus

    return [gpu.number for gpu in usable_gpus()]


def spread(backend: Backend, most: int) -> list[Backend]:
    """This cuda back end and, unless its GPU was named, one on each other GPU, up to `most`."""
    assert backend.device
    own = backend.device.gpu.number
    others = [each for each in visible_gpus() if each != own] if backend.may_spread else []
    return [backend, *(_trusted(each, backend.threads) for each in others[: max(most - 1, 0)])]


def usable_cpus() -> int:
    """The cores this process may use: its affinity, capped by its control group's CPU quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min([cores, *map(math.ceil, _group_limits("cpu", Path("/")))])


def usable_memory(root: Path = Path("/")) -> int:
    """The machine's memory in bytes, capped by this process's control group."""
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return int(min([machine, *_group_limits("memory", root)]))


def _group_limits(controller: str, root: Path) -> Iterator[float]:
    """The limit, in cores or bytes, of each control group from this process's own to the top.

    psutil reads no control groups. loky reads only the top one's CPU quota, and so would miss a
    Slurm job's.
    """
    memberships = ""
    with suppress(OSError):
        memberships = (root / "proc/self/cgroup").read_text()
    for names, path in re.findall(r"^\d+:([^:]*):/(.*)$", memberships, re.MULTILINE):
        if names and controller not in names.split(","):
            continue
        # Version 1 has a tree for each controller, and version 2 has one tree, with no name.
        tree, files = (controller, _V1_LIMITS[controller]) if names else ("", ["max"])
        for group in [path, *PurePosixPath(path).parents]:
            folder = root / "sys/fs/cgroup" / tree / group
            with suppress(OSError, ValueError):  # not mounted here, or a limit of "max"
                text = " ".join((folder / f"{controller}.{file}").read_text() for file in files)
                limit, *period = map(int, text.split())
                if limit > 0:
                    yield limit / math.prod(period)


@cache
def _compiled() -> bool:
    return find_spec("gpucomp._native.outer") is not None


@cache
def _cpu(threads: int) -> Backend:
    return Backend("cpu", threads)


def _trusted(device: int, threads: int) -> Backend:
    from gpucomp.device.self_test import require_pass

    require_pass(backend := untested_cuda(device, threads))
    return backend


@cache
def untested_cuda(device: int, threads: int) -> Backend:
    """The cuda back end whatever its self-test said, for `doctor`."""
    from gpucomp.device.gpu import open_device

    return Backend("cuda", threads, device=open_device(device))
