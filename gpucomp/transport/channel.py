"""One HTTP/1.1 connection, direct or through a proxy, which counts its bytes (RFC 9112).

http.client is not used: it parses headers as e-mail, which is most of a request's cost, and
loading that parser is a few percent of a mirror of viruses.
"""

import io
import re
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import cast

from gpucomp.transport.credentials import basic
from gpucomp.transport.routes import Route, tls_context
from gpucomp.transport.url import Origin, Url

TIMEOUT_SECONDS = 30.0
_BUFFER_BYTES, _STEP_BYTES = 1 << 14, 1 << 18
_DRAIN_BYTES = 1 << 16  # a longer unwanted body costs more than a new connection
_LINE_BYTES, _MOST_HEADERS = 1 << 16, 256
_STATUS_LINE = re.compile(r"HTTP/1\.(\d)\s+([1-9]\d\d)\b", re.ASCII)
_CHUNK_SIZE = re.compile(r"([0-9a-fA-F]{1,16})\s*(;|$)", re.ASCII)


class TransientError(Exception):
    """A failure that may not happen again."""

    def __init__(self, cause: str, is_of_host: bool = False, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.is_of_host, self.retry_after = is_of_host, retry_after


class BrokenReplyError(TransientError):
    """The server fell silent, hung up, or sent something that is not HTTP."""

    def __init__(self, cause: OSError | None = None) -> None:
        self.is_silence = isinstance(cause, TimeoutError)
        super().__init__(
            f"the server was silent for {TIMEOUT_SECONDS:g} s"
            if self.is_silence
            else "the reply was cut short or malformed"
        )


class Channel:
    """It connects when it is first asked, and again if the server has hung up since."""

    _socket: socket.socket

    def __init__(self, route: Route) -> None:
        self.route = route
        self.is_reusable = False
        self.requests = self.body_bytes = self.wire_bytes = 0
        """Since `take_counts`."""
        self._has_heard = False  # any of the reply to the last request

    def connect(self) -> None:
        """Raises OSError."""
        self.close()
        origin, proxy = self.route.origin, self.route.proxy
        self._arrived = io.BytesIO()
        self._relay = None  # a proxy that reads the requests
        if proxy and proxy.origin.scheme.startswith("socks"):
            self._socket = _through_socks(proxy, origin)
        else:
            nearest = proxy.origin if proxy else origin
            self._socket = socket.create_connection(nearest[1:], TIMEOUT_SECONDS)
            self._relay = proxy
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if proxy and proxy.origin.scheme == "https":
            self._secure(proxy.origin.host)
        if origin.scheme == "https":
            if self._relay:
                self._tunnel()
            self._secure(origin.host)
        self.is_reusable, self._has_heard = True, False

    def close(self) -> None:
        self.is_reusable = False
        with suppress(OSError, AttributeError):  # it may never have connected
            self._socket.close()

    def ask(self, method: str, target: str, headers: dict[str, str]) -> "Reply":
        """Raises OSError if it cannot connect."""
        was_idle = self.is_reusable and not self._has_hung_up()
        if not was_idle:
            self.connect()
        self.requests += 1
        prefix = self.route.origin if self._relay else ""
        try:
            return self._send(method, f"{prefix}{target}", headers)
        except BrokenReplyError as error:
            if not was_idle or self._has_heard or error.is_silence:
                raise
        return self.ask(method, target, headers)  # it was dropped just as it was taken up

    def read(self, most: int, to_line_end: bool) -> bytes:
        """What has arrived, or else the next that does. Nothing once the server has hung up."""
        take = io.BytesIO.readline if to_line_end else io.BytesIO.read
        if data := take(self._arrived, most):
            return data
        try:
            data = self._socket.recv(_BUFFER_BYTES if to_line_end else max(most, _BUFFER_BYTES))
        except OSError as error:
            raise BrokenReplyError(error) from None
        self.wire_bytes += len(data)
        self._has_heard |= bool(data)
        self._arrived = io.BytesIO(data)
        return take(self._arrived, most)

    def take_counts(self) -> tuple[int, int, int]:
        counts = self.requests, self.body_bytes, self.wire_bytes
        self.requests = self.body_bytes = self.wire_bytes = 0
        return counts

    def _has_hung_up(self) -> bool:
        """Only then is there something to read, but for TLS's tickets before the first reply."""
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        return self._has_heard and bool(poll.poll(0))

    def _send(self, method: str, target: str, headers: dict[str, str]) -> "Reply":
        headers = {"Host": self.route.origin.authority, "User-Agent": "gpucomp"} | headers
        if (proxy := self._relay) and (proxy.login or proxy.password):
            headers["Proxy-Authorization"] = basic(proxy.login, proxy.password or "")
        fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        request = f"{method} {target} HTTP/1.1\r\n{fields}\r\n".encode("latin-1")
        self.is_reusable = self._has_heard = False
        sent_at = time.perf_counter()
        try:
            self._socket.sendall(request)
        except OSError as error:
            raise BrokenReplyError(error) from None
        self.wire_bytes += len(request)
        return Reply(self, method, sent_at)

    def _tunnel(self) -> None:
        address = self.route.origin.address
        try:
            status = self._send("CONNECT", address, {"Host": address}).status
        except BrokenReplyError:
            raise OSError("the proxy gave no answer") from None
        self._relay, self.is_reusable = None, False  # until the handshake has succeeded
        if status >= 300:
            raise OSError(f"the proxy answered {status}")

    def _secure(self, host: str) -> None:
        context = tls_context(*self.route.trusted)
        if isinstance(self._socket, ssl.SSLSocket):  # which the ssl module cannot wrap again
            from urllib3.util.ssltransport import SSLTransport

            self._socket = cast(socket.socket, SSLTransport(self._socket, context, host))
        else:
            self._socket = context.wrap_socket(self._socket, server_hostname=host.rstrip("."))


class Reply:
    """Its headers have come. Its channel is reusable once the body has been read to the end."""

    def __init__(self, channel: Channel, method: str, sent_at: float) -> None:
        self._channel = channel
        while True:
            if not (first := _STATUS_LINE.match(_line(channel.read))):
                raise BrokenReplyError
            self.status, self.fields = int(first[2]), _fields(channel.read)
            if self.status >= 200:  # others, such as early hints, come before the reply
                break
        self.headers = dict(self.fields)
        self.headers_at = time.perf_counter()
        self.delay = self.headers_at - sent_at
        self.received = 0
        self.length: int | None = None
        """Of the body, if it was stated."""
        self._has_chunks = False
        if method == "HEAD" or self.status in (204, 304):
            self.length = 0
        elif self.headers.get("transfer-encoding", "").lower() == "chunked":
            self._has_chunks = True
        elif (stated := self.headers.get("content-length", "")).isdecimal():
            self.length = int(stated.lstrip("0")[:20] or 0)
        # Of the body or its present chunk. None if the body ends when the server hangs up.
        self._left = 0 if self._has_chunks else self.length
        self._unwanted = b""
        connection = self.headers.get("connection", "close" if first[1] == "0" else "")
        self._stays_open = "close" not in connection.lower()
        channel.is_reusable = self._stays_open and self.length == 0

    def read(self, most: int = _STEP_BYTES, to_line_end: bool = False) -> bytes:
        """What has arrived of the body; nothing at its end."""
        if self._has_chunks and not self._left:
            self._begin_chunk()
        most = min(most, _STEP_BYTES, most if self._left is None else self._left)
        data = self._channel.read(most, to_line_end) if most else b""
        self.received += len(data)
        self._channel.body_bytes += len(data)
        if self._left:
            if not data:
                raise BrokenReplyError
            self._left -= len(data)
        self._channel.is_reusable = self._stays_open and self._left == 0 and not self._has_chunks
        return data

    def line(self) -> str:
        return _line(self.read, may_be_last=True)

    def chunks(self, length: int) -> Iterator[bytes]:
        while length:
            if not (chunk := self.read(length)):
                raise BrokenReplyError
            length -= len(chunk)
            yield chunk

    def discard(self) -> bytes:
        """Read a short unwanted body to its end, which keeps the connection usable."""
        with suppress(BrokenReplyError):
            while len(self._unwanted) + (self._left or 0) <= _DRAIN_BYTES and (more := self.read()):
                self._unwanted += more
        return self._unwanted

    def _begin_chunk(self) -> None:
        read = self._channel.read
        if self.received and _line(read).strip():  # an empty line ends each chunk
            raise BrokenReplyError
        if not (size := _CHUNK_SIZE.match(_line(read))):
            raise BrokenReplyError
        self._left = int(size[1], 16)
        if not self._left:
            self._has_chunks = False
            with suppress(BrokenReplyError):  # some servers hang up without ending the trailer
                _fields(read)


def _line(read: Callable[[int, bool], bytes], may_be_last: bool = False) -> str:
    """With its end, which only a body's last line may lack."""
    line = b""
    while not line.endswith(b"\n") and len(line) < _LINE_BYTES:
        if not (more := read(_LINE_BYTES - len(line), True)):
            break
        line += more
    if not (line.endswith(b"\n") or (line and may_be_last)):
        raise BrokenReplyError
    return line.decode("latin-1")


def _fields(read: Callable[[int, bool], bytes]) -> list[tuple[str, str]]:
    """The headers up to an empty line, with their names in lower case."""
    fields: list[tuple[str, str]] = []
    for _ in range(_MOST_HEADERS):
        if (line := _line(read)) in ("\r\n", "\n"):
            return fields
        name, _colon, value = line.partition(":")
        fields.append((name.lower(), value.strip()))
    raise BrokenReplyError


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
