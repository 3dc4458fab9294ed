"""Running a batch on a Dask cluster whose workers share this machine's file system."""

from __future__ import annotations

import logging
import os
import pickle
import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import gpucomp
from gpucomp.batch.jobs import MAX_LOSSES, Backlog, BatchRequest, Task, TaskReply, explained
from gpucomp.batch.local import GRACE_SECONDS, POLL_SECONDS
from gpucomp.batch.placement import (
    Resources,
    default_budget,
    fits_like,
    repaying_gpus,
    request_bytes,
    working_bytes,
)
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import describe
from gpucomp.files.inputs import is_pipe
from gpucomp.files.naming import is_url, shown
from gpucomp.library.references import References, sources_of
from gpucomp.progress import Notify

_CONNECT_SECONDS = 10
_CENSUS_SECONDS = 2
_TASKS_PER_THREAD = 3  # enough that no worker waits for a round trip to this process

_IDLE_SECONDS = 600  # after this, a run whose client was killed gives up its references


@contextmanager
def connected(address: str, notify: Notify) -> Iterator[Cluster]:
    try:
        import dask.config
        import distributed
    except ImportError:
        raise UsageError(
            '--scheduler needs Dask: run `pip install ".[dask]"` in a gpucomp checkout'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise UsageError("--scheduler takes an address such as tcp://host:8786")
    for name in ("distributed", "distributed.client"):  # they log tracebacks of what we explain
        logging.getLogger(name).setLevel(logging.CRITICAL)
    setting = "distributed.comm.timeouts.connect"
    is_set = dask.config.get(setting, config=dask.config.collect(), default=None) is not None
    timeout = dask.config.get(setting) if is_set else _CONNECT_SECONDS
    try:
        client = distributed.Client(address, timeout=timeout)  # type: ignore[no-untyped-call]
    except OSError:
        raise DataError(f"no Dask scheduler answers at {shown(address)}") from None
    except Exception as error:
        cause = printable(str(error).replace(address, shown(address)))
        raise UsageError(
            f"cannot use {shown(address)} as a scheduler, such as tcp://host:8786: {cause}"
        ) from None
    cluster = Cluster(client, shown(address), notify)
    try:
        yield cluster
    finally:
        # A lost scheduler or worker would hold this up for as long as Dask tries to reach it.
        closing = threading.Thread(target=cluster.close, daemon=True)
        closing.start()
        closing.join(2 * GRACE_SECONDS)


class Cluster:
    def __init__(self, client: Any, address: str, notify: Notify) -> None:
        self._client = client
        self._address = address
        self._notify = notify
        self._name = f"gpucomp_{os.urandom(8).hex()}"
        self._flying: dict[Any, Task] = {}
        self._counted = time.monotonic()
        self.threads = self._count_threads()
        """The threads of all workers, or 1 while there are none."""

    def run(
        self,
        request: BatchRequest,
        resources: Resources,
        size: int,
        backlog: Backlog,
        stop: threading.Event,
    ) -> None:
        """Keeps a few tasks in flight for each thread. Dask runs a dead worker's tasks again."""
        run = Run(self._name, gpucomp.__version__, request, resources, size // self.threads)
        landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        keys = (f"{self._name}-{number}" for number in count())
        while not stop.is_set():
            while len(self._flying) < _TASKS_PER_THREAD * self.threads and backlog.peek():
                task = backlog.take()
                # As one pickle, the arguments are not searched for keys, nor shown on a dashboard.
                order = pickle.dumps((run, _anchored(task)))
                future = self._client.submit(run_task, order, key=next(keys))
                future.add_done_callback(landed.put)
                self._flying[future] = task
            if not self._flying:
                return
            with suppress(queue.Empty):
                if not self._receive(future := landed.get(timeout=POLL_SECONDS), backlog):
                    landed.put(future)
            if time.monotonic() - self._counted > _CENSUS_SECONDS and landed.empty():
                self.threads, self._counted = self._count_threads(), time.monotonic()

    def close(self) -> None:
        with suppress(Exception):  # the run's outcome is known, and none of this can change it
            self._client.cancel(list(self._flying))
            self._client.run(end_run, self._name, on_error="ignore")
        with suppress(Exception):
            self._client.close()

    def _receive(self, future: Any, backlog: Backlog) -> bool:
        """False if the reply was lost with its worker, and is still being made again."""
        from distributed import KilledWorker

        try:
            reply = pickle.loads(future.result(timeout=GRACE_SECONDS))
        except TimeoutError:
            return False
        except KilledWorker:
            task = self._flying.pop(future)
            if len(task.jobs) == 1:  # Dask has already tried it several times
                task = task._replace(losses=MAX_LOSSES)
            backlog.lost(task, "see the cluster's logs")
            return True
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception as error:
            cause = printable(" ".join(str(error.__cause__ or error).split()))
            raise UsageError(
                f"the cluster cannot run gpucomp: {cause}.\n"
                "Install this version of it for the scheduler and for every worker."
            ) from None
        if isinstance(reply, GpucompError):
            raise reply
        backlog.done(self._flying.pop(future), reply)
        return True

    def _count_threads(self) -> int:
        try:
            threads: int = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        if not threads:
            self._notify(f"waiting for workers to join {self._address}")
        return max(threads, 1)

    def _lost(self) -> DataError:
        return DataError(f"lost the Dask scheduler at {self._address}; --resume finishes the run")


def for_cluster(request: BatchRequest) -> BatchRequest:
    """The request with absolute paths, since workers have working directories of their own."""

    def anchored(references: References) -> References:
        sources = sources_of(references)
        for pipe in filter(is_pipe, sources):
            raise UsageError(
                f"a cluster cannot read {describe(pipe)}, which is a pipe; give a file"
            )
        return References(s if isinstance(s, bytes) else _absolute(os.fspath(s)) for s in sources)

    return replace(
        request,
        like=anchored(request.like),
        references=anchored(request.references),
        parts=tuple(map(_absolute, request.parts)),
    )


def _anchored(task: Task) -> Task:
    jobs = [
        job._replace(source=_absolute(job.source), output=job.output and _absolute(job.output))
        for job in task.jobs
    ]
    return Task(jobs)


def _absolute(path: str) -> str:
    """Unlike abspath, this leaves ".." to the file system, where it may follow a link."""
    return path if is_url(path) else os.path.join(os.getcwd(), path)


# The rest runs inside Dask's workers.


class Run(NamedTuple):
    """One command's use of a cluster. It travels with every task, so a new worker needs no more."""

    name: str
    version: str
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
        _, _, request, resources, size = self._run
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
