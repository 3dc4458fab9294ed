"""Running work on threads, in one of two ways.

Work that may wait long for a server, as frames and pulls do, can be abandoned: `in_order` and
`as_they_end`. Short calls that must not be cut off, such as copying a file, run `in_pool`.
A batch has processes instead, for the reasons in batch/local.py.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, islice
from typing import TypeAlias, TypeVar

from gpucomp.progress import Progress, Stopped

Item = TypeVar("Item")
Result = TypeVar("Result")
Work: TypeAlias = Callable[[Progress], Result]
"""It is stopped through the `Progress` that it is given, when its result is no longer wanted."""

_GRACE_SECONDS = 2
_ITEMS_BEFORE_THREAD = 32  # a short job would not repay starting a thread


def in_order(jobs: Iterable[Work[Result]], at_once: int) -> Generator[Result, None, None]:
    """Jobs are drawn on the caller's thread. If that fails, earlier results still come first."""
    return _results(((job, 0) for job in jobs), at_once, 0, lambda: None, keeps_order=True)


def as_they_end(
    jobs: Iterable[tuple[Work[Result], int]], at_once: int, room: int, wake: Callable[[], None]
) -> Generator[Result, None, None]:
    """Jobs start in order. Those that run have a joint weight of at most `room` or are alone.

    If the caller leaves early, `wake` is called, for jobs that are waiting for something.
    """
    return _results(jobs, at_once, room, wake, keeps_order=False)


def _results(
    jobs: Iterable[tuple[Work[Result], int]],
    at_once: int,
    room: int,
    wake: Callable[[], None],
    keeps_order: bool,
) -> Generator[Result, None, None]:
    from concurrent.futures import Future
    from queue import SimpleQueue

    stop = threading.Event()
    running: dict[Future[Result], tuple[threading.Thread, int]] = {}
    ended: SimpleQueue[Future[Result]] = SimpleQueue()

    def heed(stage: str, done: float) -> None:
        if stop.is_set():
            raise Stopped

    def run(job: Work[Result], future: Future[Result]) -> None:
        try:
            future.set_result(job(heed))
        except BaseException as error:
            future.set_exception(error)
        if not keeps_order:
            ended.put(future)

    def next_result() -> Result:
        result = (future := next(iter(running)) if keeps_order else ended.get()).result()
        del running[future]
        return result

    jobs, finished = iter(jobs), list[Result]()
    try:
        while True:
            try:
                job, weight = next(jobs, (None, 0))
            except Exception:
                yield from finished
                while running:
                    yield next_result()
                raise
            if job is None:
                break
            while running and weight + sum(each for _, each in running.values()) > room:
                yield finished.pop() if finished else next_result()
            # A pool's threads would be waited for at exit, even one that a silent server holds.
            future: Future[Result] = Future()
            running[future] = threading.Thread(target=run, args=(job, future), daemon=True), weight
            running[future][0].start()
            while finished:  # only now, so that its thread has a successor while it is used
                yield finished.pop()
            if len(running) >= at_once:
                finished.append(next_result())
        yield from finished
        while running:
            yield next_result()
    finally:
        stop.set()
        if running:
            wake()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread, _ in running.values():
            if thread.is_alive():
                thread.join(max(deadline - time.monotonic(), 0))


def in_pool(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, in_flight: int = 1024
) -> Iterator[Result]:
    """`map(function, items)`. If the caller leaves early, it waits for the calls that have begun.

    The items are drawn on the caller's thread, so that Ctrl-C can interrupt a blocked read.
    """
    from concurrent.futures import Future, ThreadPoolExecutor

    pool, pending = ThreadPoolExecutor(threads), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def overlapped(
    stage: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    first: int = _ITEMS_BEFORE_THREAD,
    in_flight: int = 4,
) -> Iterator[Result]:
    """A stage of a pipeline, called in order, on a second thread if one is allowed."""
    items = iter(items)
    yield from map(stage, islice(items, first if threads > 1 else None))
    if following := list(islice(items, 1)):
        _keep_freed_memory()
        yield from in_pool(stage, chain(following, items), 1, in_flight)


def _keep_freed_memory() -> None:
    """Stop glibc from returning the chunks in flight to the system, only to fault them in again.

    It keeps twice the largest block that was ever freed (mallopt(3), M_MMAP_THRESHOLD). The block
    made here is never touched, so it costs two system calls.
    """
    bytes(2**23)
