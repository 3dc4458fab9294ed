"""A bounded pool of kept-alive connections, for many sources on many threads."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Self

from gpucomp.errors import UsageError
from gpucomp.transport.base import Counts

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor
    from http.cookiejar import CookieJar

    from gpucomp.transport.channel import Channel, Route
    from gpucomp.transport.host import Host
    from gpucomp.transport.http import HttpSource
    from gpucomp.transport.url import Origin

_PROCESS_CONNECTIONS = 9  # for the frames in flight and the seeds of the next
_MEMORY_SECONDS = 300  # what was learnt of a host that has been left alone for longer is stale


class Connections(Counts):
    """At most `most` connections, each opened when it is first needed. It counts for them all."""

    def __init__(self, most: int) -> None:
        if most < 1:
            raise UsageError(f"the number of connections must be at least 1, not {most}")
        super().__init__()
        self.is_closed = False
        self.cookies: CookieJar | None = None
        self.opened_ahead: dict[str, HttpSource] = {}
        """By URL, until whoever opens that takes it."""
        self._most = most
        self._free = threading.Semaphore(most)
        self._lock = threading.Lock()
        self._idle: list[Channel] = []
        self._lent = 0
        self._hosts: dict[Origin, Host] = {}
        self._threads: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Reads that wait to retry fail. A connection in use is closed when it comes back."""
        with self._lock:
            self.is_closed = True
            while self._idle:
                self._idle.pop().close()
            if self._threads is not None:
                self._threads.shutdown(wait=False)

    def host(self, origin: "Origin") -> "Host":
        from gpucomp.transport.host import Host

        with self._lock:
            known = self._hosts.get(origin)
            if known is None or time.monotonic() - known.last_used > _MEMORY_SECONDS:
                known = self._hosts[origin] = Host()
            return known

    @contextmanager
    def borrowed(self, route: "Route", is_fresh: bool = False) -> Iterator["Channel"]:
        """A connection for one request. Raises OSError if none can be made."""
        from gpucomp.transport.channel import Channel

        with self._free:
            channel = None
            try:
                channel = self._take(None if is_fresh else route) or Channel(route)
                yield channel
            finally:
                with self._lock:
                    self._lent -= 1
                    if channel and channel.is_reusable and not self.is_closed:
                        self._idle.append(channel)
                    elif channel:
                        channel.close()

    def run_together(self, tasks: Sequence[Callable[[], None]]) -> None:
        """The first runs on this thread, and the others beside it."""
        with self._lock:
            here = len(tasks) if self.is_closed or self._most == 1 else 1
            started = [self._helpers().submit(task) for task in tasks[here:]]
        try:
            for task in tasks[:here]:
                task()
            for future, task in zip(started, tasks[here:], strict=True):
                if future.cancel():  # the helpers are all busy
                    task()
            for future in started:
                if not future.cancelled():
                    future.result()
        finally:
            for future in started:
                future.cancel()

    def _helpers(self) -> "ThreadPoolExecutor":
        if self._threads is None:
            from concurrent.futures import ThreadPoolExecutor

            self._threads = ThreadPoolExecutor(self._most, "gpucomp-range")
        return self._threads

    def _take(self, route: "Route | None") -> "Channel | None":
        """The one that was used last, or else room for a new one."""
        with self._lock:
            self._lent += 1
            for channel in [each for each in reversed(self._idle) if each.route == route]:
                self._idle.remove(channel)
                if channel.is_alive():
                    return channel
                channel.close()
            if self._lent + len(self._idle) > self._most:
                self._idle.pop(0).close()
            return None


@cache
def process_connections() -> Connections:
    """For sources that are given none, so that one pull after another finds a connection open."""
    return Connections(_PROCESS_CONNECTIONS)


os.register_at_fork(after_in_child=process_connections.cache_clear)
