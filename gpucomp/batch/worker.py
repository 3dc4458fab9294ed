"""What runs tasks, in a local process or on a cluster."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from gpucomp.api.compressing import Compressor, Loaded
from gpucomp.api.options import ArchiveInfo, Library, Output, Runtime, start
from gpucomp.api.restoring import restore
from gpucomp.batch.disk import read_ahead
from gpucomp.batch.jobs import Job, Reply, Request, Result, Stopped, Task, failure
from gpucomp.errors import BackendError, GpucompError
from gpucomp.progress import Progress


class Attempt:
    """Each `with` block on it is timed, and an error in one fails this job and no other."""

    def __init__(self, job: Job, checkpoint: Progress) -> None:
        self.job = job
        self.result: Result | None = None
        self.seconds = 0.0
        self._checkpoint = checkpoint

    def __enter__(self) -> None:
        self._checkpoint("starting", 0)
        self._started = time.perf_counter()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self.seconds += time.perf_counter() - self._started
        if isinstance(error, Exception):
            self.result = failure(error)
        return isinstance(error, Exception)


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


def compressor_for(request: Request, runtime: Runtime) -> Compressor:
    options = request.options.copy()
    options.update({"like": request.like, "verify": request.references, "after": request.parts})
    return Compressor(options, runtime)


def read_references(request: Request, runtime: Runtime, keeps_like: bool) -> None:
    """Fill the request's caches. An error stays in them, for the jobs that need what failed."""
    if request.references:
        reader = Library(request.references, runtime)
        for references in reader.apart() if request.command == "compress" else [reader]:
            with suppress(GpucompError):
                references.pooled()
    if request.like and keeps_like:
        with suppress(GpucompError):
            Library(request.like, runtime).keep_each()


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
        self._request, self._runtime, self._durable = request, runtime, seat.durable
        with suppress(Stopped):
            read_references(request, runtime, seat.keeps_like)

    def run(self, task: Task) -> Reply:
        read_ahead(task.upcoming)
        attempts = [Attempt(job, self._checkpoint) for job in task.jobs]
        with suppress(Stopped):
            (self._compress if self._request.command == "compress" else self._restore)(attempts)
        remarks = []
        with suppress(IndexError):
            while True:
                remarks.append(self._remarks.popleft())
        return Reply([self._result_of(attempt) for attempt in attempts], remarks)

    def _compress(self, attempts: Sequence[Attempt]) -> None:
        compressor = compressor_for(self._request, self._runtime)
        read: list[tuple[Attempt, Loaded]] = []
        for attempt in attempts:
            with attempt:
                if made := compressor.already_made(attempt.job.source, self._output(attempt.job)):
                    attempt.result = _made(made, skipped=True)
                else:
                    read.append((attempt, compressor.read(attempt.job.source)))
        started = time.perf_counter()
        with suppress(Exception):  # if the shared launch fails, each input has its own try
            compressor.analyse([loaded for _, loaded in read])
        launch_seconds = time.perf_counter() - started
        for attempt, loaded in read:
            attempt.seconds += launch_seconds / len(read)
            with attempt:
                made, kept = compressor.write(loaded, self._output(attempt.job))
                attempt.result = _made(made, skipped=kept and attempt.job.existed)

    def _restore(self, attempts: Sequence[Attempt]) -> None:
        request, pulls = self._request, self._request.command == "pull"
        references = Library(request.references, self._runtime)
        for attempt in attempts:
            with attempt:
                job = attempt.job
                output = None if job.output is None else self._output(job)
                restored, kept = restore(
                    job.source,
                    output,
                    references,
                    self._runtime,
                    top_ups=request.parts,
                    pulls=pulls,
                )
                result = Result(
                    "skipped" if kept and job.existed else "ok",
                    restored.size,
                    restored.archive_size,
                )
                if pulls:
                    result.bytes_read, result.requests = restored.bytes_read, restored.requests
                attempt.result = result

    def _output(self, job: Job) -> Output:
        assert job.output is not None
        resumes = self._request.resume and job.existed
        return Output(job.output, self._request.force, resumes, not job.existed, self._durable)

    def _start(self, seat: Seat) -> Runtime:
        return start(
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


def _made(made: ArchiveInfo, skipped: bool) -> Result:
    return Result(
        "skipped" if skipped else "ok",
        made.size,
        made.archive_size,
        needs_reference=made.needs_reference,
    )
