"""A job is one file, and a task is the jobs that go to a worker together."""

import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from gpucomp.errors import GpucompError, printable
from gpucomp.files.naming import shown, without_secrets
from gpucomp.jobs.results import FileResult, Status
from gpucomp.progress import Notify
from gpucomp.scheduler import Death, Runner, schedule

TASK_BYTES, _TASK_JOBS = 16 << 20, 64
_GPU_TASK_BYTES, _GPU_TASK_JOBS = 256 << 20, 256
_ROUNDS = 4  # of tasks in what is left, so that tasks shrink and the workers finish together
_MOST_DEATHS = 3
MEMORY_PER_BYTE = 1.5
"""For each byte of an original in progress: its packed bases, their tree and the outer code."""


class BatchJob(NamedTuple):
    source: str
    output: str | None = None
    size: int = 0
    """Of the original, or an estimate of that."""
    existed: bool = False
    """Whether the output was there before the run."""

    def result(self, status: Status, **fields: Any) -> FileResult:
        name = without_secrets(self.source)
        return FileResult(input=name, output=self.output, status=status, **fields)

    def failed(self, error: Exception) -> FileResult:
        error = explained(error)
        return self.result("failed", error=str(error), exit_code=error.exit_code)

    def named(self, result: FileResult) -> FileResult:
        """With the paths as the user gave them; a cluster's workers get absolute ones."""
        return replace(result, input=without_secrets(self.source), output=self.output)


class Task(NamedTuple):
    """Jobs that go to a worker together."""

    jobs: list[BatchJob]
    upcoming: tuple[str, ...] = ()
    """Inputs of a later task, which the system can fetch meanwhile."""
    deaths: int = 0
    """Workers that have died holding these jobs."""

    @property
    def memory(self) -> int:
        return int(MEMORY_PER_BYTE * sum(job.size for job in self.jobs))


class TaskReply(NamedTuple):
    results: list[FileResult | None]
    """One for each job of the task; None where the worker was stopped first."""
    remarks: list[str]


Workers: TypeAlias = Runner[Task, TaskReply | Death]


def explained(error: Exception) -> GpucompError:
    """Any error as one that a user can read, and that can be sent between processes."""
    if isinstance(error, GpucompError):
        return error
    if isinstance(error, MemoryError):
        return GpucompError("out of memory; lower --max-memory or -j")
    return GpucompError(printable(f"{type(error).__name__}: {error}"))


def grouped(
    jobs: Iterable[BatchJob], size: int, at_once: int, memory: int, on_gpu: bool = False
) -> Iterator[Task]:
    """Small jobs share a task, and so a message and kernel launches. `size` is that of all.

    A GPU takes about as long over many jobs as over a few, so its tasks are as large as may be.
    """
    group: list[BatchJob] = []
    held, share = 0, size // at_once
    for job in jobs:
        limit = (
            min(_GPU_TASK_BYTES, share + job.size)
            if on_gpu
            else min(TASK_BYTES, size // (_ROUNDS * at_once))
        )
        is_full = len(group) == (_GPU_TASK_JOBS if on_gpu else _TASK_JOBS)
        if group and (held + job.size > min(limit, memory / MEMORY_PER_BYTE) or is_full):
            yield Task(group)
            group, size, held = [], size - held, 0
        group.append(job)
        held += job.size
    if group:
        yield Task(group)


def reading_ahead(tasks: Iterator[Task], distance: int) -> Iterator[Task]:
    """Tell each task the inputs of the one that starts `distance` tasks later."""
    window = deque(islice(tasks, distance))
    for later in tasks:
        window.append(later)
        yield window.popleft()._replace(upcoming=tuple(job.source for job in later.jobs))
    yield from window


def results_of(
    tasks: Iterator[Task], workers: Workers, stop: threading.Event, notify: Notify
) -> Generator[tuple[list[FileResult], int], None, None]:
    """Run the tasks, and yield the results of each, with the size of their jobs.

    A dead worker's jobs are tried again one by one, so that a job that kills it fails alone.
    """
    again: deque[Task] = deque()

    def draw() -> tuple[Task, int] | None:
        task = again.popleft() if again else next(tasks, None)
        return None if task is None else (task, task.memory)

    with closing(schedule(draw, workers, stop)) as replies:
        for task, reply in replies:
            if isinstance(reply, TaskReply):
                for remark in reply.remarks:
                    notify(remark)
                pairs = list(zip(task.jobs, reply.results, strict=True))
                if unfinished := [job for job, result in pairs if not result]:
                    again.append(task._replace(jobs=unfinished))
                results = [job.named(result) for job, result in pairs if result]
                yield results, sum(job.size for job, result in pairs if result)
            elif stop.is_set():  # the signal has reached the workers too
                continue
            elif len(task.jobs) > 1 or not (reply.was_retried or task.deaths + 1 >= _MOST_DEATHS):
                again.extend(Task([job], deaths=task.deaths + 1) for job in task.jobs)
            else:
                (job,) = task.jobs
                cause = f"every worker that took {shown(job.source)} died: {reply.cause}"
                yield [job.failed(GpucompError(cause))], job.size
