"""Choosing a back end, and the reason given when cuda cannot run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from gpucomp.device import probe, select
from gpucomp.device.kinds import SEARCH
from gpucomp.device.probe import ensure_kernel_cache
from gpucomp.device.select import choose_backend, visible_gpus
from gpucomp.errors import BackendError, UsageError
from tests.device.stand_in import CUDARuntimeError

LARGE = 1 << 40
INSTALL = r'\n.*pip install "\.\[cuda13\]"'


def raising(error):
    def call(*arguments, **options):
        raise error

    return call


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_a_host_back_end_by_name(machine, name):
    assert choose_backend(name, work=LARGE).name == name
    with pytest.raises(UsageError, match="uses no GPU"):
        choose_backend(name, device=0)


def test_bad_requests():
    with pytest.raises(UsageError, match=r"unknown back end 'gpu\\x1b'"):
        choose_backend("gpu\x1b")
    with pytest.raises(UsageError, match="at least 1"):
        choose_backend(threads=0)


def test_auto_starts_a_gpu_only_for_a_job_that_repays_it(machine):
    worth = 3 * SEARCH.bytes_per_thread
    assert choose_backend(threads=3, work=worth - 1).name == "cpu"
    assert visible_gpus() == [0, 1]
    assert not machine.contexts
    backend = choose_backend(threads=3, work=worth)
    assert (backend.name, backend.threads) == ("cuda", 3)


def test_a_device_is_started_once(machine):
    backend = choose_backend(device=1)
    assert backend.device is choose_backend("cuda", device=1, threads=77).device
    assert machine.contexts == {1}


@pytest.mark.parametrize("device", [2, -1])
def test_a_device_that_is_not_there(machine, device):
    with pytest.raises(BackendError, match=rf"no GPU {device}\. .*0 \(Emulator\), 1 \(Emulator\)"):
        choose_backend("cuda", device=device)


def assert_cuda_is_refused(message):
    with pytest.raises(BackendError, match=message):
        choose_backend("cuda")
    with pytest.raises(BackendError, match=message):
        choose_backend("auto", device=0)
    assert choose_backend("auto", work=LARGE).name == "cpu"


def test_no_driver(machine, monkeypatch):
    monkeypatch.setattr(probe, "driver_version", lambda: None)
    assert_cuda_is_refused(r"no NVIDIA driver was found\." + INSTALL)
    assert visible_gpus() == []


def test_no_cupy(machine, monkeypatch):
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(probe, "find_spec", lambda name: None)
    assert_cuda_is_refused(r"CuPy is not installed\." + INSTALL)


def test_a_broken_cupy(machine, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_cuda_is_refused(r"CuPy failed to load \(.+\)\." + INSTALL)


def test_no_visible_gpu(machine, monkeypatch):
    machine.gpus = 0
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert_cuda_is_refused(r"no GPU is visible \(CUDA_VISIBLE_DEVICES is ''\)\." + INSTALL)


def test_an_old_driver_is_pointed_to_cuda_12(machine, monkeypatch):
    monkeypatch.setattr(probe, "driver_version", lambda: 12040)
    sys.modules["cupy"].cuda.runtime.getDeviceCount = raising(CUDARuntimeError(35))
    assert_cuda_is_refused(r"runs CUDA 12\.4, too old.*\n.*cuda12")


def test_an_old_gpu_is_pointed_to_cuda_12(machine):
    machine.architecture = 70
    assert_cuda_is_refused(r"capability 7\.0, and NVRTC 13\.0 needs 7\.5\.\n.*cuda12")
    assert visible_gpus() == []


def test_no_compiler(machine):
    sys.modules["cupy"].cuda.nvrtc.getVersion = raising(RuntimeError("no libnvrtc.so"))
    assert_cuda_is_refused(r"NVRTC compiler failed to load \(no libnvrtc.so\)\." + INSTALL)


def test_no_headers(machine):
    sys.modules["cupy"].RawKernel = raising(RuntimeError("Failed to find CUDA headers."))
    assert_cuda_is_refused(r"Failed to find CUDA headers\)\." + INSTALL)


def test_without_compiled_modules_only_numpy_runs(monkeypatch):
    monkeypatch.setattr(select, "_compiled", lambda: False)
    assert choose_backend(work=LARGE).name == "numpy"
    for name in ("cpu", "cuda"):
        with pytest.raises(BackendError, match="compiled modules are missing"):
            choose_backend(name)


def python(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "CUPY_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=inherited | environment, text=True)


def test_a_small_job_never_imports_cupy():
    code = "import sys, gpucomp; gpucomp.compress(b'ACGT'); print('cupy' in sys.modules)"
    assert python(code) == "False\n"


def test_real_cupy_loads_with_no_writable_home(tmp_path):
    """With a pretended driver, so that the real runtime also gets to say what it finds."""
    pytest.importorskip("cupy")
    (tmp_path / "file").touch()
    code = """
import os
from gpucomp.device import probe
probe.driver_version = lambda: 13000
probe.load_cupy()
probe.usable_gpus()
print(os.environ["CUPY_CACHE_DIR"])
"""
    cache = Path(python(code, HOME=str(tmp_path / "file")).strip())
    assert cache.name.startswith("gpucomp-kernels-")
    assert not cache.exists()


@pytest.mark.parametrize(("room", "is_used"), [(1 << 30, True), (4096, False)])
def test_the_kernel_cache_must_have_room(tmp_path, room, is_used):
    code = f"""
import os, resource
from gpucomp.device import probe
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
probe.ensure_kernel_cache()
print(os.environ["CUPY_CACHE_DIR"])
"""
    assert (python(code, CUPY_CACHE_DIR=str(tmp_path)) == f"{tmp_path}\n") == is_used
    assert not list(tmp_path.iterdir())


def test_nowhere_to_compile(machine, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(probe, "ensure_kernel_cache", ensure_kernel_cache)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))
    assert_cuda_is_refused(r"no folder to compile its kernels in\.\nSet TMPDIR")


@pytest.mark.parametrize(
    ("membership", "files", "quotas"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, [1.5]),
        ("0::/", {"cpu.max": "max 100000"}, []),
        ("0::/a/b", {"a/b/cpu.max": "max 100", "a/cpu.max": "400 100"}, [4]),
        ("0::/host/path", {"cpu.max": "200 100"}, [2]),
        ("3:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, [0.5]),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, []),
        ("4:cpuset:/", {"cpu.max": "100 100"}, []),
        (None, {}, []),
    ],
)
def test_control_group_quotas(tmp_path, membership, files, quotas):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if membership:
        files["proc/self/cgroup"] = membership
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(select._group_limits("cpu", tmp_path)) == quotas


@pytest.mark.parametrize(("quotas", "expected"), [([], 8), ([0.5], 1), ([6, 2.5], 3), ([64], 8)])
def test_usable_cpus_is_the_tightest_limit(monkeypatch, quotas, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    monkeypatch.setattr(select, "_group_limits", lambda controller, root: quotas)
    assert select.usable_cpus() == expected
