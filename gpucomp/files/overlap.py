"""Running one stage of a pipeline beside its neighbours."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_BEFORE_THREAD = 32  # a short job would not repay starting a thread
_ITEMS_IN_FLIGHT = 4


def overlapped(
    stage: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    first: int = _ITEMS_BEFORE_THREAD,
    in_flight: int = _ITEMS_IN_FLIGHT,
) -> Iterator[Result]:
    """`map(stage, items)`, with the calls made in order on a second thread if one is allowed.

    The items are drawn on the caller's thread, so that Ctrl-C can interrupt a blocked read.
    """
    items = iter(items)
    yield from map(stage, islice(items, first if threads > 1 else None))
    following = list(islice(items, 1))
    if not following:
        return

    from concurrent.futures import ThreadPoolExecutor

    _keep_freed_memory()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(1) as worker:
        for item in chain(following, items):
            pending.append(worker.submit(stage, item))
            if len(pending) > in_flight:
                yield pending.popleft().result()
        for result in pending:
            yield result.result()


def _keep_freed_memory() -> None:
    """Stop glibc from returning the chunks in flight to the system, only to fault them in again.

    It keeps twice the largest block that was ever freed (mallopt(3), M_MMAP_THRESHOLD). The block
    made here is never touched, so it costs two system calls.
    """
    bytes(2**23)
