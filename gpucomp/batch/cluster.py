"""Running a batch on a Dask cluster whose workers share this machine's file system."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import NamedTuple

from gpucomp.batch.jobs import MAX_LOSSES, Backlog, BatchRequest, Task, TaskReply, explained
from gpucomp.batch.placement import (
    Resources,
    default_budget,
    fits_like,
    repaying_gpus,
    request_bytes,
    working_bytes,
)
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.errors import UsageError
from gpucomp.files import describe
from gpucomp.files.inputs import is_pipe
from gpucomp.jobs.scheduler import Cluster, absolute, connected
from gpucomp.library.references import References, sources_of
from gpucomp.progress import Notify

_TASKS_PER_THREAD = 3  # enough that no worker waits for a round trip to this process

_IDLE_SECONDS = 600  # after this, a run whose client was killed gives up its references


def connect(address: str, notify: Notify) -> AbstractContextManager[Cluster]:
    return connected(address, notify, "--resume finishes the run", end_run)


def run_backlog(
    cluster: Cluster,
    request: BatchRequest,
    resources: Resources,
    size: int,
    backlog: Backlog,
    stop: threading.Event,
) -> None:
    """Keeps a few tasks in flight for each thread."""
    run = Run(cluster.name, request, resources, size // cluster.threads)
    while not stop.is_set():
        while len(cluster.flying) < _TASKS_PER_THREAD * cluster.threads and backlog.peek():
            task = backlog.take()
            cluster.submit(task, run_task, run, _anchored(task))
        if not cluster.flying:
            return
        if (received := cluster.receive()) is None:
            continue
        task, reply = received
        if reply is not None:
            backlog.done(task, reply)
            continue
        if len(task.jobs) == 1:  # Dask has already tried it several times
            task = task._replace(losses=MAX_LOSSES)
        backlog.lost(task, "see the cluster's logs")


def for_cluster(request: BatchRequest) -> BatchRequest:
    """The request with absolute paths, since workers have working directories of their own."""

    def anchored(references: References) -> References:
        sources = sources_of(references)
        for pipe in filter(is_pipe, sources):
            raise UsageError(
                f"a cluster cannot read {describe(pipe)}, which is a pipe; give a file"
            )
        return References(s if isinstance(s, bytes) else absolute(os.fspath(s)) for s in sources)

    return replace(
        request,
        like=anchored(request.like),
        references=anchored(request.references),
        parts=tuple(map(absolute, request.parts)),
    )


def _anchored(task: Task) -> Task:
    jobs = [
        job._replace(source=absolute(job.source), output=job.output and absolute(job.output))
        for job in task.jobs
    ]
    return Task(jobs)


# The rest runs inside Dask's workers.


class Run(NamedTuple):
    """One command's use of a cluster. It travels with every task, so a new worker needs no more."""

    name: str
    request: BatchRequest
    resources: Resources
    size_per_thread: int


class _Session:
    """What a Dask worker keeps between the tasks of one run."""

    def __init__(self, run: Run, memory_limit: int | None) -> None:
        self._run = run
        self._budget = run.resources.memory or (
            memory_limit // 2 if memory_limit else default_budget()
        )
        self._turn = threading.Condition()
        self._worker: Worker | None = None
        self._room = self._held = 0
        self.stop = threading.Event()
        self.used = time.monotonic()

    def run(self, task: Task) -> TaskReply:
        with self._turn:
            if self._worker is None:
                self._worker = self._start()
        with self._holding(working_bytes(task.size)):
            return self._worker.run(task)

    def _start(self) -> Worker:
        _, request, resources, size = self._run
        threads = resources.jobs or 1
        device = 0 if resources.backend == "cuda" else None  # dask-cuda puts a worker's GPU first
        if resources.backend == "auto":
            device = next(iter(repaying_gpus(request, size, threads) or ()), None)
        keeps_like = fits_like(request, self._budget)
        self._room = self._budget - request_bytes(request, keeps_like)
        options = WorkerOptions(
            resources.backend, threads, device=device, keeps_like=keeps_like, durable=True
        )
        return Worker(request, options, self.stop)

    @contextmanager
    def _holding(self, needed: int) -> Iterator[None]:
        """Wait until the budget has room, or until no other task is running."""
        with self._turn:
            self._turn.wait_for(lambda: not self._held or self._held + needed <= self._room)
            self._held += needed
        try:
            yield
        finally:
            with self._turn:
                self._held -= needed
                self.used = time.monotonic()
                self._turn.notify_all()


_sessions: dict[str, _Session] = {}
_sessions_lock = threading.Lock()


def run_task(run: Run, task: Task) -> TaskReply:
    try:
        return _session_of(run).run(task)
    except Exception as error:
        raise explained(error) from None


def _session_of(run: Run) -> _Session:
    from distributed import get_worker

    with _sessions_lock:
        now = time.monotonic()
        for name, session in list(_sessions.items()):
            if name != run.name and now - session.used > _IDLE_SECONDS:
                del _sessions[name]
        if run.name not in _sessions:
            _sessions[run.name] = _Session(run, get_worker().memory_manager.memory_limit)
        return _sessions[run.name]


def end_run(name: str) -> None:
    """Stop a run's tasks on this worker, and free its references."""
    with _sessions_lock:
        if session := _sessions.pop(name, None):
            session.stop.set()
