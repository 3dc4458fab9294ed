"""`gpucomp doctor`, with no GPU and with emulated ones."""

import itertools
import json
import os
import platform
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest
from typer.testing import CliRunner

from gpucomp.cli.app import app_for
from gpucomp.device import break_even, probe, sources, trial
from gpucomp.device.kinds import KINDS
from gpucomp.device.select import choose_backend, usable_cpus
from gpucomp.doctor import machine as doctor
from gpucomp.errors import BackendError, DataError, UsageError
from gpucomp.tree.backends.on_cpu import CpuTree
from gpucomp.tree.backends.on_cuda import CudaTree
from tests.device.stand_in import CUDARuntimeError

CHECKS = [replace(check, large=check.small) for check in doctor.CHECKS]


def run_doctor(*arguments):
    return CliRunner().invoke(app_for(["doctor"]), ["doctor", *arguments], catch_exceptions=False)


@pytest.fixture
def one_check(monkeypatch):
    monkeypatch.setattr(doctor, "CHECKS", [replace(CHECKS[0], small=1 << 16, large=1 << 17)])


@pytest.fixture
def no_driver(monkeypatch):
    monkeypatch.setattr(probe, "driver_version", lambda: None)


def test_it_launches_every_kernel(machine, monkeypatch):
    monkeypatch.setattr(doctor, "CHECKS", CHECKS)
    result = run_doctor("--device", "1", "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"]) == (0, True)
    assert set(machine.launches) == set(sources.kernels())
    assert machine.contexts == {1}
    for check, kernel in zip(CHECKS, report["kernels"], strict=True):
        assert list(kernel["per_second"]) == ["numpy", "cpu", "gpu 1"][: 2 if check.on_host else 3]
    assert set(break_even.recall()["Emulator"].costs) == {kind.name for kind in KINDS}


@pytest.fixture
def rates(machine, monkeypatch):
    """Every GPU starts in 2 s, and each check comes out as the test sets it here."""
    result = trial.Trial("tree levels", "bases", {"cpu": 1e8, "gpu 0": 5e8, "gpu 1": 5e8})
    monkeypatch.setattr(doctor, "CHECKS", CHECKS[:1])
    monkeypatch.setattr(doctor, "perf_counter", itertools.count().__next__)
    monkeypatch.setattr(trial, "run", lambda check, backends: result)
    return result


def test_auto_goes_by_the_break_even_that_it_measures(rates):
    weighed = json.loads(run_doctor("--json").stdout)["break_even"]
    assert weighed["bytes"]["gpu 0"]["search"] == pytest.approx(250e6)
    assert Path(weighed["file"]).is_relative_to(os.environ["XDG_CACHE_HOME"])
    for work, name in [(249e6, "cpu"), (251e6, "cuda")]:
        assert choose_backend(threads=usable_cpus(), work=int(work)).name == name


def test_a_slower_gpu_is_never_taken(rates):
    rates.per_second["cpu"] = 6e8
    assert "gpu 0    search never" in run_doctor().stdout
    assert choose_backend(work=1 << 50).name == "cpu"


def test_a_gpu_that_fails_is_not_weighed(rates):
    rates.problems |= {"gpu 0": "disagrees", "gpu 1": "disagrees"}
    assert run_doctor().exit_code == 1
    assert not break_even.recall()


def test_a_cache_that_cannot_be_written_is_no_failure(rates, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    result = run_doctor()
    assert result.exit_code == 0
    assert "could not be kept" in result.stdout


def test_with_no_gpu_it_says_why_and_passes(one_check, no_driver):
    result = run_doctor()
    assert result.exit_code == 0
    assert "no NVIDIA driver was found" in result.stdout
    assert result.stdout.endswith("Every kernel agrees with numpy on: cpu\n")


def test_with_every_gpu_hidden_it_passes(one_check, machine):
    machine.gpus = 0
    result = run_doctor()
    assert result.exit_code == 0
    assert "no GPU is visible" in result.stdout


def test_a_driver_too_old_for_cupy_fails(one_check, machine):
    sys.modules["cupy"].cuda.runtime.getDeviceCount = Mock(side_effect=CUDARuntimeError(35))
    result = run_doctor()
    assert result.exit_code == 1
    assert "too old for this CuPy" in result.stderr


def test_a_named_device_must_exist(one_check, machine):
    with pytest.raises(BackendError, match="there is no GPU 2"):
        run_doctor("--device", "2")


def test_a_gpu_that_will_not_start_fails(one_check, machine):
    machine.architecture = 61
    result = run_doctor()
    assert result.exit_code == 1
    assert "has compute capability 6.1" in result.stderr


def test_a_gpu_that_stops_working_fails(one_check, machine):
    machine.memory_bytes = 1000
    result = run_doctor()
    assert result.exit_code == 1
    assert "tree syndromes on gpu 1: GPU 1 (Emulator) is out of memory" in result.stderr


@pytest.mark.parametrize(
    ("faulty", "from_words", "message"),
    [
        (CpuTree, 0, "on cpu: disagrees with numpy"),
        (CudaTree, 0, "on gpu 0: disagrees with numpy"),
        (CudaTree, 5000, "on gpu 0: disagrees with cpu"),
    ],
)
def test_one_wrong_bit_fails(one_check, machine, monkeypatch, faulty, from_words, message):
    analyse = faulty.analyse

    def with_a_flaw(self, genomes):
        trees = analyse(self, genomes)
        trees[-1][-1][-1] ^= len(genomes[-1]) > from_words
        return trees

    monkeypatch.setattr(faulty, "analyse", with_a_flaw)
    result = run_doctor()
    assert result.exit_code == 1
    assert "FAILED" in result.stdout
    assert "agrees" not in result.stdout
    assert message in result.stderr


def test_its_verdict_binds_every_later_command(rates):
    assert choose_backend("cuda").name == "cuda"
    rates.problems["gpu 0"] = "disagrees with cpu"
    assert run_doctor().exit_code == 1
    with pytest.raises(BackendError, match=r"failed its self-test: doctor's .* disagrees"):
        choose_backend("cuda")
    assert choose_backend(work=1 << 50).device.gpu.number == 1
    rates.problems.clear()
    assert run_doctor().exit_code == 0
    assert choose_backend("cuda").name == "cuda"


def test_a_lack_of_memory_is_no_verdict(one_check, machine):
    machine.hidden_bytes = machine.memory_bytes
    assert run_doctor().exit_code == 1
    machine.hidden_bytes = 0
    assert choose_backend("cuda").name == "cuda"


def test_the_report_has_versions_results_and_timings(one_check, machine, tmp_path):
    path = tmp_path / "report.json"
    for _ in range(2):  # it replaces an earlier one
        assert run_doctor("--report", str(path)).exit_code == 0
    report = json.loads(path.read_text())
    assert {"gpucomp", "build", "driver", "cupy", "nvrtc", "gpu 1"} <= report["machine"].keys()
    [kernel] = report["kernels"]
    assert kernel["passed"] == ["numpy", "cpu", "gpu 0", "gpu 1"]
    rates = kernel["per_second"]
    assert kernel["times_the_cpu"]["gpu 1"] == pytest.approx(rates["gpu 1"] / rates["cpu"])
    assert os.environ["XDG_CACHE_HOME"] not in path.read_text()
    assert json.loads(run_doctor("--report", "-").stdout).keys() == report.keys()


@pytest.mark.parametrize("flags", [(), ("--device", "0")])
@pytest.mark.parametrize("broken", ["loading", "compiling", "running"])
@pytest.mark.parametrize(
    "message",
    [
        "/home/secret/my secret folder/libnvrtc.so.13: CUDA_ERROR_INVALID_IMAGE",
        "cannot open 'secret project/x.h' (CUDA_ERROR_INVALID_IMAGE)",
        r"CUDA_ERROR_INVALID_IMAGE in C:\Users\secret",
        "CUDA_ERROR_INVALID_IMAGE for secret-user on secret-host.secret.example",
    ],
)
def test_the_report_names_nothing_of_the_owners(
    one_check, machine, monkeypatch, tmp_path, flags, broken, message
):
    monkeypatch.setattr(platform, "node", lambda: "secret-host.secret.example")
    monkeypatch.setenv("LOGNAME", "secret-user")
    owner, name = {
        "loading": (sys.modules["cupy"].cuda.nvrtc, "getVersion"),
        "compiling": (sys.modules["cupy"], "RawKernel"),
        "running": (CudaTree, "analyse"),
    }[broken]
    monkeypatch.setattr(owner, name, Mock(side_effect=OSError(message)))
    with suppress(BackendError):
        run_doctor("--report", str(tmp_path / "report.json"), *flags)
    text = (tmp_path / "report.json").read_text()
    assert json.loads(text)["ok"] is False
    assert "CUDA_ERROR_INVALID_IMAGE" in text
    assert "secret" not in text


def test_a_report_that_cannot_be_written_is_refused_before_the_checks(machine, tmp_path):
    (tmp_path / "genome.fa").write_text(">a\nACGT\n")
    with pytest.raises(UsageError, match="is not a report"):
        run_doctor("--report", str(tmp_path / "genome.fa"))
    with pytest.raises(DataError, match="cannot write"):
        run_doctor("--report", str(tmp_path / "absent" / "report.json"))
    assert not machine.contexts
