"""Running a batch on a Dask cluster whose workers share this machine's file system."""

import os
import threading
import time
from dataclasses import replace
from typing import NamedTuple

from gpucomp.batch.placement import place_on_dask
from gpucomp.batch.request import BatchRequest, Resources
from gpucomp.batch.tasks import Task, TaskReply, explained
from gpucomp.batch.worker import Worker
from gpucomp.errors import UsageError
from gpucomp.files import describe
from gpucomp.files.inputs import is_pipe
from gpucomp.jobs.cluster import Cluster, absolute
from gpucomp.library.references import References, sources_of
from gpucomp.progress import Notify
from gpucomp.scheduler import Ticket

_IDLE_SECONDS = 600  # after this, a run whose client was killed gives up its references


class Run(NamedTuple):
    """One command's use of a cluster. It travels with every task, so a new worker needs no more."""

    name: str
    request: BatchRequest
    resources: Resources
    size_per_thread: int


class BatchCluster(Cluster[Task, TaskReply]):
    advice = "--resume finishes the run"
    jobs_per_thread = 3  # enough that no worker waits for a round trip to this process

    def __init__(
        self, request: BatchRequest, resources: Resources, size: int, notify: Notify
    ) -> None:
        like, references = _absolute(request.like), _absolute(request.references)
        parts = tuple(map(absolute, request.parts))
        request = replace(request, like=like, references=references, parts=parts)
        super().__init__(resources.scheduler or "", notify)
        self._run = Run(self.name, request, resources, size // self.threads)

    def start(self, job: Task) -> Ticket:
        jobs = [
            one._replace(source=absolute(one.source), output=one.output and absolute(one.output))
            for one in job.jobs
        ]
        return self.submit(run_task, self._run, Task(jobs))


def _absolute(references: References) -> References:
    sources = sources_of(references)
    for pipe in filter(is_pipe, sources):
        raise UsageError(f"a cluster cannot read {describe(pipe)}, which is a pipe; give a file")
    return References(s if isinstance(s, bytes) else absolute(os.fspath(s)) for s in sources)


# The rest runs inside Dask's workers.


class _Session:
    """What a Dask worker keeps between the tasks of one run.

    Dask chooses which tasks it gets, so only here can they be kept within its memory.
    """

    def __init__(self, run: Run, memory_limit: int | None) -> None:
        self._run, self._memory_limit = run, memory_limit
        self._turn = threading.Condition()
        self._worker: Worker | None = None
        self._room = self._held = 0
        self.stop = threading.Event()
        self.used = time.monotonic()

    def run(self, task: Task) -> TaskReply:
        _, request, resources, size = self._run
        with self._turn:
            if self._worker is None:
                options, self._room = place_on_dask(request, resources, size, self._memory_limit)
                self._worker = Worker(request, options, self.stop)
            self._turn.wait_for(lambda: not self._held or self._held + task.memory <= self._room)
            self._held += task.memory
        try:
            return self._worker.run(task)
        finally:
            with self._turn:
                self._held -= task.memory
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
