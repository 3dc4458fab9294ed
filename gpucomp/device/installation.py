"""What a machine has installed. Nothing here imports CuPy or starts the driver."""

import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from blake3 import blake3

_DRIVER = Path("/proc/driver/nvidia")
_WHEEL = re.compile(
    r"(cupy(?:_cuda\d+x)?|nvidia_cuda_(?:nvrtc|runtime)(?:_cu\d+)?)-(.+)\.dist-info", re.IGNORECASE
)


def wheels() -> dict[str, str]:
    """The versions of CuPy's and NVIDIA's packages. importlib.metadata is too slow to import."""
    found: dict[str, str] = {}
    for folder in filter(None, sys.path):
        with suppress(OSError):
            for match in filter(None, map(_WHEEL.fullmatch, os.listdir(folder))):
                found.setdefault(match[1].lower().replace("_", "-"), match[2])
    return dict(sorted(found.items()))


def wheels_of_other_cuda(major: int) -> list[str]:
    """What must be removed before the packages for CUDA `major` can be relied on."""

    def cuda_of(name: str, version: str) -> str:
        match = re.search(r"cuda(\d+)x$", name) or re.match(r"(\d+)", version)
        return match[1] if match and name != "cupy" else str(major)

    installed = wheels()
    others = {name for name, version in installed.items() if cuda_of(name, version) != str(major)}
    if any(name.startswith("cupy") for name in others):
        # CuPy's builds share their files, so removing one breaks the other.
        others |= {name for name in installed if name.startswith("cupy")}
    return sorted(others)


def driver_release() -> str | None:
    """Such as 550.54.15. Many releases run the same version of CUDA."""
    return _first(r"NVRM version:.*? (\d+\.[\d.]+)", _DRIVER / "version")


def gpu_models() -> list[str]:
    files = _DRIVER.glob("gpus/*/information")
    return sorted({_first(r"^Model:\s*(.*)", file) or "" for file in files})


def processor() -> str:
    return _first(r"^model name\s*:\s*(.*)", Path("/proc/cpuinfo")) or platform.machine()


@cache
def build() -> str:
    """A digest of gpucomp's sources. Unlike its version, this changes with every edit."""
    from gpucomp.device.sources import FOLDER

    digest = blake3()
    for folder, pattern in [(Path(__file__).parents[1], "*.py"), (FOLDER, "*.cu*")]:
        for path in sorted(folder.rglob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest(8)


def _first(pattern: str, path: Path) -> str | None:
    with suppress(OSError):
        if match := re.search(pattern, path.read_text(errors="replace"), re.MULTILINE):
            return match[1]
    return None
