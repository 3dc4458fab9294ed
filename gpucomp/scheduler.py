"""The one loop that starts jobs and takes their results, wherever they run.

The runners are threads (threads.py), threads that hand their jobs to worker processes
(batch/processes.py), and Dask (jobs/cluster.py).
"""

import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")
Ticket: TypeAlias = Any
"""What a runner knows a job by, such as a future."""

POLL_SECONDS = 0.1


class Death(NamedTuple):
    """Stands for the result of a job whose worker process died."""

    cause: str
    was_retried: bool = False
    """Whether the runner has already given the job to other workers, which died too."""


class Runner(ABC, Generic[Job, Result]):
    """A way to run jobs. `running` has the tickets of those not yet collected, the oldest first."""

    slots: int
    """How many jobs may be running."""
    room = sys.maxsize
    """Their greatest joint weight, in bytes of memory. A heavier job runs alone."""

    @abstractmethod
    def start(self, job: Job) -> Ticket: ...

    @abstractmethod
    def collect(self, running: Collection[Ticket]) -> tuple[Ticket, Result] | None:
        """Wait for a job to end. It may give None after `POLL_SECONDS`, so that a stop is seen."""

    @abstractmethod
    def halt(self, running: Collection[Ticket]) -> list[tuple[Ticket, Result]]:
        """Stop any jobs that remain, and give such of their results as are still of use."""


def schedule(
    draw: Callable[[], tuple[Job, int] | None],
    runner: Runner[Job, Result],
    stop: threading.Event | None = None,
) -> Generator[tuple[Job, Result], None, None]:
    """Start jobs in order, as slots and room allow, and yield each with its result.

    `draw` gives the next job with its weight, or None. It is called on the caller's thread, and
    again after each result, so one job may lead to another. If it fails, earlier results still
    come first. The runner is halted at the end, on `stop`, or when the caller leaves.
    """
    running: dict[Ticket, tuple[Job, int]] = {}
    held, waiting, failure = 0, None, None
    try:
        while not (stop and stop.is_set()):
            if not waiting and not failure and len(running) < runner.slots:
                try:
                    waiting = draw()
                except Exception as error:
                    failure = error
            if waiting and (not running or held + waiting[1] <= runner.room):
                running[runner.start(waiting[0])] = waiting
                held, waiting = held + waiting[1], None
            elif not running:
                break
            elif ended := runner.collect(running):
                held -= running[ended[0]][1]
                yield running.pop(ended[0])[0], ended[1]
                del ended  # a result may be large
    finally:
        late = runner.halt(running)
    for ticket, result in late:
        yield running[ticket][0], result
    if failure:
        raise failure
