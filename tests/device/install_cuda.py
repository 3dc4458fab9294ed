"""Installs what the compile tests and the GPU tests need, unless CuPy is there already.

    python -m tests.device.install_cuda

An extra cannot do this, because the version of CUDA depends on the machine's driver.
"""

import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

from gpucomp.device import probe

CUPY_VERSION = "14.2.0"  # the compile tests reach into CuPy's private API


def requirements():
    if sys.platform != "linux" or find_spec("cupy"):
        return []
    cuda = probe.suitable_cuda()
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    return [*project["optional-dependencies"][f"cuda{cuda}"], f"cupy-cuda{cuda}x=={CUPY_VERSION}"]


if __name__ == "__main__" and (wanted := requirements()):
    sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *wanted]))
