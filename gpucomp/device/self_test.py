"""A GPU does no work until each of its kernels has given the cpu back end's bytes.

The verdict is remembered for that card, driver, compiler and build of gpucomp.
"""

import threading
from importlib import import_module

from gpucomp.device import Backend, cache, installation, probe, trial
from gpucomp.errors import BackendError, printable

# The schemes lie above this package, so they are found by name, as their kernels are.
_SCHEMES = ("gpucomp.tree", "gpucomp.hamming", "gpucomp.vectors")

PASSED = "passed"
"""Any other verdict names the fault."""

_testing = threading.Lock()
_unwritten: dict[str, str] = {}  # verdicts that the cache could not take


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
            verdict = _test(backend)
            # Meanwhile another process may have seen it fail, and a pass does not undo that.
            if verdict == PASSED:
                verdict = _recall(gpu) or PASSED
            remember(gpu, verdict)
    if verdict != PASSED:
        raise SelfTestError(
            f"GPU {gpu.number} ({gpu.name}) failed its self-test: {printable(verdict)}.\n"
            "`gpucomp doctor` tests it again, and --backend cpu gives the same bytes without it."
        )


def has_failed(gpu: probe.Gpu) -> bool:
    """Whether it is known to. This does not start the GPU."""
    return _recall(gpu) not in ("", PASSED)


def remember(gpu: probe.Gpu, verdict: str) -> None:
    _unwritten.pop(name := _name(gpu), None)
    if cache.write(name, {"gpu": gpu.name, "verdict": verdict}) is None:
        _unwritten[name] = verdict


def _recall(gpu: probe.Gpu) -> str:
    """It is empty if there is none."""
    verdict = _unwritten.get(name := _name(gpu)) or cache.read(name).get("verdict")
    return verdict if isinstance(verdict, str) else ""


def _device_checks() -> list[trial.Check]:
    return [check for check in checks() if not check.on_host]


def _test(backend: Backend) -> str:
    """The verdict. A lack of memory is raised instead, since it says nothing of the arithmetic."""
    backends = {"the CPU": Backend("cpu", backend.threads), "gpu": backend}
    for check in _device_checks():
        result = trial.Trial(check.name, check.unit)
        result.compare(check, check.small, backends)
        if result.shortages:
            raise result.shortages["gpu"]
        if result.problems:
            return f"the check '{check.name}' says: {result.problems['gpu']}"
    return PASSED


def _name(gpu: probe.Gpu) -> str:
    card = gpu.identity, gpu.name
    driver = probe.driver_version(), installation.driver_release()
    compiler = probe.nvrtc_version(probe.load_cupy()), installation.wheels()
    return cache.name_of("self-test", card, driver, compiler, installation.build())
