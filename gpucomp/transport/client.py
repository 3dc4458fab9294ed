"""One request for a remote file: through its redirects, each in its host's turn, and counted."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy

from gpucomp.errors import UnreadableError
from gpucomp.transport.base import Counts
from gpucomp.transport.channel import Reply, TransientError
from gpucomp.transport.connections import Connections, process_connections
from gpucomp.transport.cookies import Cookies
from gpucomp.transport.host import BUSY, Retries
from gpucomp.transport.ranges import spelt
from gpucomp.transport.remote import RemoteFile
from gpucomp.transport.routes import route_to
from gpucomp.transport.url import Url

MAX_REDIRECTS = 10


class Client:
    """Asks for one file, and knows nothing of what the replies hold."""

    def __init__(
        self, file: RemoteFile, counts: Counts, connections: Connections | None, revalidate: bool
    ) -> None:
        self._file, self._counts = file, counts
        self.connections = connections or process_connections()
        # One pull's session must not be sent for the next, which may be another user's.
        self._cookies = connections.cookies if connections else Cookies()
        self._headers = {"Cache-Control": "no-cache"} if revalidate else {}
        self._shortcuts: dict[Url, Url] = {}  # where redirects last led
        self._is_closed = False
        origin = file.url().origin
        self._route = route_to(origin, file.certificates)
        self.host = self.connections.host(origin)
        """The one last asked."""

    def close(self) -> None:
        self._is_closed = True

    def connect(self) -> None:
        """Leave a connection in the pool. If that fails, so will the first request, and say why."""
        with suppress(OSError), self.connections.borrowed(self._route) as channel:
            channel.connect()

    @contextmanager
    def reply(self, method: str, ranges: Sequence[range], retries: Retries) -> Iterator[Reply]:
        """The reply at the end of the redirects. Raises TransientError for a passing fault."""
        first, headers = self._file.url(), self._headers | {"Range": f"bytes={spelt(ranges)}"}
        url = self._shortcuts.get(first, first)
        is_shortcut = url != first
        for _ in range(MAX_REDIRECTS + 1):
            with self._exchange(method, url, headers, retries) as reply:
                # A signed target expires, and the first URL issues another.
                if is_shortcut and reply.status in (400, 401, 403, 404, 410) and method == "GET":
                    following: Url | None = first
                else:
                    following = self._file.redirect(url, reply)
                if following is None:
                    self._shortcuts = {first: url}
                    yield reply
                    return
                reply.discard()
                url, is_shortcut = following, False
        raise UnreadableError(f"it redirects more than {MAX_REDIRECTS} times")

    @contextmanager
    def _exchange(
        self, method: str, url: Url, headers: dict[str, str], retries: Retries
    ) -> Iterator[Reply]:
        is_home = url.origin == self._route.origin
        route = self._route if is_home else route_to(url.origin, self._file.certificates)
        host = self.host = self.connections.host(url.origin)
        if credentials := self._file.credentials:
            headers = headers | credentials.headers_for(url.origin)
        headers = headers | self._cookies.headers_for(str(url))
        with (
            host.turn(self._is_cancelled, retries.not_before) as turn,
            self.connections.borrowed(route) as channel,
        ):
            try:
                try:
                    reply = channel.ask(method, url.target, headers)
                except OSError as error:
                    raise host.failed_to_connect(turn, error, bool(route.proxy)) from None
                self._cookies.keep(str(url), reply.fields)
                is_failure = reply.status in (408, 429) or reply.status >= 500
                if is_failure and (method == "GET" or reply.status in BUSY):
                    cause = self._file.refusal(reply)
                    if reply.status in BUSY and turn.others:
                        channel.close()  # some servers count idle connections too
                    raise host.failed(turn, reply, cause, retries.refusals)
                host.served(turn, reply.delay)
                yield reply
                if channel.is_reusable:
                    seconds = time.perf_counter() - reply.headers_at
                    host.measure(channel.wire_bytes - reply.received, reply.received, seconds)
            finally:
                self._counts.count(*channel.take_counts())

    def stand_witness(self) -> None:
        """Offer this file, which could be read, as a way to tell if its host still answers."""
        if len(self.host.witnesses) < 2:  # one of them may be the file that fails
            twin = copy(self)  # which stays open
            self.host.witnesses = self.host.witnesses | {self._file.name: twin._answers}

    def _answers(self) -> bool:
        with suppress(TransientError), self.reply("GET", [range(1)], Retries()) as reply:
            reply.discard()
            return True
        return False

    def _is_cancelled(self) -> bool:
        return self._is_closed or self.connections.is_closed
