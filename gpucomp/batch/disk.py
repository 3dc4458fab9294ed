"""Keeping the disk busy while the workers compute."""

import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

from gpucomp.batch.jobs import TASK_BYTES, BatchJob, Finish, failure
from gpucomp.errors import DataError, printable
from gpucomp.files.naming import cause_of
from gpucomp.files.writing import sync
from gpucomp.jobs.results import FileResult

_FLUSHING_TASKS = 16


def read_ahead(paths: Iterable[str]) -> None:
    """Have the system start to read files, without waiting for it."""
    for path in paths:
        _advise(path, TASK_BYTES, "POSIX_FADV_WILLNEED")


def _advise(path: str, length: int, advice: str) -> None:
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as file:
            os.posix_fadvise(file.fileno(), 0, length, getattr(os, advice))


@contextmanager
def flushing(finish: Finish) -> Iterator[Finish]:
    """Passes results on to `finish` once their outputs are on the disk.

    An fsync takes several times as long as compressing a virus. So workers do not wait for it:
    threads here do, many at once, which lets the disk serve them together.
    """
    pending: deque[Future[None]] = deque()
    room = threading.Semaphore(_FLUSHING_TASKS)

    def flush(results: Sequence[tuple[BatchJob, FileResult]]) -> None:
        try:
            finish(_flushed(results))
        finally:
            room.release()

    def submit(results: Sequence[tuple[BatchJob, FileResult]]) -> None:
        room.acquire()
        pending.append(threads.submit(flush, results))
        while pending and pending[0].done():
            pending.popleft().result()

    with ThreadPoolExecutor(_FLUSHING_TASKS) as threads:
        yield submit
    for future in pending:
        future.result()


def _flushed(results: Sequence[tuple[BatchJob, FileResult]]) -> list[tuple[BatchJob, FileResult]]:
    outputs = [job.output for job, result in results if job.output and result.status != "failed"]
    for output in outputs:
        _advise(output, 0, "POSIX_FADV_DONTNEED")  # on Linux, this starts the writing
    folders = {os.path.dirname(output) or "." for output in outputs}
    errors = {}
    for path in [*outputs, *folders]:
        try:
            sync(path)
        except OSError as error:
            errors[path] = error

    def checked(job: BatchJob, output: str, result: FileResult) -> FileResult:
        error = errors.get(output) or errors.get(os.path.dirname(output) or ".")
        if error is None:
            return result
        if result.status == "ok":
            with suppress(OSError):  # it would read as whole for as long as it stays cached
                os.unlink(output)
        return failure(job, DataError(f"cannot write {printable(output)}: {cause_of(error)}"))

    return [
        (job, checked(job, job.output, result) if job.output in outputs else result)
        for job, result in results
    ]
