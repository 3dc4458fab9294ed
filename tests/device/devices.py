"""The real cuda back end, on the emulator and on whatever GPU this machine has."""

import shutil
from pathlib import Path

import pytest

from gpucomp.device import Backend, probe
from gpucomp.device.gpu import Device, open_device
from tests.device.stand_in import Machine, cupy_on

SAMPLES = Path(__file__).parent / "kernels"


def require_emulator():
    if shutil.which("g++") is None:
        pytest.skip("the emulator needs g++")


def emulated_device(machine=None, number=0, **options):
    """A `Device` on `machine`, which afterwards tells what was launched and copied."""
    require_emulator()
    cupy = cupy_on(machine or Machine())
    return Device(cupy, probe.find_gpus(cupy)[number], **{"staging_bytes": 1 << 20, **options})


def emulated_backend(machine=None, **options):
    return Backend("cuda", device=emulated_device(machine, **options))


def real_device(**options):
    """A `Device` of its own on GPU 0. Skips the test only where there is no GPU."""
    if probe.driver_version() is None:
        pytest.skip("no GPU run: no NVIDIA driver was found")
    cupy = probe.load_cupy()
    try:
        probe.find_gpus(cupy)
    except probe.AbsentError:
        pytest.skip("no GPU run: no GPU is visible")
    return Device(cupy, open_device(0).gpu, **options)
