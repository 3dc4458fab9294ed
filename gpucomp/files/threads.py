"""Running a few jobs at a time, on threads of their own: frames, pulls and all else."""

import threading
import time
from collections.abc import Callable, Generator, Iterable
from queue import SimpleQueue
from typing import TypeAlias, TypeVar

from gpucomp.progress import Progress

Result = TypeVar("Result")
Work: TypeAlias = Callable[[Progress], Result]
"""It is stopped through the `Progress` that it is given, when its result is no longer wanted."""

_GRACE_SECONDS = 2


class _Abandoned(BaseException):
    """Unwinds a job whose result nobody wants any more."""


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

    stop = threading.Event()
    running: dict[Future[Result], tuple[threading.Thread, int]] = {}
    ended: SimpleQueue[Future[Result]] = SimpleQueue()

    def heed(stage: str, done: float) -> None:
        if stop.is_set():
            raise _Abandoned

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
