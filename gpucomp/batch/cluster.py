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
from typing import Any

import gpucomp
from gpucomp.api.options import References, sources_of
from gpucomp.batch import remote
from gpucomp.batch.backlog import MAX_LOSSES, Backlog
from gpucomp.batch.inputs import is_pipe
from gpucomp.batch.jobs import Request, Task
from gpucomp.batch.placement import Resources
from gpucomp.batch.process import GRACE_SECONDS, POLL_SECONDS
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import describe
from gpucomp.files.naming import is_url, shown
from gpucomp.progress import Notify

_CONNECT_SECONDS = 10
_CENSUS_SECONDS = 2
_TASKS_PER_LANE = 3  # enough that no worker waits for a round trip to this process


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
        self.lanes = self._count_lanes()
        """The threads of all workers, or 1 while there are none."""

    def run(
        self,
        request: Request,
        resources: Resources,
        size: int,
        backlog: Backlog,
        stop: threading.Event,
    ) -> None:
        """Keeps a few tasks in flight for each lane. Dask runs a dead worker's tasks again."""
        run = remote.Run(self._name, gpucomp.__version__, request, resources, size // self.lanes)
        landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        keys = (f"{self._name}-{number}" for number in count())
        while not stop.is_set():
            while len(self._flying) < _TASKS_PER_LANE * self.lanes and backlog.peek():
                task = backlog.take()
                # As one pickle, the arguments are not searched for keys, nor shown on a dashboard.
                order = pickle.dumps((run, _anchored(task)))
                future = self._client.submit(remote.run_task, order, key=next(keys))
                future.add_done_callback(landed.put)
                self._flying[future] = task
            if not self._flying:
                return
            with suppress(queue.Empty):
                if not self._receive(future := landed.get(timeout=POLL_SECONDS), backlog):
                    landed.put(future)
            if time.monotonic() - self._counted > _CENSUS_SECONDS and landed.empty():
                self.lanes, self._counted = self._count_lanes(), time.monotonic()

    def close(self) -> None:
        with suppress(Exception):  # the run's outcome is known, and none of this can change it
            self._client.cancel(list(self._flying))
            self._client.run(remote.end_run, self._name, on_error="ignore")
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

    def _count_lanes(self) -> int:
        try:
            lanes: int = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        if not lanes:
            self._notify(f"waiting for workers to join {self._address}")
        return max(lanes, 1)

    def _lost(self) -> DataError:
        return DataError(f"lost the Dask scheduler at {self._address}; --resume finishes the run")


def for_cluster(request: Request) -> Request:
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
