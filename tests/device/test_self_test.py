"""A GPU is used only once it has matched the CPU, and its verdict is remembered."""

import os
import shutil
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

import gpucomp
from gpucomp.batch import cluster, placement
from gpucomp.batch.job_list import Totals
from gpucomp.batch.request import BatchRequest, Resources
from gpucomp.batch.tasks import Task
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.device import break_even, gpu, installation, probe, select, self_test, sources
from gpucomp.device.select import choose_backend
from gpucomp.device.self_test import _device_checks
from gpucomp.errors import BackendError
from gpucomp.tree.backends.on_cuda import CudaTree
from tests.device.fixtures import forget_devices

LARGE = 1 << 40
EXAMPLES = Path(__file__).parents[2] / "examples"
VIRUS, RELATIVE = (EXAMPLES / f"{name}.fna" for name in ("Al-Hasa_1_2013", "EMC_2012"))


@pytest.fixture
def faulty(machine, monkeypatch):
    """The numbers of the GPUs that get one bit wrong. The self-test has its first check."""
    numbers, analyse = set(), CudaTree.analyse
    first = replace(_device_checks()[0], small=1 << 16)

    def with_a_flaw(self, genomes):
        trees = analyse(self, genomes)
        trees[-1][-1][-1] ^= self._device.gpu.number in numbers
        return trees

    monkeypatch.setattr(CudaTree, "analyse", with_a_flaw)
    monkeypatch.setattr(self_test, "_device_checks", lambda: [first])
    return numbers


def is_tested_again(machine):
    """By a new process that asks for GPU 0."""
    forget_devices()
    machine.launches.clear()
    choose_backend("cuda")
    return bool(machine.launches)


def test_it_launches_every_kernel_once_for_all(machine, monkeypatch):
    monkeypatch.setattr(self_test, "_device_checks", _device_checks)
    choose_backend("cuda")
    assert set(machine.launches) == set(sources.kernels())
    assert not is_tested_again(machine)


def test_a_kernel_that_computes_wrongly_is_refused(faulty, monkeypatch, tmp_path):
    source = shutil.copytree(sources.FOLDER, tmp_path / "k") / "tree" / "levels.cu"
    source.write_text(source.read_text().replace("__syncthreads();", ""))
    monkeypatch.setattr(gpu, "Device", partial(gpu.Device, folder=tmp_path / "k"))
    with pytest.raises(BackendError, match="'tree syndromes' says: disagrees with the CPU"):
        choose_backend("cuda")


def test_auto_names_a_faulty_gpu_once_and_then_leaves_it_alone(machine, faulty):
    faulty.add(0)
    remarks = []
    for started in ({0, 1}, {1}):
        forget_devices()
        machine.contexts.clear()
        machine.thread.device = None
        assert choose_backend(work=LARGE, notify=remarks.append).device.gpu.number == 1
        assert machine.contexts == started
    [remark] = remarks
    assert remark.startswith("GPU 0 (Emulator) failed its self-test")


def test_a_faulty_gpu_writes_no_archive(faulty, monkeypatch):
    faulty |= {0, 1}
    monkeypatch.setattr(select, "LEAST_WORK", 1)
    monkeypatch.setattr(break_even, "threshold", lambda *_: 1)
    compress, remarks = partial(gpucomp.compress, VIRUS.read_bytes(), like=RELATIVE), []
    assert compress(notify=remarks.append) == compress(backend="cpu")
    assert len(remarks) == 2
    for options in ({"backend": "cuda"}, {"device": 1}):
        with pytest.raises(BackendError, match="failed its self-test"):
            compress(**options)


def test_a_batch_gives_a_faulty_gpu_no_work(faulty):
    faulty.add(0)
    request = BatchRequest("decompress", references=gpucomp.References(RELATIVE))

    def devices():
        totals, resources = Totals(8, LARGE, 1 << 20), Resources(memory=1 << 50)
        return [each.device for each in placement.place(request, resources, totals, True).workers]

    assert devices() == [0, 1]
    worker = Worker(request, WorkerOptions("auto", device=0), threading.Event())
    [remark] = worker.run(Task([])).remarks
    assert "failed its self-test" in remark
    assert worker._runtime.backend.name == "cpu"
    assert devices() == [1]
    with pytest.raises(BackendError, match="failed its self-test"):
        Worker(request, WorkerOptions("cuda", device=0), threading.Event())


def test_a_dask_worker_tests_its_gpu(machine, faulty, monkeypatch):
    machine.gpus = 1
    faulty.add(0)
    request = BatchRequest("decompress", references=gpucomp.References(RELATIVE))
    monkeypatch.setattr(cluster, "_session_of", lambda run: cluster._Session(run, None))

    def reply(backend):
        run = cluster.Run("run", request, Resources(backend), LARGE)
        return cluster.run_task(run, Task([]))

    assert ["failed its self-test" in remark for remark in reply("auto").remarks] == [True]
    assert reply("auto").remarks == []
    with pytest.raises(BackendError, match="failed its self-test"):
        reply("cuda")


@pytest.mark.parametrize(
    "change", ["serial", "nvrtc", "driver_version", "driver_release", "wheels", "build"]
)
def test_a_verdict_holds_for_one_card_driver_and_build(machine, faulty, monkeypatch, change):
    assert (is_tested_again(machine), is_tested_again(machine)) == (True, False)
    if hasattr(machine, change):
        setattr(machine, change, {"serial": b"another card", "nvrtc": (13, 1)}[change])
    else:
        monkeypatch.setattr(
            probe if hasattr(probe, change) else installation, change, lambda: 13010
        )
    assert is_tested_again(machine)


@pytest.mark.parametrize("content", [b"", b"\xff", b"[]", b'{"verdict": true}', b'{"verdict": ""}'])
def test_a_damaged_verdict_is_no_pass(machine, faulty, content):
    choose_backend("cuda")
    [path] = Path(os.environ["XDG_CACHE_HOME"], "gpucomp").iterdir()
    path.write_bytes(content)
    assert is_tested_again(machine)


def test_with_no_cache_each_process_tests_once(machine, faulty, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    faulty |= {0, 1}
    remarks = []
    for _ in range(2):
        assert choose_backend(work=LARGE, notify=remarks.append).name == "cpu"
    assert len(remarks) == 2


def test_a_gpu_that_is_full_today_is_tried_tomorrow(machine, faulty):
    machine.hidden_bytes = machine.memory_bytes
    assert choose_backend(work=LARGE).name == "cpu"
    machine.hidden_bytes = 0
    assert choose_backend(work=LARGE).name == "cuda"


def test_any_error_in_a_check_is_a_fault(faulty, monkeypatch):
    monkeypatch.setattr(CudaTree, "analyse", lambda self, genomes: [][0])
    with pytest.raises(BackendError, match=r"self-test: .*IndexError"):
        choose_backend("cuda")
    assert select.repaying_gpus(select.SEARCH, LARGE, 1) == [1]
