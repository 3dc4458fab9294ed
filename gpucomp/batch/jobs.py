"""A job is one file, and a task is the jobs that go to a worker together."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Literal, NamedTuple, TypeAlias

from gpucomp.errors import GpucompError, printable
from gpucomp.files.naming import shown, without_secrets
from gpucomp.jobs.options import CompressOptions
from gpucomp.jobs.results import FileResult, Status
from gpucomp.library.references import References
from gpucomp.progress import Notify

Command: TypeAlias = Literal["compress", "decompress", "test", "pull"]

TASK_BYTES = 16 << 20
TASK_JOBS = 64
MAX_LOSSES = 3
_GPU_TASK_BYTES, _GPU_TASK_JOBS = 256 << 20, 256
_ROUNDS = 4  # of tasks in what is left, so that tasks shrink and the workers finish together


@dataclass(frozen=True)
class BatchRequest:
    """What to do with each input."""

    command: Command
    options: CompressOptions = field(default_factory=CompressOptions)
    """The options of compress, but for its genomes."""
    like: References = field(default_factory=References)
    references: References = field(default_factory=References)
    """To decode with: --ref, or the --verify of compress."""
    parts: tuple[str, ...] = ()
    """Other archives of the one input: --after or --with."""
    force: bool = False
    resume: bool = False
    uppercase: bool = False
    lone: bool = False
    """Whether the command named just one file."""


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

    def named(self, result: FileResult) -> FileResult:
        """With the paths as the user gave them; a cluster's workers get absolute ones."""
        return replace(result, input=without_secrets(self.source), output=self.output)


class Task(NamedTuple):
    """Jobs that go to a worker together."""

    jobs: list[BatchJob]
    upcoming: tuple[str, ...] = ()
    """Inputs of a later task, which the system can fetch meanwhile."""
    losses: int = 0
    """Workers that have died holding these jobs."""

    @property
    def size(self) -> int:
        return sum(job.size for job in self.jobs)


Finish: TypeAlias = Callable[[Sequence[tuple[BatchJob, FileResult]]], None]


class TaskReply(NamedTuple):
    results: list[FileResult | None]
    """One for each job of the task; None where the worker was stopped first."""
    remarks: list[str]


def explained(error: Exception) -> GpucompError:
    """Any error as one that a user can read, and that can be sent between processes."""
    if isinstance(error, GpucompError):
        return error
    if isinstance(error, MemoryError):
        return GpucompError("out of memory; lower --max-memory or -j")
    return GpucompError(printable(f"{type(error).__name__}: {error}"))


def failure(job: BatchJob, error: Exception) -> FileResult:
    error = explained(error)
    return job.result("failed", error=str(error), exit_code=error.exit_code)


def grouped(
    jobs: Iterable[BatchJob], size: int, at_once: int, most_bytes: int, on_gpu: bool = False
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
        is_full = len(group) == (_GPU_TASK_JOBS if on_gpu else TASK_JOBS)
        if group and (held + job.size > min(limit, most_bytes) or is_full):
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


class Backlog:
    """Hands out tasks, passes on their results, and takes back what a lost worker held."""

    def __init__(self, tasks: Iterator[Task], finish: Finish, notify: Notify) -> None:
        self._tasks = tasks
        self._finish = finish
        self._notify = notify
        self._ready: deque[Task] = deque()

    def peek(self) -> Task | None:
        if not self._ready:
            self._ready.extend(islice(self._tasks, 1))
        return self._ready[0] if self._ready else None

    def take(self) -> Task:
        """The task that `peek` gave."""
        return self._ready.popleft()

    def done(self, task: Task, reply: TaskReply) -> None:
        for remark in reply.remarks:
            self._notify(remark)
        pairs = list(zip(task.jobs, reply.results, strict=True))
        self._finish([(job, job.named(result)) for job, result in pairs if result])
        if unfinished := [job for job, result in pairs if not result]:
            self._ready.append(task._replace(jobs=unfinished))

    def lost(self, task: Task, cause: str) -> None:
        """Each job is tried again by itself, so that one that kills its worker fails alone."""
        for job in task.jobs:
            if task.losses + 1 < MAX_LOSSES:
                self._ready.append(Task([job], losses=task.losses + 1))
            else:
                error = GpucompError(f"every worker that took {shown(job.source)} died: {cause}")
                self._finish([(job, failure(job, error))])
