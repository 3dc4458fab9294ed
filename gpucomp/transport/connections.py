"""A bounded pool of kept-alive connections, for many sources on many threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self

from gpucomp.errors import UsageError

if TYPE_CHECKING:
    from httpx import Client


class Connections:
    """At most `most` connections, each opened when it is first needed.

    Each is a client of its own, lent for one request, so that threads never share a socket and
    the wait for a free one is outside every time-out.
    """

    def __init__(self, most: int) -> None:
        if most < 1:
            raise UsageError(f"the number of connections must be at least 1, not {most}")
        self._free = threading.Semaphore(most)
        self._lock = threading.Lock()
        self._idle: list[Client] = []
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A connection that is in use is closed when it comes back."""
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop().close()

    @contextmanager
    def borrowed(self, make: Callable[[], "Client"]) -> Iterator["Client"]:
        """The client that was used last, since its connection is the likeliest to be alive."""
        with self._free:
            with self._lock:
                client = self._idle.pop() if self._idle else make()
            try:
                yield client
            finally:
                with self._lock:
                    if self._closed:
                        client.close()
                    else:
                        self._idle.append(client)
