"""A GPU does no work until each of its kernels has given the cpu back end's bytes.

The verdict is remembered for that card, driver, compiler and build of gpucomp.
"""

import threading
from importlib import import_module
from typing import Any

from gpucomp.device import Backend, cache, installation, probe, trial
from gpucomp.device.gpu import DeviceMemoryError
from gpucomp.errors import BackendError, printable

# The schemes lie above this package, so they are found by name, as their kernels are.
_SCHEMES = ("gpucomp.tree", "gpucomp.hamming", "gpucomp.vectors")

_testing = threading.Lock()
_unwritten: dict[str, dict[str, Any]] = {}  # verdicts that the cache could not take


class SelfTestError(BackendError):
    """The GPU gave a wrong result or failed in a kernel, now or in an earlier run."""


def checks() -> list[trial.Check]:
    """Those of every scheme."""
    return [check for name in _SCHEMES for check in import_module(f"{name}.checks").CHECKS]


def require_pass(backend: Backend) -> None:
    """Test this cuda back end, unless its verdict is known. Raises `SelfTestError`."""
    assert backend.device
    gpu = backend.device.gpu
    with _testing:
        if not (verdict := _recall(gpu)):
            fault = _first_fault(backend)
            # Meanwhile another process may have seen it fail, and a pass does not undo that.
            verdict = _recall(gpu)
            if fault or not verdict:
                verdict = remember(gpu, fault)
    if not verdict["passed"]:
        raise SelfTestError(
            f"GPU {gpu.number} ({gpu.name}) failed its self-test: {printable(verdict['fault'])}.\n"
            "`gpucomp doctor` tests it again, and --backend cpu gives the same bytes without it."
        )


def has_failed(gpu: probe.Gpu) -> bool:
    """Whether it is known to. This does not start the GPU."""
    return _recall(gpu).get("passed") is False


def remember(gpu: probe.Gpu, fault: str | None) -> dict[str, Any]:
    """Replace the verdict: with a pass, unless there is a `fault`."""
    name, verdict = _name(gpu), {"gpu": gpu.name, "passed": not fault, "fault": fault or ""}
    _unwritten.pop(name, None)
    if cache.write(name, verdict) is None:
        _unwritten[name] = verdict
    return verdict


def _recall(gpu: probe.Gpu) -> dict[str, Any]:
    name = _name(gpu)
    verdict = _unwritten.get(name) or cache.read(name)
    is_whole = isinstance(verdict.get("passed"), bool) and isinstance(verdict.get("fault"), str)
    return verdict if is_whole else {}


def _device_checks() -> list[trial.Check]:
    return [check for check in checks() if not check.on_host]


def _first_fault(backend: Backend) -> str | None:
    """A lack of memory is raised instead, since it says nothing of the GPU's arithmetic."""
    cpu = Backend("cpu", backend.threads)
    for check in _device_checks():
        job = check.prepare(check.small)
        expected = job(cpu)
        try:
            if not trial.agree(job(backend), expected):
                return f"the check '{check.name}' disagrees with the CPU"
        except (DeviceMemoryError, MemoryError):
            raise
        except Exception as error:
            return f"in the check '{check.name}', {trial.cause_of(error)}"
    return None


def _name(gpu: probe.Gpu) -> str:
    card = gpu.identity, gpu.name
    driver = probe.driver_version(), installation.driver_release()
    compiler = probe.nvrtc_version(probe.load_cupy()), installation.wheels()
    return cache.name_of("self-test", card, driver, compiler, installation.build())
