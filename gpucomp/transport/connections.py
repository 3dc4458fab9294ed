"""A bounded pool of kept-alive connections, for many sources on many threads."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Self

from gpucomp.errors import UsageError
from gpucomp.transport.base import Counts, Source
from gpucomp.transport.cookies import Cookies

if TYPE_CHECKING:
    from gpucomp.transport.channel import Channel
    from gpucomp.transport.host import Host
    from gpucomp.transport.routes import Route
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
        self.cookies = Cookies()
        self.opened_ahead: dict[str, Source] = {}
        """By URL, until whoever opens that takes it."""
        self.most = most
        self._free = threading.Semaphore(most)
        self._lock = threading.Lock()
        self._idle: list[Channel] = []
        self._lent = 0
        self._hosts: dict[Origin, Host] = {}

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

    def host(self, origin: "Origin") -> "Host":
        from gpucomp.transport.host import Host

        with self._lock:
            known = self._hosts.get(origin)
            if known is None or time.monotonic() - known.last_used > _MEMORY_SECONDS:
                known = self._hosts[origin] = Host(str(origin))
            return known

    @contextmanager
    def borrowed(self, route: "Route") -> Iterator["Channel"]:
        """A connection for one request."""
        with self._free:
            channel = self._take(route)
            try:
                yield channel
            finally:
                with self._lock:
                    self._lent -= 1
                    if channel.is_reusable and not self.is_closed:
                        self._idle.append(channel)
                    else:
                        channel.close()

    def _take(self, route: "Route") -> "Channel":
        """The one that was used last, or else a new one."""
        from gpucomp.transport.channel import Channel

        with self._lock:
            self._lent += 1
            for channel in reversed(self._idle):
                if channel.route == route:
                    self._idle.remove(channel)
                    return channel
            if self._lent + len(self._idle) > self.most:
                self._idle.pop(0).close()
            return Channel(route)


@cache
def process_connections() -> Connections:
    """For sources that are given none, so that one pull after another finds a connection open."""
    return Connections(_PROCESS_CONNECTIONS)


os.register_at_fork(after_in_child=process_connections.cache_clear)
