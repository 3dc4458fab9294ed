"""Keeping the disk busy while the workers compute."""

import os
from collections.abc import Iterable
from contextlib import suppress

from gpucomp.batch.tasks import TASK_BYTES, BatchJob
from gpucomp.errors import DataError, printable
from gpucomp.files.naming import cause_of
from gpucomp.files.writing import sync
from gpucomp.jobs.results import FileResult


def read_ahead(paths: Iterable[str]) -> None:
    """Have the system start to read files, without waiting for it."""
    for path in paths:
        _advise(path, TASK_BYTES, "POSIX_FADV_WILLNEED")


def _advise(path: str, length: int, advice: str) -> None:
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as file:
            os.posix_fadvise(file.fileno(), 0, length, getattr(os, advice))


def flushed(results: list[FileResult]) -> list[FileResult]:
    """The results once their outputs are on the disk, or have failed to get there."""
    outputs = [result.output for result in results if result.output and result.status != "failed"]
    for output in outputs:
        _advise(output, 0, "POSIX_FADV_DONTNEED")  # on Linux, this starts the writing
    folders = {os.path.dirname(output) or "." for output in outputs}
    errors = {}
    for path in [*outputs, *folders]:
        try:
            sync(path)
        except OSError as error:
            errors[path] = error

    def checked(output: str, result: FileResult) -> FileResult:
        error = errors.get(output) or errors.get(os.path.dirname(output) or ".")
        if error is None:
            return result
        if result.status == "ok":
            with suppress(OSError):  # it would read as whole for as long as it stays cached
                os.unlink(output)
        cause = f"cannot write {printable(output)}: {cause_of(error)}"
        return BatchJob(result.input, output).failed(DataError(cause))

    return [checked(each.output, each) if each.output in outputs else each for each in results]
