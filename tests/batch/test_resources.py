"""The memory budget, the division of the machine, and several GPUs on the emulator."""

import threading
import tracemalloc
from pathlib import Path

import pytest

import gpucomp
from bench.simulate import fasta, mutate, random_bases
from gpucomp.batch.job_list import JobList, Totals
from gpucomp.batch.placement import Placement, default_budget, kernel_work, place
from gpucomp.batch.processes import worker_processes
from gpucomp.batch.request import BatchRequest, Resources, parse_size
from gpucomp.batch.tasks import BatchJob, Task, grouped, reading_ahead, results_of
from gpucomp.batch.worker import WorkerOptions
from gpucomp.device import select
from gpucomp.errors import UsageError
from gpucomp.library.references import References
from tests.batch.support import (
    SMALL,
    SMALL_FLAGS,
    contents,
    genome,
    made_alone,
    put,
    put_genomes,
    report,
)
from tests.device.devices import require_emulator

MIB, GIB = 1 << 20, 1 << 30
BACTERIA = Totals(1000, 5000 * MIB, 6 * MIB)


def placement_for(totals=BACTERIA, request=None, **resources):
    resources = Resources(**{"backend": "cpu", "memory": 64 * GIB, **resources})
    return place(request or BatchRequest("compress"), resources, totals, can_fork=True)


def test_sizes():
    sizes = {"4G": 4 * GIB, "512m": 512 * MIB, "1.5GiB": 1536 * MIB, "2 KB": 2048, "1000": 1000}
    assert {text: parse_size(text) for text in sizes} == sizes
    for text in ("", "0", "-1G", "G", "1e9", "4X", "4iB"):
        with pytest.raises(UsageError, match="--max-memory"):
            parse_size(text)


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/memory.max": 400 * MIB, "job/step/memory.max": "max"}),
        ("0::/unmounted", {"memory.max": 400 * MIB}),
        ("5:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 400 * MIB}),
    ],
)
def test_the_default_budget_heeds_the_control_group(membership, limits):
    assert default_budget(Path()) > 300 * MIB
    put("proc/self/cgroup", f"{membership}\n".encode())
    for path, limit in limits.items():
        put(f"sys/fs/cgroup/{path}", f"{limit}\n".encode())
    assert default_budget(Path()) == 300 * MIB


def test_cores_become_workers_or_else_threads(monkeypatch):
    monkeypatch.setattr(select, "usable_cpus", lambda: 5)
    assert [worker.threads for worker in placement_for().workers] == [1] * 5
    assert [worker.threads for worker in placement_for(Totals(3, GIB, GIB), jobs=8).workers] == [
        2,
        3,
        3,
    ]
    humans = placement_for(Totals(100, 300 * GIB, 3 * GIB), jobs=16, memory=10 * GIB)
    assert [worker.threads for worker in humans.workers] == [8, 8]
    assert len(placement_for(jobs=16, memory=MIB).workers) == 1


def test_like_genomes_are_kept_only_if_they_fit():
    put("ref.fa", bytes(4 * MIB))
    request = BatchRequest("compress", like=References("ref.fa"))
    assert placement_for(request=request, memory=GIB).workers[0].keeps_like
    assert not placement_for(request=request, memory=4 * MIB).workers[0].keeps_like


@pytest.mark.parametrize(("room", "most"), [(10 * GIB, 2), (2 * GIB, 1), (0, 1)])
def test_tasks_run_together_only_within_the_budget(room, most):
    put_genomes("in", 3)
    tasks = (Task([BatchJob(f"in/{name}", name, GIB)]) for name in contents("in"))
    placement = Placement([WorkerOptions("cpu", tasks=2)], threading.active_count() == 1, room)
    stop, counts = threading.Event(), []
    with worker_processes(BatchRequest("compress"), placement, stop) as workers:
        collect = workers.collect
        workers.collect = lambda running: counts.append(len(running)) or collect(running)
        ended = list(results_of(tasks, workers, stop, print))
    assert [result.status for results, _ in ended for result in results] == ["ok"] * 3
    assert max(counts) == most


def test_tasks_hold_every_job_once_and_shrink_towards_the_end():
    jobs = [BatchJob(str(n), size=size) for n, size in enumerate([GIB, *[MIB] * 500, *[100] * 300])]
    tasks = grouped(jobs, sum(job.size for job in jobs), 2, GIB)
    tasks = list(reading_ahead(tasks, 2))
    assert [job for task in tasks for job in task.jobs] == jobs
    assert [len(task.jobs) for task in (*tasks[:2], tasks[-1])] == [1, 16, 1]
    assert tasks[0].upcoming == tuple(job.source for job in tasks[2].jobs)


def test_the_list_of_jobs_is_not_kept_in_python():
    jobs = JobList()
    tracemalloc.start()
    for number in range(3000):
        jobs.add(BatchJob(f"in/{number}.fa", f"out/{number}.fa.gpz", number))
    count = sum(1 for _ in jobs.runnable())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 3000
    assert peak < 100_000


@pytest.fixture
def gpus(rig):
    """The rig, with three emulated GPUs that any run repays."""
    require_emulator()
    rig.environment |= {"RIG_GPUS": "3", "RIG_GPU_WORTH": "1"}
    put_genomes("in", 8)
    return rig


@pytest.mark.parametrize(
    ("flags", "devices"),
    [(("--backend", "cuda"), {0, 1, 2}), (("--device", "2", "--device", "0"), {0, 2})],
)
def test_work_spreads_over_gpus_in_spawned_workers(gpus, flags, devices):
    ran = gpus.run("compress", "in", "-o", "out", *SMALL_FLAGS, "--report", "run.jsonl", *flags)
    assert ran.code == 0
    assert contents("out") == made_alone("in", **SMALL)
    used = {(line["backend"], line["device"]) for line in report().values()}
    assert used == {("cuda", device) for device in devices}
    starts = {event["pid"]: event for event in gpus.events("start")}
    assert [event["forked"] for event in starts.values()] == [False] * len(devices)
    for event in gpus.events("gpu"):
        assert event["contexts"] == [starts[event["pid"]]["device"]]
        assert event["launches"] > 0


def test_gpu_workers_read_the_reference_once_each(gpus):
    put("ref.fa", genome(99))
    for name, archive in list(made_alone("in", **SMALL).items())[:5]:
        put(f"archives/{name}", archive)
    ran = gpus.run("decompress", "archives", "-r", "ref.fa", "--device", "0", "--device", "1")
    assert "5 restored" in ran.err
    assert len(gpus.events("parse")) == 2


@pytest.mark.parametrize(
    ("worth", "flags", "backend"),
    [(1, (), "cpu"), (GIB, ("--like", "ref.fa"), "cpu"), (1, ("--like", "ref.fa"), "cuda")],
)
def test_only_a_search_that_repays_them_takes_the_gpus(gpus, worth, flags, backend):
    put("ref.fa", genome(99))
    gpus.environment |= {"RIG_GPUS": "1", "RIG_GPU_WORTH": str(worth)}
    assert gpus.run("compress", "in", "--report", "run.jsonl", *flags).code == 0
    assert {line["backend"] for line in report().values()} == {backend}


def test_twenty_times_the_viruses_take_at_most_twice_the_launches_and_waits(gpus):
    parent = random_bases(1500, 0)
    put("ref.fa", fasta([("parent", parent)]))
    counts = []
    for count in (10, 200):
        originals = {f"{n}.fa": fasta([("virus", mutate(parent, n))]) for n in range(count)}
        for name, original in originals.items():
            put(
                f"archives{count}/{name}.gpz", gpucomp.compress(original, distance="2%", novel="2%")
            )
        flags = "-r", "ref.fa", "-o", f"out{count}", "--device", "0", "-j", "2"
        earlier = {event["pid"] for event in gpus.events("gpu")}
        assert gpus.run("decompress", f"archives{count}", *flags).code == 0
        assert contents(f"out{count}") == originals
        events = [event for event in gpus.events("gpu") if event["pid"] not in earlier]
        counts.append([max(event[key] for event in events) for key in ("launches", "waits")])
    for few, many in zip(*counts, strict=True):
        assert 0 < many <= 2 * few


def test_a_gpu_that_is_not_there_stops_the_run_before_any_work(gpus):
    ran = gpus.run("compress", "in", "-o", "out", "--device", "0", "--device", "7")
    assert ran.code == 2
    assert "7" in ran.err
    assert not Path("out").exists()


def test_small_files_do_not_count_towards_a_gpu():
    assert kernel_work(Totals(100_000, 100_000 * 30_000, 30_000)) == 0
    assert 0.9 * GIB < kernel_work(Totals(200, GIB, GIB // 200)) < GIB
    assert kernel_work(Totals(100_000, 4 * GIB, GIB)) > 0.99 * GIB
