"""Running jobs on a few threads, each once those that it leans on are done."""

import heapq
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

Result = TypeVar("Result")


def in_turn(
    run: Callable[[int], Result],
    waits_for: Sequence[Sequence[int]],
    weights: Sequence[int],
    at_once: int,
    room: int,
    stop: Callable[[], None],
) -> Generator[Result, None, None]:
    """Earlier jobs go first. Those that are running weigh at most `room`, or are alone.

    If the caller leaves early, `stop` is called, and the jobs that are running are waited for.
    """
    followers: list[list[int]] = [[] for _ in waits_for]
    for job, earlier in enumerate(waits_for):
        for each in earlier:
            followers[each].append(job)
    missing = list(map(len, waits_for))
    ready = [job for job, count in enumerate(missing) if not count]
    running: dict[Future[Result], int] = {}
    with ThreadPoolExecutor(at_once) as pool:
        try:
            while ready or running:
                while ready and len(running) < at_once:
                    if (
                        running
                        and sum(weights[job] for job in (ready[0], *running.values())) > room
                    ):
                        break
                    job = heapq.heappop(ready)
                    running[pool.submit(run, job)] = job
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    for follower in followers[running.pop(future)]:
                        missing[follower] -= 1
                        if not missing[follower]:
                            heapq.heappush(ready, follower)
                    yield future.result()
        except BaseException:
            stop()
            raise
