"""The requests for one remote file: credentials, redirects, pacing, retries and counts.

No message quotes a URL's query or a reply, because either may hold a password or a signature.
"""

import os
import ssl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from email.utils import mktime_tz, parsedate_tz
from http.client import responses
from typing import TYPE_CHECKING, Any, cast

from gpucomp.errors import DataError, HostUnavailableError, printable
from gpucomp.progress import Notify
from gpucomp.transport import host as pacing
from gpucomp.transport.base import Source
from gpucomp.transport.channel import BrokenReplyError, Channel, Reply, Route, tls_context
from gpucomp.transport.connections import Connections, process_connections
from gpucomp.transport.credentials import Credentials
from gpucomp.transport.host import Host, Turn
from gpucomp.transport.proxies import proxy_for
from gpucomp.transport.url import Origin, Url

if TYPE_CHECKING:
    from http.cookiejar import CookieJar

PAUSES: tuple[float, ...] = (0.5, 1.0, 2.0, 4.0)
"""Seconds before each retry, after a fault that may be this file's alone."""
MAX_RETRY_AFTER_SECONDS = 120
MAX_REDIRECTS = 10

_GIVEN_UP_SECONDS = 60
_WITNESS_TRIES = 2
_MOST_LOST_FILES = 3
_BUSY = (429, 503)
_REDIRECTS = (301, 302, 303, 307, 308)


class TransientError(Exception):
    """A failure that may not happen again."""

    def __init__(self, cause: str, is_of_host: bool = False, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.is_of_host, self.retry_after = is_of_host, retry_after


class Retries:
    """What one read has used up."""

    def __init__(self) -> None:
        self.faults = self.refusals = 0
        self.not_before = 0.0


class Client(Source):
    def __init__(
        self, url: Url, name: str, notify: Notify, connections: Connections | None, revalidate: bool
    ) -> None:
        super().__init__(name)
        self._url = self._location = Url(url.origin, url.target)  # where redirects last led
        self._credentials = self._credentials_for(url)
        self._notify = notify
        self._is_alone = connections is None
        self._connections = connections or process_connections()
        self.cookies: CookieJar | None = None
        # One pull's session must not be sent for the next, which may be another user's.
        self._cookie_keeper = connections or self
        self._headers = {"Cache-Control": "no-cache"} if revalidate else {}
        self._is_closed = False
        self._routes: dict[Origin, Route] = {}
        self._route(url.origin)  # unusable settings are reported on opening
        self._host = self._connections.host(url.origin)
        self._origin = url.origin  # of that host, which is the one last asked

    def close(self) -> None:
        self._is_closed = True

    def connect(self) -> None:
        """Leave a connection in the pool. If that fails, so will the first request, and say why."""
        with suppress(OSError), self._connections.borrowed(self._route(self._origin)) as channel:
            channel.is_reusable = True

    @contextmanager
    def _reply(self, method: str, ranges: str, retries: Retries) -> Iterator[Reply]:
        """The reply at the end of the redirects. Raises TransientError for a passing fault."""
        first = self._first_url()
        url, headers = self._location, self._headers | {"Range": f"bytes={ranges}"}
        is_shortcut = url != first
        for _ in range(MAX_REDIRECTS + 1):
            with self._exchange(method, url, headers, retries) as reply:
                # A signed target expires, and the first URL issues another.
                if is_shortcut and reply.status in (400, 401, 403, 404, 410) and method == "GET":
                    following: Url | None = first
                else:
                    following = self._redirect(url, reply)
                if following is None:
                    self._location = url
                    yield reply
                    return
                reply.discard()
                url, is_shortcut = following, False
        raise self._error(f"it redirects more than {MAX_REDIRECTS} times")

    def _first_url(self) -> Url:
        return self._url

    def _redirect(self, url: Url, reply: Reply) -> Url | None:
        if reply.status not in _REDIRECTS or "location" not in reply.headers:
            return None
        try:
            target = url.leading_to(reply.headers["location"])
        except ValueError:
            raise self._error("it redirects to something that is not an HTTP URL") from None
        if (url.origin.scheme, target.origin.scheme) == ("https", "http"):
            raise self._error("it redirects from HTTPS to plain HTTP")
        return target

    @contextmanager
    def _exchange(
        self, method: str, url: Url, headers: dict[str, str], retries: Retries
    ) -> Iterator[Reply]:
        route = self._route(url.origin)
        host = self._connections.host(url.origin)
        self._host, self._origin = host, url.origin
        if self._credentials:
            headers = headers | self._credentials.headers_for(url.origin)
        if self._cookie_keeper.cookies is not None:
            headers = headers | self._cookies(url)
        turn = host.enter(self._is_cancelled, retries.not_before)
        try:
            with ExitStack() as stack:
                reply = self._ask(stack, route, host, turn, method, url.target, headers)
                if "set-cookie" in reply.headers:
                    self._cookies(url, reply)
                is_failure = reply.status in (408, 429) or reply.status >= 500
                if is_failure and (method == "GET" or reply.status in _BUSY):
                    raise self._failure(reply, host, turn, retries)
                host.served(turn, reply.delay)
                yield reply
        except BrokenReplyError as error:
            raise TransientError(str(error)) from None
        finally:
            host.leave()

    def _ask(
        self,
        stack: ExitStack,
        route: Route,
        host: Host,
        turn: Turn,
        method: str,
        target: str,
        headers: dict[str, str],
        is_fresh: bool = False,
    ) -> Reply:
        """The connection goes back, and its bytes are counted, when `stack` closes."""
        try:
            channel = self._connect(stack, route, host, is_fresh)
        except OSError as error:
            way = " to the proxy, or through it" if route.proxy else ""
            cause = f"cannot connect{way} ({printable(error.strerror or str(error))})"
            # A host that has never answered is far more often a wrong address than an outage.
            is_lasting = not host.has_answered and not isinstance(error, TimeoutError)
            if is_lasting or isinstance(error, ssl.SSLCertVerificationError):
                raise self._error(cause) from None
            if isinstance(error, TimeoutError):
                raise BrokenReplyError(error) from None
            host.refused(turn, may_be_rate=False)
            raise TransientError(cause, is_of_host=True) from None
        was_idle = channel.is_reusable
        try:
            reply = channel.ask(method, target, headers)
        except BrokenReplyError as error:
            self._add(0, channel.take_count())
            if not was_idle or channel.has_heard or error.is_silence:
                raise
            stack.close()  # the server dropped an idle connection just as it was taken up
            return self._ask(stack, route, host, turn, method, target, headers, is_fresh=True)
        started = time.perf_counter()

        def settle() -> None:
            moved = channel.take_count()
            self._add(reply.received, moved)
            if channel.is_reusable:
                host.measure(moved - reply.received, reply.received, time.perf_counter() - started)
            if reply.status in _BUSY and turn.others:
                channel.close()  # some servers count idle connections too

        stack.callback(settle)
        return reply

    def _connect(self, stack: ExitStack, route: Route, host: Host, is_fresh: bool) -> Channel:
        while True:
            try:
                return stack.enter_context(self._connections.borrowed(route, is_fresh))
            except ConnectionRefusedError:
                if host.has_answered or self._is_cancelled() or not host.wait_for_start():
                    raise

    def _add(self, bytes_read: int, wire_bytes: int) -> None:
        self.count(1, bytes_read, wire_bytes)
        self._connections.count(1, bytes_read, wire_bytes)

    def _failure(self, reply: Reply, host: Host, turn: Turn, retries: Retries) -> Exception:
        cause = self._answer(reply)
        wait = _retry_after(reply.headers.get("retry-after", ""))
        host.has_answered = True
        if wait > MAX_RETRY_AFTER_SECONDS:
            return self._give_up(f"{cause}. Try again in {wait:,.0f} s", min(wait, 3600))
        if reply.status not in _BUSY and wait <= 0:
            return TransientError(cause)
        # A file that is always refused while others are served says nothing about the rate.
        host.refused(turn, wait, may_be_rate=retries.refusals < 3)
        return TransientError(cause, is_of_host=True, retry_after=wait)

    def _prepare_retry(self, failure: TransientError, retries: Retries) -> None:
        """Set the time of the next try, or raise an error if there is to be none."""
        host = self._host
        if failure.is_of_host:
            used, pauses = retries.refusals, pacing.PAUSES
            retries.refusals += 1
        else:
            used, pauses = retries.faults, PAUSES
            retries.faults += 1
        if used >= len(pauses) or host.strikes > len(pacing.PAUSES):
            raise self._last_error(failure, len(pauses)) from None
        pause = max(failure.retry_after, pacing.jittered(pauses[used]))
        retries.not_before = time.monotonic() + pause
        if not failure.is_of_host:
            self._notify(f"{self.name}: {failure}; retrying in {pause:.1f} s")
        elif host.is_news(str(failure)):
            self._notify(f"{self._origin}: {failure}; retrying more slowly")

    def _last_error(self, failure: TransientError, retried: int) -> DataError:
        """One broken file must not end a run, and a dead host must not be tried for every file."""
        host, cause = self._host, f"{failure}, after {retried} retries. Try again later"
        host.lost_files += 1
        if witnesses := [answers for name, answers in host.witnesses.items() if name != self.name]:
            is_dead = not any(witnesses[0]() for _ in range(_WITNESS_TRIES))
        else:
            is_dead = host.strikes > len(pacing.PAUSES) or host.lost_files >= _MOST_LOST_FILES
        return self._give_up(cause, _GIVEN_UP_SECONDS) if is_dead else self._error(cause)

    def _stand_witness(self) -> None:
        if len(self._host.witnesses) < 2:  # one of them may be the file that fails
            twin = copy(self)  # which stays open
            self._host.witnesses = self._host.witnesses | {self.name: twin._answers}

    def _answers(self) -> bool:
        with suppress(TransientError), self._reply("GET", "0-0", Retries()) as reply:
            reply.discard()
            return True
        return False

    def _give_up(self, cause: str, seconds: float) -> HostUnavailableError:
        return self._host.give_up(f"cannot read from {self._origin}: {cause}.", seconds)

    def _is_cancelled(self) -> bool:
        return self._is_closed or self._connections.is_closed

    def _route(self, origin: Origin) -> Route:
        if origin not in self._routes:
            try:
                proxy = proxy_for(origin)
            except ValueError:
                raise self._error("the proxy settings in the environment are not usable") from None
            variable, file = self._certificates()
            trusted = file, os.getenv("SSL_CERT_DIR") or None
            try:
                if origin.scheme == "https":
                    tls_context(*trusted)
            except OSError:
                raise self._error(
                    f"the certificates named by {variable} cannot be loaded"
                ) from None
            self._routes[origin] = Route(origin, proxy, trusted)
        return self._routes[origin]

    def _certificates(self) -> tuple[str, str | None]:
        """The setting that names a file of them, and the file."""
        variable = next(filter(os.getenv, ["SSL_CERT_FILE", "CURL_CA_BUNDLE"]), "SSL_CERT_FILE")
        return variable, os.getenv(variable) or None

    def _cookies(self, url: Url, reply: Reply | None = None) -> dict[str, str]:
        """Keep those of `reply`, and give the header for `url`. Sign-in redirects rely on them."""
        from http.cookiejar import CookieJar
        from urllib.request import Request

        if self._cookie_keeper.cookies is None:
            self._cookie_keeper.cookies = CookieJar()
        jar, request = self._cookie_keeper.cookies, Request(str(url))
        if reply:
            jar.extract_cookies(cast(Any, reply), request)
        jar.add_cookie_header(request)
        return dict(request.unredirected_hdrs)

    def _credentials_for(self, url: Url) -> Credentials | None:
        return Credentials(url)

    def _answer(self, reply: Reply) -> str:
        """Words for an unwanted reply, whose body is then done with."""
        reply.discard()
        cause = f"the server answered {reply.status} {responses.get(reply.status, '')}".rstrip()
        if self._credentials and reply.status in (401, 403):
            return f"{cause}. {self._credentials.advice}"
        return cause

    def _error(self, cause: str) -> DataError:
        return DataError(f"cannot read {self.name}: {cause}.")


def _retry_after(value: str) -> float:
    """Seconds to wait, from a number of seconds or a date (RFC 9110, 10.2.3); 0 from neither."""
    if value.replace(".", "", 1).isdecimal():
        return float(value[:20])
    with suppress(OverflowError, ValueError):
        if date := parsedate_tz(value):
            return mktime_tz(date) - time.time()
    return 0
