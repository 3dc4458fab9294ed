"""The tasks that wait for a worker."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from gpucomp.batch.jobs import Job, Reply, Result, Task, failure
from gpucomp.errors import GpucompError
from gpucomp.files.naming import shown
from gpucomp.progress import Notify

TASK_BYTES = 16 << 20
TASK_JOBS = 64
MAX_LOSSES = 3
_TASKS_PER_LANE = 4  # of what is left, so that tasks shrink and the lanes finish together

Finish: TypeAlias = Callable[[Sequence[tuple[Job, Result]]], None]


def grouped(jobs: Iterable[Job], size: int, lanes: int, most_bytes: int) -> Iterator[Task]:
    """Small jobs share a task, and so a message and a kernel launch. `size` is that of all."""
    group: list[Job] = []
    held = 0
    for job in jobs:
        limit = min(most_bytes, TASK_BYTES, size // (_TASKS_PER_LANE * lanes))
        if group and (held + job.size > limit or len(group) == TASK_JOBS):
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

    def done(self, task: Task, reply: Reply) -> None:
        for remark in reply.remarks:
            self._notify(remark)
        pairs = list(zip(task.jobs, reply.results, strict=True))
        self._finish([(job, result) for job, result in pairs if result is not None])
        if unfinished := [job for job, result in pairs if result is None]:
            self._ready.append(task._replace(jobs=unfinished))

    def lost(self, task: Task, cause: str) -> None:
        """Each job is tried again by itself, so that one that kills its worker fails alone."""
        for job in task.jobs:
            if task.losses + 1 < MAX_LOSSES:
                self._ready.append(Task([job], losses=task.losses + 1))
            else:
                error = GpucompError(f"every worker that took {shown(job.source)} died: {cause}")
                self._finish([(job, failure(error))])
