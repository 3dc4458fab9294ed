"""The inside of a Dask worker."""

import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import gpucomp
from gpucomp.batch import memory
from gpucomp.batch.jobs import Reply, Request, Task, explained
from gpucomp.batch.placement import Resources, fits_like, repays_gpu
from gpucomp.batch.worker import Seat, Worker
from gpucomp.device import select
from gpucomp.errors import UsageError

_IDLE_SECONDS = 600  # after this, a run whose client was killed gives up its references


class Run(NamedTuple):
    """One command's use of a cluster. It travels with every task, so a new worker needs no more."""

    name: str
    version: str
    request: Request
    resources: Resources
    size_per_lane: int


class _Session:
    """What a Dask worker keeps between the tasks of one run."""

    def __init__(self, run: Run, memory_limit: int | None) -> None:
        self._run = run
        self._budget = run.resources.memory or (
            memory_limit // 2 if memory_limit else memory.default_budget()
        )
        self._turn = threading.Condition()
        self._worker: Worker | None = None
        self._room = self._held = 0
        self.stop = threading.Event()
        self.used = time.monotonic()

    def run(self, task: Task) -> Reply:
        with self._turn:
            if self._worker is None:
                self._worker = self._start()
        with self._holding(memory.working_bytes(task.size)):
            return self._worker.run(task)

    def _start(self) -> Worker:
        _, _, request, resources, size = self._run
        threads = resources.jobs or 1
        device = 0 if resources.backend == "cuda" else None  # dask-cuda puts a worker's GPU first
        if resources.backend == "auto" and repays_gpu(size, threads):
            device = next(iter(select.visible_gpus()), None)
        keeps_like = fits_like(request, self._budget)
        self._room = self._budget - memory.request_bytes(request, keeps_like)
        seat = Seat(resources.backend, threads, device=device, keeps_like=keeps_like, durable=True)
        return Worker(request, seat, self.stop)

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


def run_task(order: bytes) -> bytes:
    """From a pickled run and task to a pickled reply, or to the error that ends the run.

    The error is not raised, because Dask would log the task's arguments, and URLs with them.
    """
    try:
        run, task = pickle.loads(order)
        return pickle.dumps(_session_of(run).run(task))
    except Exception as error:
        return pickle.dumps(explained(error))


def _session_of(run: Run) -> _Session:
    from distributed import get_worker

    if run.version != gpucomp.__version__:
        raise UsageError(f"a worker has gpucomp {gpucomp.__version__}, and not {run.version}")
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
