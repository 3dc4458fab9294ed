"""Running jobs on threads.

Work that may wait long for a server, as frames and pulls do, can be abandoned: `in_order` and
`as_they_end`. Short calls that must not be cut off, such as copying a file, run `in_pool`.
Jobs are drawn on the caller's thread, so that Ctrl-C can interrupt a blocked read.
"""

import operator
import sys
import threading
import time
import weakref
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, repeat
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

from gpucomp.progress import Progress, Stopped
from gpucomp.scheduler import POLL_SECONDS, Job, Result, Runner, schedule

Work: TypeAlias = Callable[[Progress], Result]
"""It is stopped through the `Progress` that it is given, when its result is no longer wanted."""
_Outbox: TypeAlias = SimpleQueue[tuple[Any, BaseException | None]]
"""A job's ticket. It gets the job's result or its error."""

_ITEMS_BEFORE_THREAD = 32  # a short job would not repay starting a thread


@dataclass(eq=False)
class Threads(Runner[Job, Result]):
    """Daemons, since concurrent.futures waits at exit even for one that a silent server holds."""

    function: Callable[[Job, Progress], Result]
    at_once: int
    slots: int
    """With more of these, the threads go on while the caller uses a result."""
    room: int = sys.maxsize
    wake: Callable[[], None] = lambda: None
    """Called if jobs are halted, for those that are waiting for something."""
    keeps_order: bool = True
    grace: float | None = 2
    """How many seconds halted jobs have to end, before they are abandoned. None is for ever."""

    def __post_init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._waiting: SimpleQueue[tuple[Job, _Outbox] | None] = SimpleQueue()
        self._ended: SimpleQueue[_Outbox] = SimpleQueue()
        self._uncollected, self._is_halted = 0, False

    def start(self, job: Job) -> _Outbox:
        self._heed()
        outbox: _Outbox = SimpleQueue()
        self._waiting.put((job, outbox))
        self._uncollected += 1
        if len(self._threads) < min(self._uncollected, self.at_once):
            (thread := threading.Thread(target=self._serve, daemon=True)).start()
            self._threads.append(thread)
        return outbox

    def collect(self, running: Collection[_Outbox]) -> tuple[_Outbox, Result] | None:
        try:
            outbox = (
                next(iter(running)) if self.keeps_order else self._ended.get(True, POLL_SECONDS)
            )
        except Empty:
            return None
        result, error = outbox.get()
        self._uncollected -= 1
        if error is not None:
            raise error
        return outbox, result

    def halt(self, running: Collection[_Outbox]) -> list[tuple[_Outbox, Result]]:
        self._is_halted = True
        self._waiting.put(None)
        if running:
            self.wake()
        halted = time.monotonic()
        for thread in self._threads:
            thread.join(self.grace and max(halted + self.grace - time.monotonic(), 0))
        ended = [(outbox, *outbox.get()) for outbox in running if not outbox.empty()]
        return [(outbox, result) for outbox, result, error in ended if error is None]

    def _serve(self) -> None:
        while waiting := self._waiting.get():
            job, outbox = waiting
            try:
                self._heed()
                outbox.put((self.function(job, self._heed), None))
            except BaseException as error:
                outbox.put((None, error))
            if not self.keeps_order:
                self._ended.put(outbox)
            del waiting, job  # it may hold much memory
        self._waiting.put(None)  # for the next thread

    def _heed(self, stage: str = "", done: float = 0) -> None:
        if self._is_halted:
            raise Stopped


def in_order(jobs: Iterable[Work[Result]], at_once: int) -> Generator[Result, None, None]:
    return _results(zip(jobs, repeat(0)), Threads(operator.call, at_once, at_once + 1))


def as_they_end(
    jobs: Iterable[tuple[Work[Result], int]], at_once: int, room: int, wake: Callable[[], None]
) -> Generator[Result, None, None]:
    """Jobs start in order. Those that run have a joint weight of at most `room` or are alone."""
    return _results(
        jobs, Threads(operator.call, at_once, at_once + 1, room, wake, keeps_order=False)
    )


def in_pool(
    function: Callable[[Job], Result], items: Iterable[Job], threads: int, in_flight: int = 1024
) -> Generator[Result, None, None]:
    """`map(function, items)`. If the caller leaves early, it waits for the calls under way."""
    pool = Threads[Job, Result](lambda item, _: function(item), threads, in_flight + 1, grace=None)
    at_exit = weakref.finalize(pool, pool.halt, ())  # should the caller never close the results
    try:
        yield from _results(zip(items, repeat(0)), pool)
    finally:
        at_exit.detach()


def _results(
    jobs: Iterable[tuple[Job, int]], threads: Threads[Job, Result]
) -> Generator[Result, None, None]:
    with closing(schedule(partial(next, iter(jobs), None), threads)) as ending:
        yield from map(operator.itemgetter(1), ending)


def overlapped(
    stage: Callable[[Job], Result],
    items: Iterable[Job],
    threads: int,
    first: int = _ITEMS_BEFORE_THREAD,
    in_flight: int = 4,
) -> Iterator[Result]:
    """A stage of a pipeline, called in order, on a second thread if one is allowed."""
    items = iter(items)
    yield from map(stage, islice(items, first if threads > 1 else None))
    if following := list(islice(items, 1)):
        keep_freed_memory(2**23)
        yield from in_pool(stage, chain(following, items), 1, in_flight)


def keep_freed_memory(size: int) -> None:
    """Stop glibc from returning freed blocks to the system, only to fault them in again.

    It keeps twice the largest block that was ever freed (mallopt(3), M_MMAP_THRESHOLD). The block
    made here is never touched, so it costs two system calls.
    """
    bytes(size)
