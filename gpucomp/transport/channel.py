"""One HTTP/1.1 connection, direct or through a proxy, which counts its bytes.

It is built on the standard library, since a mirror's requests and imports hold the GIL.
"""

import io
import os
import select
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from http.client import HTTPException, HTTPMessage, HTTPResponse, parse_headers
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

from gpucomp.transport.credentials import basic
from gpucomp.transport.url import Origin, Url

TIMEOUT_SECONDS = 30.0
_STEP_BYTES = 1 << 18
_DRAIN_BYTES = 1 << 16  # a longer unwanted body costs more than a new connection
_LINE_BYTES = 1 << 12
_HEADER_BYTES, _MOST_HEADERS, _MOST_COOKIES = 1 << 16, 256, 50
_FRAMING = ("content-length", "transfer-encoding", "connection")


class BrokenReplyError(Exception):
    """The server fell silent, hung up, or sent something that is not HTTP."""

    def __init__(self, cause: Exception | None = None) -> None:
        self.is_silence = isinstance(cause, TimeoutError)
        super().__init__(
            f"the server was silent for {TIMEOUT_SECONDS:g} s"
            if self.is_silence
            else "the reply was cut short or malformed"
        )


class Route(NamedTuple):
    """Requests with equal routes can share a connection."""

    origin: Origin
    proxy: Url | None
    trusted: tuple[str | None, str | None]
    """A file and a folder of certificates."""


class Channel(io.RawIOBase):
    def __init__(self, route: Route) -> None:
        """Raises OSError if it cannot connect."""
        self.route = route
        self.is_reusable = False
        self.has_heard = False
        """Whether any of the reply to the last request has come."""
        self._moved = 0
        self._buffer = _Buffer(self, 1 << 14)
        proxy = route.proxy
        self._is_relayed = False
        if proxy and proxy.origin.scheme.startswith("socks"):
            self._socket = _through_socks(proxy, route.origin)
        else:
            nearest = proxy.origin if proxy else route.origin
            self._socket = socket.create_connection(nearest[1:], TIMEOUT_SECONDS)
            self._is_relayed = proxy is not None
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if proxy and proxy.origin.scheme == "https":
                self._secure(proxy.origin.host)
            if route.origin.scheme == "https":
                if self._is_relayed:
                    self._tunnel()
                self._secure(route.origin.host)
        except BaseException:
            self.close()
            raise

    def ask(self, method: str, target: str, headers: dict[str, str]) -> "Reply":
        origin, proxy = self.route.origin, self.route.proxy
        lines = {"Host": origin.authority, "User-Agent": "gpucomp"} | headers
        if proxy and self._is_relayed:
            if method == "CONNECT":
                lines["Host"] = target
            else:
                target = f"{origin}{target}"
            if proxy.login or proxy.password:
                lines["Proxy-Authorization"] = basic(proxy.login, proxy.password or "")
        fields = "".join(f"{name}: {value}\r\n" for name, value in lines.items())
        request = f"{method} {target} HTTP/1.1\r\n{fields}\r\n".encode("latin-1")
        self.is_reusable, self.has_heard = False, False
        started = time.perf_counter()
        try:
            self._socket.sendall(request)
            self._moved += len(request)
            while (head := self._head())[0][9:10] == b"1":  # such as early hints
                pass
            return Reply(self, head, self._buffer, method, time.perf_counter() - started)
        except (OSError, HTTPException, ValueError) as error:
            raise BrokenReplyError(error) from None

    def take_count(self) -> int:
        """The bytes sent and received since the last call."""
        moved, self._moved = self._moved, 0
        return moved

    def is_alive(self) -> bool:
        """An idle connection has something to read only if the server has hung up."""
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return not poll.poll(0)

    def close(self) -> None:
        self.is_reusable = False
        with suppress(OSError, AttributeError):  # it may never have connected
            self._socket.close()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._socket.recv_into(buffer)
        self._moved += count
        self.has_heard |= count > 0
        return count

    def _head(self) -> list[bytes]:
        """The status line and the header lines."""
        lines: list[bytes] = []
        while (line := self._buffer.readline(_HEADER_BYTES)) not in (b"\r\n", b"\n") or not lines:
            lines.append(line)
            is_http = lines[0].startswith(b"HTTP/")
            if not is_http or not line.endswith(b"\n") or len(lines) > _MOST_HEADERS:
                raise ValueError
        return lines

    def _tunnel(self) -> None:
        try:
            status = self.ask("CONNECT", self.route.origin.address, {}).status
        except BrokenReplyError:
            raise OSError("the proxy gave no answer") from None
        if status >= 300:
            raise OSError(f"the proxy answered {status}")
        self._is_relayed = False

    def _secure(self, host: str) -> None:
        context = tls_context(*self.route.trusted)
        if isinstance(self._socket, ssl.SSLSocket):  # which the ssl module cannot wrap again
            from urllib3.util.ssltransport import SSLTransport

            self._socket = cast(socket.socket, SSLTransport(self._socket, context, host))
        else:
            self._socket = context.wrap_socket(self._socket, server_hostname=host.rstrip("."))


class _Buffer(io.BufferedReader):
    def close(self) -> None:
        """Each response closes what it reads from, but this serves the next one too."""


class Reply:
    def __init__(
        self,
        channel: Channel,
        head: list[bytes],
        body: io.BufferedReader,
        method: str,
        delay: float,
    ) -> None:
        self._channel, self._head = channel, head
        fields = (line.decode("latin-1").partition(":") for line in head[1:])
        self.headers = {name.lower(): value.strip() for name, _, value in fields}
        # http.client is shown only what delimits the body. It parses headers as e-mail, which
        # is most of a request's cost, and compiles a pattern for each multipart boundary.
        framing = "".join(
            f"{name}: {self.headers[name]}\r\n" for name in _FRAMING if name in self.headers
        )
        shown = io.BytesIO(head[0] + framing.encode("latin-1"))
        self._response = response = HTTPResponse(
            cast(socket.socket, SimpleNamespace(makefile=lambda _: shown)), method=method
        )
        response.begin()
        response.fp = body
        self.status = response.status
        self.length = response.length
        """Of the body, if it was stated."""
        self.delay = delay
        """Seconds from the request to the headers."""
        self.received = 0
        self._rest = b""
        self._note(b"", has_ended=False)

    def info(self) -> HTTPMessage:
        """The headers, as a cookie jar asks for them."""
        cookies = [line for line in self._head if line.lower().startswith(b"set-cookie:")]
        return parse_headers(io.BytesIO(b"".join(cookies[:_MOST_COOKIES])))

    def read(self, most: int = _STEP_BYTES) -> bytes:
        """What has arrived of the body; nothing at its end."""
        try:
            chunk = self._response.read1(min(most, _STEP_BYTES))
        except (OSError, HTTPException, ValueError) as error:
            raise BrokenReplyError(error) from None
        return self._note(chunk, has_ended=not chunk)

    def line(self) -> bytes:
        try:
            line = self._response.readline(_LINE_BYTES)
        except (OSError, HTTPException, ValueError) as error:
            raise BrokenReplyError(error) from None
        if not line:
            raise BrokenReplyError
        return self._note(line, has_ended=False)

    def chunks(self, length: int) -> Iterator[bytes]:
        while length:
            if not (chunk := self.read(length)):
                raise BrokenReplyError
            length -= len(chunk)
            yield chunk

    def discard(self) -> bytes:
        """Read a short unwanted body to its end, which keeps the connection usable."""
        with suppress(BrokenReplyError):
            while len(self._rest) + (self._response.length or 0) <= _DRAIN_BYTES:
                if not (more := self.read()):
                    break
                self._rest += more
        return self._rest

    def _note(self, data: bytes, has_ended: bool) -> bytes:
        self.received += len(data)
        if has_ended and self._response.length:
            raise BrokenReplyError
        if has_ended or self._response.length == 0:
            self._channel.is_reusable = not self._response.will_close
        return data


def _through_socks(proxy: Url, origin: Origin) -> socket.socket:
    from python_socks import ProxyError, ProxyType
    from python_socks.sync import Proxy

    scheme, host, port = proxy.origin
    kind = ProxyType.SOCKS5 if scheme.startswith("socks5") else ProxyType.SOCKS4
    resolves_names = scheme in ("socks4a", "socks5h")
    try:
        client = Proxy(kind, host, port, proxy.login or None, proxy.password, resolves_names)
        connected: socket.socket = client.connect(origin.host, origin.port, TIMEOUT_SECONDS)
    except (ProxyError, ValueError) as error:
        raise OSError(f"SOCKS proxy: {error}") from None
    return connected


@cache
def tls_context(file: str | None, folder: str | None) -> ssl.SSLContext:
    """Loading certificates takes longer than a small pull, so it is done once, and for HTTPS."""
    if not (file or folder):
        import certifi

        # The system's folder adds an institute's own authority, and is read only on demand.
        file, folder = certifi.where(), ssl.get_default_verify_paths().capath
        folder = folder or next(filter(os.path.isdir, ["/etc/ssl/certs"]), None)
    return ssl.create_default_context(cafile=file, capath=folder)
