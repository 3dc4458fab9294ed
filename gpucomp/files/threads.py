"""Running a few jobs ahead, on threads of their own."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from gpucomp.progress import Progress

Result = TypeVar("Result")

_GRACE_SECONDS = 2


class _Abandoned(BaseException):
    """Unwinds a job whose result nobody wants any more."""


def in_order(jobs: Iterable[Callable[[Progress], Result]], at_once: int) -> Iterator[Result]:
    """The results of the jobs, each of which is stopped through the `Progress` that it is given.

    Jobs are drawn on the caller's thread. If that fails, the earlier results still come first.
    """
    from concurrent.futures import Future

    stop = threading.Event()
    running: deque[tuple[threading.Thread, Future[Result]]] = deque()

    def heed(stage: str, done: float) -> None:
        if stop.is_set():
            raise _Abandoned

    def run(job: Callable[[Progress], Result], result: Future[Result]) -> None:
        try:
            result.set_result(job(heed))
        except BaseException as error:
            result.set_exception(error)

    def oldest() -> Result:
        result = running[0][1].result()
        running.popleft()
        return result

    jobs, finished = iter(jobs), list[Result]()
    try:
        while True:
            try:
                job = next(jobs, None)
            except Exception:
                yield from finished
                while running:
                    yield oldest()
                raise
            if job is None:
                break
            # A pool's threads would be waited for at exit, even one that a silent server holds.
            result: Future[Result] = Future()
            running.append((threading.Thread(target=run, args=(job, result), daemon=True), result))
            running[-1][0].start()
            while finished:  # only now, so that its thread has a successor while it is used
                yield finished.pop()
            if len(running) >= at_once:
                finished.append(oldest())
        yield from finished
        while running:
            yield oldest()
    finally:
        stop.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread, _ in running:
            thread.join(max(deadline - time.monotonic(), 0))
