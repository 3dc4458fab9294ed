"""Random access to a file on a static HTTP(S) server, by range requests (RFC 9110, section 14).

No message quotes a URL or a reply, because either may hold a password or a signature.
"""

import os
import random
import re
import ssl
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from io import BytesIO
from typing import IO, Self

import httpx

from gpucomp.errors import DataError, printable
from gpucomp.limits import MAX_FILE_BYTES
from gpucomp.progress import Notify
from gpucomp.transport.connections import Connections
from gpucomp.transport.credentials import Credentials

TIMEOUT_SECONDS = 30.0
PAUSES = (0.5, 1.0, 2.0, 4.0)  # seconds before each retry, at most
MAX_RETRY_AFTER_SECONDS = 120
MAX_REDIRECTS = 10

_OWN_CONNECTIONS = 9  # for the frames in flight and the seeds of the next; one frame takes one
_HEADWAY_BYTES = 1 << 20  # a cut reply that delivered this much earns the retries back
_DRAIN_BYTES = 1 << 16  # a longer unwanted body costs more than a new connection
_SPOOL_MEMORY_BYTES = 1 << 24
_CONTENT_RANGE = re.compile(r"bytes (?:(\d{1,20})-(\d{1,20})|\*)/(\d{1,20})", re.I | re.A)
_CUT = "the reply was cut short or malformed"


class _TransientError(Exception):
    """A failure that may not happen again."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class HttpSource:
    """A remote file, read over its own connection or shared ones. Every failure is a DataError."""

    is_stream = False

    def __init__(self, source: str, notify: Notify, connections: Connections | None = None) -> None:
        try:
            given = checked_url(httpx.URL(source))
        except (httpx.InvalidURL, ValueError):
            raise DataError(
                "the URL is malformed. Check its host and port, and percent-encode any password."
            ) from None
        self._url = given.copy_with(username=None, password=None, fragment=None)
        self._credentials = Credentials(given)
        self._location = self._url  # where the redirects last led
        self.name = printable(str(self._url.copy_with(query=None)))
        self._start(notify, connections, is_plain=given.scheme == "http")

    def _start(
        self, notify: Notify, connections: Connections | None, is_plain: bool = False
    ) -> None:
        self._notify = notify
        self._lock = threading.Lock()
        self._validators: httpx.Headers | None = None  # of the first reply
        self._whole: IO[bytes] | None = None  # from a server that ignores Range

        self.size = 0
        """Of the whole file; known after the first read."""
        self.bytes_read = 0
        """Body bytes received, wasted ones included."""
        self.requests = 0
        """Redirects and retries included."""
        self._shares = connections is not None
        self._connections = connections or Connections(_OWN_CONNECTIONS)
        self._lacks_certificates = is_plain and not self._shares  # others may need them
        self._upgraded: httpx.Client | None = None  # for a redirect to HTTPS
        if not self._shares:
            with self._connections.borrowed(self._new_client):
                pass  # unusable settings are reported on opening

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._shares:
            self._connections.close()
        if self._upgraded is not None:
            self._upgraded.close()
        if self._whole is not None:
            with suppress(OSError):  # a full disk fails again here, and nothing is to be kept
                self._whole.close()

    def read(self, offset: int, length: int) -> bytes:
        """The bytes at `offset`; fewer than `length` only at the end of the file."""
        data = BytesIO()
        pauses = iter(PAUSES)
        while self._whole is None:
            first = offset + data.tell()
            end = offset + length if self._validators is None else min(offset + length, self.size)
            if first >= end:
                return data.getvalue()
            try:
                self._fetch(range(first, end), data)
            except _TransientError as failure:
                if offset + data.tell() - first >= _HEADWAY_BYTES:
                    pauses = iter(PAUSES)
                self._wait(failure, next(pauses, None))
        with self._lock:
            self._whole.seek(min(offset, self.size))
            return self._whole.read(max(0, min(length, self.size - offset)))

    def _new_client(self, for_https: bool = False) -> httpx.Client:
        file, folder = os.getenv("SSL_CERT_FILE"), os.getenv("SSL_CERT_DIR")
        try:
            return httpx.Client(
                # Ranges count encoded bytes, so an encoded file has no usable offsets.
                headers={"Accept-Encoding": "identity", "User-Agent": "gpucomp"},
                verify=_tls_context(file, folder, for_https or not self._lacks_certificates),
                timeout=TIMEOUT_SECONDS,
                # Decoding a level may outlast httpx's default of 5 idle seconds.
                limits=httpx.Limits(
                    max_connections=1 if self._shares else None, keepalive_expiry=None
                ),
            )
        except OSError:
            raise self._error("the certificates named by SSL_CERT_FILE cannot be loaded") from None
        except (httpx.InvalidURL, ImportError, ValueError):
            raise self._error("the proxy settings in the environment are not usable") from None

    def _with_certificates(self, client: httpx.Client) -> httpx.Client:
        if not self._lacks_certificates:
            return client
        with self._lock:
            if self._upgraded is None:
                self._upgraded = self._new_client(for_https=True)
                self._upgraded.cookies = client.cookies.jar
            return self._upgraded

    def _wait(self, failure: _TransientError, pause: float | None) -> None:
        if pause is None:
            raise self._error(f"{failure}, after {len(PAUSES)} retries. Try again later") from None
        if failure.retry_after > MAX_RETRY_AFTER_SECONDS:
            raise self._error(f"{failure}. Try again in {failure.retry_after:,.0f} s") from None
        # Jitter keeps the workers of a batch from all coming back at once.
        pause = max(failure.retry_after, pause * random.uniform(0.5, 1))
        self._notify(f"{self.name}: {failure}; retrying in {pause:.1f} s")
        time.sleep(pause)

    def _fetch(self, wanted: range, data: BytesIO) -> None:
        """Append a prefix of `wanted` to `data`, or learn the size, or get the whole file."""
        try:
            with (
                self._connections.borrowed(self._new_client) as client,
                closing(self._get(client, wanted)) as reply,
            ):
                self._receive(reply, wanted, data)
        except httpx.TimeoutException:
            raise _TransientError(f"the server was silent for {TIMEOUT_SECONDS:g} s") from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            cause = f"cannot connect ({printable(str(error))})"
            if self._validators is None:  # far more often a wrong address than an outage
                raise self._error(cause) from None
            raise _TransientError(cause) from None
        except httpx.TransportError:
            raise _TransientError(_CUT) from None

    def _get(self, client: httpx.Client, wanted: range) -> httpx.Response:
        if self._location != self._url:
            reply = self._follow(client, self._location, wanted)
            if reply.status_code not in (400, 401, 403, 404, 410):
                return reply
            self._discard(reply)  # a signed target expires, and the first URL issues another
        return self._follow(client, self._url, wanted)

    def _follow(self, client: httpx.Client, url: httpx.URL, wanted: range) -> httpx.Response:
        headers = {"Range": f"bytes={wanted[0]}-{wanted[-1]}"}
        for _ in range(MAX_REDIRECTS + 1):
            if url.scheme == "https":
                client = self._with_certificates(client)
            with self._lock:
                self.requests += 1
            request = client.build_request("GET", url, headers=headers | self._authorization(url))
            try:
                reply = client.send(request, stream=True)
                if reply.next_request is None:
                    self._location = url
                    return reply
                self._discard(reply)
                target = checked_url(reply.next_request.url)
            except (httpx.InvalidURL, ValueError):
                raise self._error("it redirects to something that is not an HTTP URL") from None
            if (url.scheme, target.scheme) == ("https", "http"):
                raise self._error("it redirects from HTTPS to plain HTTP")
            url = target
        raise self._error(f"it redirects more than {MAX_REDIRECTS} times")

    def _authorization(self, url: httpx.URL) -> dict[str, str]:
        return self._credentials.headers_for(url)

    def _advice(self, status: int) -> str | None:
        return self._credentials.advice if status in (401, 403) else None

    def _receive(self, reply: httpx.Response, wanted: range, data: BytesIO) -> None:
        if reply.status_code == 416:
            self._discard(reply)
            self._receive_size(reply, wanted)
        elif reply.status_code not in (200, 206):
            self._discard(reply)
            raise self._refusal(reply)
        elif reply.headers.get("Content-Encoding", "").lower() not in ("", "identity"):
            raise self._error("the server applies a Content-Encoding. Serve the file as it is")
        elif reply.status_code == 200 and "Content-Range" not in reply.headers:
            self._receive_whole(reply, wanted)
        else:
            self._receive_part(reply, wanted, data)

    def _receive_size(self, reply: httpx.Response, wanted: range) -> None:
        """A 416 reply: the range is not inside the file."""
        stated = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", ""))
        if self._validators is not None:  # the range was inside it before
            if stated and int(stated[3]) == self.size:
                raise self._refusal(reply)
            raise self._changed()
        if not stated and wanted.start > 0:
            raise self._refusal(reply)
        # Without Content-Range: only an empty file has no byte 0.
        self._check_version(int(stated[3]) if stated else 0, httpx.Headers())

    def _receive_part(self, reply: httpx.Response, wanted: range, data: BytesIO) -> None:
        stated = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", ""))
        if not stated or not stated[1] or not int(stated[1]) <= int(stated[2]) < int(stated[3]):
            raise self._error("the server's Content-Range is missing, invalid or has no file size")
        sent, size = range(int(stated[1]), int(stated[2]) + 1), int(stated[3])
        self._check_version(size, reply.headers)
        # A server may send less than was asked for (section 15.3.7); the rest is asked for next.
        if sent.start == wanted.start and sent.stop <= wanted.stop:
            data.writelines(self._body(reply, len(sent)))
        elif len(sent) == size:
            self._receive_whole(reply, wanted, size)
        else:
            raise self._error(
                f"the server sent bytes {sent[0]}-{sent[-1]} when asked for "
                f"{wanted[0]}-{wanted[-1]}"
            )

    def _receive_whole(self, reply: httpx.Response, wanted: range, size: int | None = None) -> None:
        if size is None and "Content-Length" in reply.headers:
            size = int(reply.headers["Content-Length"])
        if size is not None:
            self._check_version(size, reply.headers)
        spool = tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES)  # noqa: SIM115
        try:
            for chunk in self._body(reply, size):
                spool.write(chunk)
            spool.flush()
            self._check_version(spool.tell(), reply.headers)
            with self._lock:  # other threads see it only when it is full
                self._whole = self._whole or spool
        except OSError as error:
            raise self._error(f"no room for it under TMPDIR ({error.strerror})") from None
        finally:
            if self._whole is not spool:
                with suppress(OSError):
                    spool.close()
        if wanted.start > 0 or wanted.stop < self.size:
            self._notify(
                f"{self.name}: the server ignores range requests, so all {self.size:,} bytes "
                "were downloaded"
            )

    def _body(self, reply: httpx.Response, length: int | None) -> Iterator[bytes]:
        if length is not None and int(reply.headers.get("Content-Length", length)) != length:
            raise self._error("the server's Content-Length contradicts its Content-Range")
        received = 0
        for chunk in reply.iter_raw():
            with self._lock:
                self.bytes_read += len(chunk)
            received += len(chunk)
            if length is not None and received > length:
                raise self._error("the server sent more than its Content-Range says")
            self._check_limit(received)
            yield chunk
        if length is not None and received < length:
            raise _TransientError(_CUT)

    def _discard(self, reply: httpx.Response) -> None:
        """Read a short unwanted body to its end, which keeps the connection usable."""
        with closing(reply), suppress(httpx.TransportError):
            for chunk in reply.iter_raw():
                with self._lock:
                    self.bytes_read += len(chunk)
                if reply.num_bytes_downloaded > _DRAIN_BYTES:
                    return

    def _check_version(self, size: int, headers: httpx.Headers) -> None:
        """Require that every reply is of the same file as the first."""
        self._check_limit(size)
        if self._validators is not None and (
            size != self.size or _validators_differ(self._validators, headers)
        ):
            raise self._changed()
        self.size, self._validators = size, self._validators or headers

    def _check_limit(self, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise self._error(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes")

    def _refusal(self, reply: httpx.Response) -> Exception:
        status = reply.status_code
        cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
        if status in (408, 429) or reply.is_server_error:
            return _TransientError(cause, _retry_after(reply.headers.get("Retry-After", "")))
        if advice := self._advice(status):
            cause += f". {advice}"
        return self._error(cause)

    def _changed(self) -> DataError:
        return DataError(f"{self.name} changed on the server while it was being read. Try again.")

    def _error(self, cause: str) -> DataError:
        return DataError(f"cannot read {self.name}: {cause}.")


@cache
def _tls_context(file: str | None, folder: str | None, is_needed: bool) -> ssl.SSLContext:
    """Loading certificates takes longer than a small pull, so a batch does it once."""
    if not is_needed:
        if file:
            os.stat(file)  # a wrong name is still reported at once
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # it trusts nobody
    if file or folder:
        return ssl.create_default_context(cafile=file or None, capath=folder or None)
    return httpx.create_ssl_context()


def checked_url(url: httpx.URL) -> httpx.URL:
    """Refuse with ValueError what httpx parses but cannot connect to."""
    if url.scheme not in ("http", "https") or not url.host or not 0 <= (url.port or 0) < 2**16:
        raise ValueError
    url.raw_host.decode().encode("idna")  # the resolver's rules: no empty or overlong label
    return url


def _validators_differ(first: httpx.Headers, later: httpx.Headers) -> bool:
    """The ETag decides where there is one: copies of a file may differ in their dates."""
    for validator in ("ETag", "Last-Modified"):
        if validator in first and validator in later:
            return first[validator].removeprefix("W/") != later[validator].removeprefix("W/")
    return False


def _retry_after(value: str) -> float:
    """Seconds to wait, from a number of seconds or a date (section 10.2.3); 0 from neither."""
    if value.isdecimal():
        return float(value)
    with suppress(OverflowError, ValueError):
        if date := parsedate_tz(value):
            return mktime_tz(date) - time.time()
    return 0
