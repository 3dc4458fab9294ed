"""Finding the driver, CuPy and the GPUs, and saying which of them is missing."""

from __future__ import annotations

import atexit
import ctypes
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpucomp.errors import BackendError, printable

# The kernels need independent thread scheduling, which came with compute capability 7.0.
OLDEST_ARCHITECTURE = 70
OLDEST_NVRTC = 12_000
# NVRTC 12.8 knows only some of the Blackwell GPUs, which start at compute capability 10.0.
_BLACKWELL, _BLACKWELL_NVRTC = 100, 12_090

_INSUFFICIENT_DRIVER = 35
_NO_DEVICE = 100
_CACHE_BYTES = 1 << 20  # room for every kernel, compiled for one GPU


class AbsentError(BackendError):
    """There is no driver, CuPy or GPU, as against one that is there and fails."""


@dataclass(frozen=True)
class Gpu:
    number: int
    name: str
    architecture: int  # 75 for compute capability 7.5
    multiprocessors: int
    memory_bytes: int
    identity: str  # tells this card from others of its model, so it is never shown


@cache
def driver_version() -> int | None:
    """The newest CUDA that the driver runs (12040 for 12.4), or None. Starts nothing."""
    version = ctypes.c_int()
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value or None


def dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def suitable_cuda(architecture: int = 75) -> int:
    """CUDA 13 needs a driver of its own age, and dropped the GPUs before compute capability 7.5."""
    return 12 if (driver_version() or 13000) < 13000 or architecture < 75 else 13


def unavailable(cause: str, *, absent: bool = False, architecture: int = 75) -> BackendError:
    """The error for a missing part, with the command that suits this driver and GPU."""
    from gpucomp.device import installation

    keeps_12 = absent and "cupy-cuda12x" in installation.wheels()  # it suits any driver
    cuda = 12 if keeps_12 else suitable_cuda(architecture)
    command = f'pip install ".[cuda{cuda}]"'
    # CuPy loads NVRTC through cuda-pathfinder, which takes the newest wheel, whatever the driver.
    if not absent and (others := installation.wheels_of_other_cuda(cuda)):
        command = f"pip uninstall -y {' '.join(others)} && {command}"
    return (AbsentError if absent else BackendError)(
        f"the cuda back end cannot run: {cause}.\n"
        f"It needs an NVIDIA GPU, its driver, and `{command}` in a gpucomp checkout."
    )


def summary(error: BaseException) -> str:
    """The line of a library's message that names the trouble."""
    lines = str(error.__cause__ or error).strip().splitlines() or [type(error).__name__]
    line = next((line for line in lines if "error" in line), lines[0])
    return printable(line.strip().rstrip("."))


def load_cupy() -> Any:
    """CuPy, imported only where there is a driver for it to talk to."""
    missing = []
    if driver_version() is None:
        missing.append("no NVIDIA driver was found")
    if "cupy" not in sys.modules and find_spec("cupy") is None:
        missing.append("CuPy is not installed")
    if missing:
        raise unavailable(" and ".join(missing), absent=True)
    ensure_kernel_cache()
    try:
        import cupy
    except (ImportError, OSError, RuntimeError) as error:
        raise unavailable(f"CuPy failed to load ({summary(error)})") from error
    return cupy


def ensure_kernel_cache() -> None:
    """CuPy fails without a cache folder, and a home may be read-only or over its quota."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache"))
    with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home
        folder = folder.expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as trial:  # permissions say nothing of a quota
            trial.write(bytes(_CACHE_BYTES))
        return
    try:
        temporary = os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="gpucomp-kernels-")
    except OSError as error:
        raise BackendError(
            "the cuda back end cannot run: there is no folder to compile its kernels in.\n"
            "Set TMPDIR to one that can be written."
        ) from error
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)


def find_gpus(cupy: Any) -> list[Gpu]:
    """Every visible GPU, of which there is at least one. Creates no context on any of them."""
    runtime = cupy.cuda.runtime
    try:
        found = [runtime.getDeviceProperties(n) for n in range(runtime.getDeviceCount())]
    except runtime.CUDARuntimeError as error:
        if error.status == _INSUFFICIENT_DRIVER:
            supported = dotted(driver_version() or 0)
            raise unavailable(f"the driver runs CUDA {supported}, too old for this CuPy") from error
        if error.status != _NO_DEVICE:
            raise unavailable(f"the driver did not start ({summary(error)})") from error
        found = []
    if not found:
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        setting = "" if visible is None else f" (CUDA_VISIBLE_DEVICES is '{printable(visible)}')"
        raise unavailable(f"no GPU is visible{setting}", absent=True)
    return [
        Gpu(
            number=number,
            name=printable(properties["name"].decode(errors="replace")),
            architecture=10 * properties["major"] + properties["minor"],
            multiprocessors=properties["multiProcessorCount"],
            memory_bytes=properties["totalGlobalMem"],
            # CuPy reads the UUID as a C string, which a zero cuts short or which runs on.
            identity=f"{properties['uuid'][:16].hex()} on bus {properties['pciBusID']}",
        )
        for number, properties in enumerate(found)
    ]


def nvrtc_version(cupy: Any) -> int:
    """That of the compiler which CuPy loads, in the form of `driver_version`."""
    try:
        major, minor = cupy.cuda.nvrtc.getVersion()
    except (OSError, RuntimeError) as error:
        raise unavailable(f"the NVRTC compiler failed to load ({summary(error)})") from error
    return int(1000 * major + 10 * minor)


def require_compiler(cupy: Any, gpu: Gpu) -> None:
    """Check that NVRTC is installed, and makes code that this driver and `gpu` can run."""
    if clash := _clash(cupy, gpu):
        raise unavailable(clash, architecture=gpu.architecture)


def _clash(cupy: Any, gpu: Gpu) -> str | None:
    version, driver = nvrtc_version(cupy), driver_version() or 0
    nvrtc = f"NVRTC {dotted(version)}"
    has = f"GPU {gpu.number} ({gpu.name}) has compute capability {gpu.architecture / 10}"
    # CuPy has NVRTC make machine code, which any driver of the same major version loads.
    if version // 1000 > driver // 1000:
        return f"CuPy loaded {nvrtc}, whose code a driver for CUDA {dotted(driver)} rejects"
    if version < (needed := _BLACKWELL_NVRTC if gpu.architecture >= _BLACKWELL else OLDEST_NVRTC):
        return f"{has} and needs NVRTC {dotted(needed)} or later, but CuPy loaded {nvrtc}"
    known = cupy.cuda.nvrtc.getSupportedArchs()
    if gpu.architecture < OLDEST_ARCHITECTURE:
        return f"{has}, and the kernels need {OLDEST_ARCHITECTURE / 10}"
    if gpu.architecture < min(known):
        return f"{has}, and {nvrtc} needs {min(known) / 10}"
    if gpu.architecture // 10 not in {each // 10 for each in known}:
        return f"{has}, which is newer than {nvrtc}"
    return None


def usable_gpus() -> list[Gpu]:
    usable = []
    with suppress(BackendError):
        cupy = load_cupy()
        for gpu in find_gpus(cupy):
            with suppress(BackendError):
                require_compiler(cupy, gpu)
                usable.append(gpu)
    return usable
