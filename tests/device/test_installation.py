"""What is installed, and the advice when the compiler does not suit the driver or the GPU."""

import sys
import tomllib
from pathlib import Path

import pytest

from gpucomp.device import installation, probe
from gpucomp.device.select import choose_backend
from gpucomp.errors import BackendError
from tests.device import install_cuda
from tests.device.devices import real_device
from tests.device.test_select import raising

CUDA_12 = ["cupy_cuda12x-14.2.0", "nvidia_cuda_nvrtc_cu12-12.9.86"]
NVRTC_13 = ["nvidia_cuda_nvrtc-13.5.79", "nvidia_cuda_runtime-13.5.76"]


@pytest.fixture
def install(monkeypatch, tmp_path):
    def install(wheels):
        for wheel in wheels:
            (tmp_path / f"{wheel}.dist-info").mkdir()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "path", [str(tmp_path)])
            found = installation.wheels()
        monkeypatch.setattr(installation, "wheels", lambda: found)

    return install


@pytest.mark.parametrize(
    ("driver", "nvrtc", "architecture", "wheels", "clash", "command"),
    [
        (
            *(12040, (13, 5), 80, CUDA_12 + NVRTC_13),
            "NVRTC 13.5, whose code a driver for CUDA 12.4 rejects",
            'pip uninstall -y nvidia-cuda-nvrtc nvidia-cuda-runtime && pip install ".[cuda12]"',
        ),
        (
            *(12040, (13, 5), 80, [*CUDA_12, "cupy_cuda13x-14.2.0"]),
            "rejects",
            'pip uninstall -y cupy-cuda12x cupy-cuda13x && pip install ".[cuda12]"',
        ),
        (
            *(13000, (13, 5), 70, CUDA_12 + NVRTC_13),
            "capability 7.0, and NVRTC 13.5 needs 7.5",
            'pip uninstall -y nvidia-cuda-nvrtc nvidia-cuda-runtime && pip install ".[cuda12]"',
        ),
        (12080, (12, 8), 120, CUDA_12, "needs NVRTC 12.9 or later", 'pip install ".[cuda12]"'),
        (12080, (11, 8), 80, [], "needs NVRTC 12.0 or later", 'pip install ".[cuda12]"'),
        (
            *(13000, (12, 9), 110, CUDA_12),
            "newer than NVRTC 12.9",
            'pip uninstall -y cupy-cuda12x nvidia-cuda-nvrtc-cu12 && pip install ".[cuda13]"',
        ),
    ],
)
def test_a_clash_is_named_with_the_command_that_mends_it(
    machine, monkeypatch, install, driver, nvrtc, architecture, wheels, clash, command
):
    install(wheels)
    monkeypatch.setattr(probe, "driver_version", lambda: driver)
    machine.nvrtc, machine.architecture = nvrtc, architecture
    with pytest.raises(BackendError) as refusal:
        choose_backend("cuda")
    assert clash in str(refusal.value)
    assert f"`{command}`" in str(refusal.value)
    assert choose_backend(work=1 << 40).name == "cpu"
    assert not machine.contexts


@pytest.mark.parametrize(
    ("driver", "nvrtc", "architecture"),
    [(12000, (12, 9), 70), (13000, (12, 4), 86), (12080, (12, 9), 120), (13000, (13, 5), 121)],
)
def test_versions_that_go_together(machine, monkeypatch, driver, nvrtc, architecture):
    monkeypatch.setattr(probe, "driver_version", lambda: driver)
    machine.nvrtc, machine.architecture = nvrtc, architecture
    assert choose_backend("cuda").name == "cuda"


def test_a_missing_gpu_is_no_reason_to_install_a_second_cupy(machine, install):
    install(CUDA_12)
    machine.gpus = 0
    with pytest.raises(BackendError, match=r'`pip install "\.\[cuda12\]"`'):
        choose_backend("cuda")


def test_the_drivers_own_files_are_read(monkeypatch, tmp_path):
    monkeypatch.setattr(installation, "_DRIVER", tmp_path)
    assert (installation.driver_release(), installation.gpu_models()) == (None, [])
    (tmp_path / "version").write_text(
        "NVRM version: NVIDIA UNIX Open Kernel Module for x86_64  580.82.07  Release Build  (a@b)\n"
        "GCC version:  gcc version 13.3.0\n"
    )
    for bus in "ab":
        (tmp_path / "gpus" / bus).mkdir(parents=True)
        (tmp_path / "gpus" / bus / "information").write_text("Model: \t\t Tesla T4\nIRQ: \t 33\n")
    assert (installation.driver_release(), installation.gpu_models()) == ("580.82.07", ["Tesla T4"])


def test_device_tests_skip_only_where_there_is_no_device(machine):
    sys.modules["cupy"].RawKernel = raising(RuntimeError("a broken compiler"))
    with pytest.raises((BackendError, pytest.skip.Exception)) as outcome:
        real_device()
    assert outcome.type is BackendError
    machine.gpus = 0
    with pytest.raises(pytest.skip.Exception, match="no GPU is visible"):
        real_device()


@pytest.mark.skipif(sys.platform != "linux", reason="CuPy is installed only on Linux")
def test_the_tests_get_the_cuda_that_suits_the_driver(monkeypatch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert not [each for each in project["optional-dependencies"]["test"] if "cuda" in each]
    monkeypatch.setattr(probe, "driver_version", lambda: 12040)
    monkeypatch.setattr(install_cuda, "find_spec", lambda name: None)
    assert all("cu12" in each or "cuda12" in each for each in install_cuda.requirements())
    assert "nvidia-cuda-nvrtc-cu12>=12.9" in install_cuda.requirements()
    monkeypatch.setattr(install_cuda, "find_spec", lambda name: object())
    assert install_cuda.requirements() == []
