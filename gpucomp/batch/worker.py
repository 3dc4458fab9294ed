"""What runs tasks, in a local process or on a cluster."""

import threading
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from gpucomp.api.options import Runtime
from gpucomp.batch.attempt import Attempt
from gpucomp.batch.compressing import Compressor
from gpucomp.batch.disk import read_ahead
from gpucomp.batch.jobs import Reply, Request, Result, Stopped, Task
from gpucomp.batch.restoring import Restorer
from gpucomp.errors import BackendError, GpucompError


class Seat(NamedTuple):
    """Where a worker runs, and what it may use."""

    backend: str
    threads: int = 1
    """For each task."""
    lanes: int = 1
    """Tasks at once."""
    device: int | None = None
    keeps_like: bool = True
    """Whether the --like genomes fit in memory together."""
    durable: bool = False
    """Whether it flushes its own archives to the disk."""


def read_references(request: Request, runtime: Runtime, keeps_like: bool) -> None:
    """Fill the request's caches. An error stays in them, for the jobs that need what failed."""
    if request.references:
        reader = runtime.reader(request.references)
        for references in reader.apart() if request.command == "compress" else [reader]:
            with suppress(GpucompError):
                references.pooled(runtime.backend)
    if request.like and keeps_like:
        with suppress(GpucompError):
            runtime.reader(request.like).keep_each(runtime.backend)


class Worker:
    """Reads the references once, then runs tasks, from any number of threads, until `stop`."""

    def __init__(self, request: Request, seat: Seat, stop: threading.Event) -> None:
        self._stop = stop
        self._remarks: deque[str] = deque()
        try:
            runtime = self._start(seat)
        except BackendError as error:
            if seat.backend != "auto" or seat.device is None:
                raise
            self._remarks.append(f"GPU {seat.device} is not used: {str(error).splitlines()[0]}")
            seat = seat._replace(device=None)
            runtime = self._start(seat)
        self._backend, self._device = runtime.backend.name, seat.device
        self._runner = (
            Compressor(request, runtime, seat.durable)
            if request.command == "compress"
            else Restorer(request, runtime)
        )
        with suppress(Stopped):
            read_references(request, runtime, seat.keeps_like)

    def run(self, task: Task) -> Reply:
        read_ahead(task.upcoming)
        attempts = [Attempt(job, self._checkpoint) for job in task.jobs]
        with suppress(Stopped):
            self._runner.run(attempts)
        remarks = []
        with suppress(IndexError):
            while True:
                remarks.append(self._remarks.popleft())
        return Reply([self._result_of(attempt) for attempt in attempts], remarks)

    def _start(self, seat: Seat) -> Runtime:
        return Runtime(
            {
                "backend": seat.backend,
                "jobs": seat.threads,
                "device": seat.device,
                "progress": self._checkpoint,
                "notify": self._remarks.append,
            }
        )

    def _checkpoint(self, stage: str, done: float) -> None:
        if self._stop.is_set():
            raise Stopped

    def _result_of(self, attempt: Attempt) -> Result | None:
        if (result := attempt.result) is not None:
            result.seconds = round(attempt.seconds, 6)
            result.backend, result.device = self._backend, self._device
        return result
