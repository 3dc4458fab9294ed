"""What decides a GPU's gain: the work that stays on the host, and the traffic between the two."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpucomp
from bench import inputs
from bench.batch import DISTANCE, NOVEL, mutants
from bench.harness import Bench, BenchError, Block, Target, require_same, table, targets
from gpucomp.batch.request import BatchRequest
from gpucomp.batch.tasks import BatchJob, grouped
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.device import Backend, probe, select
from gpucomp.device.gpu import Device
from gpucomp.device.select import choose_backend
from gpucomp.tree.backends.kernels import tree_kernels
from gpucomp.tree.backends.on_cuda import LEAST_SAMPLED_WORDS
from tests.device.stand_in import Machine, cupy_on

TITLE = "What a GPU could take over"
ORDER = 80

_ROUNDS = 3
_TASKS_AT_ONCE = 2
# The methods that the cuda back end runs on the device, and those that return more kernels.
_ON_DEVICE = {
    "tree": {"analyse", "matcher", "scan", "follow", "predict", "level", "bases", "sample"},
    "inner": {"split", "symbols", "amend", "guess", "words"},
}
_PACKAGES = {
    "text": "gpucomp.sequence",
    "outer": "gpucomp.codes.outer",
    "tree": "gpucomp.tree.backends",
    "inner": "gpucomp.hamming",
}
_FACTORIES = {"tree.matcher", "inner.split", "text.scanner", "text.printer", "outer.__call__"}


class Timed:
    """A family of kernels that adds the CPU time of each call to `spent`, in nanoseconds."""

    def __init__(self, kernels: object, family: str, spent: Counter[str]) -> None:
        self._kernels = kernels
        self._family = family
        self._spent = spent

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def __call__(self, *arguments: object) -> object:
        return self._call("__call__", *arguments)

    def _call(self, name: str, *arguments: object, **options: object) -> object:
        start = time.thread_time_ns()
        result = getattr(self._kernels, name)(*arguments, **options)
        is_short = name == "sample" and np.size(arguments[0]) < LEAST_SAMPLED_WORDS
        on_device = name in _ON_DEVICE.get(self._family, ()) and not is_short
        stage = "device" if on_device else self._family
        self._spent[stage] += time.thread_time_ns() - start
        is_factory = f"{self._family}.{name}" in _FACTORIES
        return Timed(result, self._family, self._spent) if is_factory else result


class _Shadowed:
    """Makes each call on both of the tree's back ends, and goes on with the cpu's result."""

    def __init__(self, cuda: object, cpu: object) -> None:
        self._cuda, self._cpu = cuda, cpu

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name == "extend":
            return getattr(self._cuda, name)
        return partial(self._call, name) if name in _ON_DEVICE["tree"] else getattr(self._cpu, name)

    def _call(self, name: str, *arguments: Any) -> object:
        spare = list(arguments)
        if name in ("level", "follow"):
            spare[2] = spare[2].copy()  # the table changes in place
        shadow, result = getattr(self._cuda, name)(*spare), getattr(self._cpu, name)(*arguments)
        return _Shadowed(shadow, result) if name == "matcher" else result


@contextmanager
def stand_in(kernels: Callable[[Backend], object]) -> Iterator[Machine]:
    """Makes backend="cuda" a stand-in that executes nothing, and gives it these tree kernels."""
    machine = Machine(memory_bytes=16 << 30, runs_kernels=False)
    cupy = cupy_on(machine)
    backend = Backend("cuda", device=Device(cupy, probe.find_gpus(cupy)[0]))
    backend.loaded["gpucomp.tree.backends"] = kernels(backend)
    with mock.patch.multiple(select, _trusted=lambda *_: backend, visible_gpus=lambda: [0]):
        yield machine


def traffic(job: Callable[[str], object]) -> tuple[int, int, float, float]:
    """Launches, waits, and the MB that go to the device and come back."""
    cpu = tree_kernels(choose_backend("cpu"))
    with stand_in(lambda backend: _Shadowed(tree_kernels(backend), cpu)) as machine:
        job("cuda")
    copied = machine.uploaded_bytes / 1e6, machine.downloaded_bytes / 1e6
    return machine.launches.total(), machine.waits, *copied


def _batch(bench: Bench, parent: Path, count: int) -> Callable[[str], None]:
    """Restores mutants of `parent` in this process, in the tasks that a GPU's worker is given."""
    jobs = []
    for path in sorted(mutants(bench, parent.stem, [parent], count).iterdir()):
        archive, output = (
            bench.scratch / f"{count}-{parent.stem}-{path.name}{end}" for end in (".gpz", "")
        )
        gpucomp.compress_file(path, archive, distance=DISTANCE, novel=NOVEL)
        # Otherwise the output of an earlier round would be kept, as a dead worker's is.
        jobs.append(BatchJob(str(archive), str(output), path.stat().st_size, existed=True))
    size = sum(job.size for job in jobs)

    def restore(backend: str) -> None:
        request = BatchRequest("decompress", references=gpucomp.References(parent), force=True)
        worker = Worker(request, WorkerOptions(backend), threading.Event())
        for task in grouped(jobs, size, _TASKS_AT_ONCE, size, on_gpu=True):
            for result in worker.run(task).results:
                if result.status != "ok":
                    raise BenchError(f"a job failed: {result}")

    return restore


def _bulk(bench: Bench) -> list[Block]:
    source, reference = inputs.mutated_chrx(bench)
    planned, complete, restored = (bench.scratch / name for name in ("p.gpz", "c.gpz", "out.fa"))
    gpucomp.compress_file(source, planned, distance="0.12%", novel=0)
    gpucomp.compress_file(source, complete)

    def single(function: Callable[..., object], archive: Path) -> Callable[[str], object]:
        return lambda name: function(archive, restored, reference, backend=name, jobs=1, force=True)

    virus, bacteria = bench.genome("EMC_2012"), 2 if bench.quick else 20
    jobs = {
        "mutated chrX, planned `decompress`": single(gpucomp.decompress_file, planned),
        "mutated chrX, `pull`": single(gpucomp.pull, complete),
        "10 viruses": _batch(bench, virus, 10),
        "200 viruses": _batch(bench, virus, 200),
        f"{bacteria} bacteria": _batch(bench, bench.genome("COL"), bacteria),
    }
    counts = {name: traffic(job) for name, job in jobs.items()}
    rows = [[name, *counts[name], _row(partial(job, "cpu"))[-2]] for name, job in jobs.items()]
    few, many = counts["10 viruses"], counts["200 viruses"]
    return [
        "What restoring asks of a GPU, counted in the tests' stand-in for CuPy. The `cuda` back "
        "end queued every copy and launch, but no kernel was executed: the `cpu` back end, which "
        "gives the same results, supplied them. A wait is the host's wait for a stream that has "
        "work queued. The bytes include the tables that a process uploads once. A single file has "
        "`-j 1`. A batch is mutants "
        f"of one reference, in the tasks of a worker that runs {_TASKS_AT_ONCE} at a time. The "
        "last column is measured as above, and leaves out the CPU time of launching and copying.",
        table(["Job", "Launches", "Waits", "MB to the GPU", "MB back", "On the host"], rows),
        targets(
            Target("Launches, 200 viruses against 10", many[0] / few[0], 2, "×"),
            Target("Waits, 200 viruses against 10", many[1] / few[1], 2, "×"),
        ),
    ]


def _row(job: Callable[[], object]) -> list[str]:
    backend = choose_backend("cpu", threads=1)
    job()  # loads the modules and builds the tables
    spent: Counter[str] = Counter()
    with ExitStack() as patches:
        for family, package in _PACKAGES.items():
            timed = Timed(backend.kernels(package), family, spent)
            patches.enter_context(mock.patch.dict(backend.loaded, {package: timed}))
        start = time.process_time_ns()
        for _ in range(_ROUNDS):
            job()
        total = time.process_time_ns() - start
    host = total - spent["device"]
    parts = [spent["text"], spent["outer"], host - spent["text"] - spent["outer"], host]
    return [*(f"{part / total:.0%}" for part in parts), f"{total / host:.2f}×"]


def run(bench: Bench) -> list[Block]:
    archive, restored = bench.scratch / "a.gpz", bench.scratch / "restored.fa"
    common: dict[str, Any] = {"backend": "cpu", "jobs": 1, "force": True}
    cases: list[tuple[str, inputs.Pair, dict[str, Any]]] = [
        ("`tree`, simulated ← chrX", inputs.mutated_chrx(bench), {"distance": "0.12%", "novel": 0}),
        (
            "`tree`, N315 ← COL",
            inputs.named(bench, "N315", "COL"),
            {"distance": "0.9%", "novel": "7%"},
        ),
        (
            "`hamming`, simulated ← chrX",
            inputs.substituted_chrx(bench),
            {"scheme": "hamming", "distance": "0.1%"},
        ),
        (
            "`hamming` C5, simulated ← chrX",
            inputs.substituted_chrx(bench),
            {"scheme": "hamming", "distance": "0.1%", "construction": 5},
        ),
    ]
    rows = []
    for name, (source, reference), options in cases:
        compress = partial(gpucomp.compress_file, source, archive, **common, **options)
        decompress = partial(gpucomp.decompress_file, archive, restored, reference, **common)
        rows += [[name, "compress", *_row(compress)], [name, "decompress", *_row(decompress)]]
        require_same(restored, source)
    return [
        "Shares of CPU time with the `cpu` back end on one thread, in a process that has already "
        "started. The last column is what a GPU would gain if its kernels and copies took no time "
        'at all; no GPU was run. "Other" is files, digests, side streams and Python.',
        table(["Case", "Command", "Text", "Outer code", "Other", "On the host", "At most"], rows),
        *_bulk(bench),
    ]
