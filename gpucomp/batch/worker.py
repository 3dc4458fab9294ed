"""What runs tasks, in a local process or on a cluster."""

import resource
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from gpucomp.archive.scheme import ArchiveInfo, Runtime
from gpucomp.batch.disk import read_ahead
from gpucomp.batch.request import BatchRequest
from gpucomp.batch.tasks import BatchJob, Task, TaskReply
from gpucomp.device.select import choose_backend
from gpucomp.errors import BackendError, GpucompError, HostUnavailableError, first_line
from gpucomp.jobs.compressing import Compressor, Loaded
from gpucomp.jobs.options import Output
from gpucomp.jobs.restoring import Restoration, descend_together
from gpucomp.jobs.results import FileResult
from gpucomp.library.references import ReferenceReader
from gpucomp.progress import Stopped


class WorkerOptions(NamedTuple):
    """Where a worker runs, and what it may use."""

    backend: str
    threads: int = 1
    """For each task."""
    tasks: int = 1
    """How many it runs at once."""
    device: int | None = None
    keeps_like: bool = True
    """Whether the --like genomes fit in memory together."""
    durable: bool = False
    """Whether it flushes its own archives to the disk."""


def read_references(request: BatchRequest, runtime: Runtime, keeps_like: bool) -> None:
    """Fill the request's caches. An error stays in them, for the jobs that need what failed."""
    if request.references:
        reader = ReferenceReader(request.references, runtime)
        for references in reader.apart() if request.command == "compress" else [reader]:
            with suppress(GpucompError):
                references.prepare()
    if request.like and keeps_like:
        with suppress(GpucompError):
            ReferenceReader(request.like, runtime).each(keeps=True)


@dataclass
class _Attempt:
    """A job in a worker's hands."""

    job: BatchJob
    seconds: float = 0.0
    result: FileResult | None = None

    def succeed(self, kept: bool, **fields: Any) -> None:
        self.result = self.job.result("skipped" if kept and self.job.existed else "ok", **fields)


class Worker:
    """Reads the references once, then runs tasks, from any number of threads, until `stop`."""

    def __init__(
        self, request: BatchRequest, options: WorkerOptions, stop: threading.Event
    ) -> None:
        self._stop = stop
        if options.device is not None:  # its large tasks keep many archives open
            with suppress(OSError, ValueError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2
                )
        self._remarks: deque[str] = deque()
        try:
            runtime = self._start(options)
        except BackendError as error:
            if options.backend != "auto" or options.device is None:
                raise
            self._remarks.append(f"GPU {options.device} is not used: {first_line(error)}")
            options = options._replace(device=None)
            runtime = self._start(options)
        self._backend, self._device = runtime.backend.name, options.device
        self._request, self._runtime, self._durable = request, runtime, options.durable
        with suppress(Stopped):
            read_references(request, runtime, options.keeps_like)

    def run(self, task: Task) -> TaskReply:
        read_ahead(task.upcoming)
        attempts = [_Attempt(job) for job in task.jobs]
        run = self._compress if self._request.command == "compress" else self._restore
        with suppress(Stopped):
            run(attempts)
        remarks = []
        with suppress(IndexError):
            while True:
                remarks.append(self._remarks.popleft())
        ran = partial(replace, backend=self._backend, device=self._device)
        results = [a.result and ran(a.result, seconds=round(a.seconds, 6)) for a in attempts]
        return TaskReply(results, remarks)

    def _compress(self, attempts: Sequence[_Attempt]) -> None:
        compressor = Compressor(self._request.compress_options, self._runtime, self._request.lone)
        read: list[tuple[_Attempt, Loaded]] = []
        for attempt in attempts:
            source, output = attempt.job.source, self._output(attempt.job)
            with self._working_on(attempt):
                if made := compressor.already_made(source, output):
                    _record(attempt, made, kept=True)
                else:
                    read.append((attempt, compressor.read(source, output)))
        with _shared_by([attempt for attempt, _ in read]):
            compressor.analyse([loaded for _, loaded in read])
        for attempt, loaded in read:
            with self._working_on(attempt):
                _record(attempt, *compressor.write(loaded, self._output(attempt.job)))

    def _restore(self, attempts: Sequence[_Attempt]) -> None:
        request, runtime, pulls = self._request, self._runtime, self._request.command == "pull"
        references = ReferenceReader(request.references, runtime)
        start = partial(
            Restoration, top_ups=request.parts, pulls=pulls, uppercase=request.uppercase
        )
        opened, descending = [], []
        with ExitStack() as stack:
            for attempt in attempts:
                job = attempt.job
                with self._working_on(attempt):
                    restoration = start(job.source, references, runtime, stack)
                    output = None if job.output is None else self._output(job)
                    if references.given and not (output and output.may_stay):
                        descending.append(restoration.part_in_descent())
                    opened.append((attempt, restoration, output))
            with _shared_by([attempt for attempt, _, _ in opened]):
                descend_together(descending, runtime)
            descending.clear()
            while opened:
                attempt, restoration, output = opened.pop(0)
                with self._working_on(attempt):
                    restored, kept = restoration.finish(output)
                    fields = {"size": restored.size, "archive_size": restored.archive_size}
                    if pulls:
                        fields |= {"bytes_read": restored.bytes_read, "requests": restored.requests}
                        fields["wire_bytes"] = restored.wire_bytes
                    attempt.succeed(kept, **fields)

    def _output(self, job: BatchJob) -> Output:
        assert job.output is not None
        resumes = self._request.resume and job.existed
        return Output(job.output, self._request.force, resumes, not job.existed, self._durable)

    def _start(self, options: WorkerOptions) -> Runtime:
        backend = choose_backend(options.backend, threads=options.threads, device=options.device)
        return Runtime(backend, self._checkpoint, self._remarks.append)

    def _checkpoint(self, stage: str, done: float) -> None:
        if self._stop.is_set():
            raise Stopped

    @contextmanager
    def _working_on(self, attempt: _Attempt) -> Iterator[None]:
        """The block's time counts towards one job, and an error in it fails that job alone."""
        self._checkpoint("starting", 0)
        started = time.perf_counter()
        try:
            yield
        except Exception as error:
            attempt.result = attempt.job.failed(error)
            if isinstance(error, HostUnavailableError):  # all its files now fail at once
                self._remarks.append(f"error: {error}")
        attempt.seconds += time.perf_counter() - started


@contextmanager
def _shared_by(attempts: Sequence[_Attempt]) -> Iterator[None]:
    """Work for several jobs, who share its time. If it fails, each has its own try later."""
    started = time.perf_counter()
    with suppress(Exception):
        yield
    seconds = time.perf_counter() - started
    for attempt in attempts:
        attempt.seconds += seconds / len(attempts)


def _record(attempt: _Attempt, made: ArchiveInfo, kept: bool) -> None:
    attempt.succeed(
        kept, size=made.size, archive_size=made.archive_size, needs_reference=made.needs_reference
    )
