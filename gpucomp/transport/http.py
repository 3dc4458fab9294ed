"""Random access to a file on a static HTTP(S) server, by range requests (RFC 9110, section 14)."""

import re
import tempfile
import threading
from bisect import bisect_right
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import IO

from gpucomp.errors import DataError, printable
from gpucomp.limits import MAX_FILE_BYTES
from gpucomp.progress import Notify
from gpucomp.transport.channel import BrokenReplyError, Reply
from gpucomp.transport.client import Client, Retries, TransientError
from gpucomp.transport.connections import Connections
from gpucomp.transport.host import MOST_RANGES
from gpucomp.transport.ranges import (
    BadRangeError,
    RangeRead,
    is_multipart,
    merged,
    parts,
    spelt,
    stated_range,
    stated_size,
)
from gpucomp.transport.url import Url, parse_url

_FEW = 4  # ranges; some servers and firewalls stop at five
_HEADWAY_BYTES = 1 << 20  # a cut reply that delivered this much earns the retries back
_SPARE_BYTES = 1 << 14  # unwanted bytes that are cheaper to take than to hang up on
_SLOW_SECONDS = 0.05  # between requests; then they are dearer than a few spare bytes
_SPOOL_MEMORY_BYTES = 1 << 24
_COMPRESSING = re.compile(r"gzip|deflate|compress|zstd|bzip|xz|\bbr\b", re.IGNORECASE)
_COMPRESSED_NAME = re.compile(r"\.([bt]?gz|bgzf|gzip|z|zstd?|bz2|xz|br)(\.[^/]*)?$", re.IGNORECASE)


class HttpSource(Client):
    """A remote file. Every failure is a DataError."""

    def __init__(
        self,
        source: str,
        notify: Notify,
        connections: Connections | None = None,
        revalidate: bool = False,
    ) -> None:
        try:
            url = parse_url(source)
        except ValueError:
            raise DataError(
                "the URL is malformed. Check its host and port, and percent-encode any password."
            ) from None
        self._start(url, printable(f"{url.origin}{url.path}"), notify, connections, revalidate)

    def _start(
        self, url: Url, name: str, notify: Notify, connections: Connections | None, revalidate: bool
    ) -> None:
        super().__init__(url, name, notify, connections, revalidate)
        self._home = self._host  # it answers for wherever it redirects to
        self._most_ranges = MOST_RANGES  # lowered by a refusal that may be about this file alone
        self._lock = threading.Lock()
        self._validators: dict[str, str] | None = None  # of the first reply
        self._whole: IO[bytes] | None = None  # from a server that ignores Range
        self._ahead: tuple[int, Future[bytes]] | None = None
        self.link = self._home.link

    def close(self) -> None:
        super().close()
        if self._whole is not None:
            with suppress(OSError):  # a full disk fails again here, and nothing is to be kept
                self._whole.close()

    def read_ahead(self, length: int) -> None:
        """Begin what will be the first read, of the file's start. That read raises any error."""
        self._ahead = length, (start := Future[bytes]())

        def read() -> None:
            try:
                start.set_result(self.read_ranges([range(length)])[0])
            except Exception as error:
                start.set_exception(error)

        threading.Thread(target=read, daemon=True).start()

    def read(self, offset: int, length: int) -> bytes:
        if self._ahead is not None:
            (asked, start), self._ahead = self._ahead, None
            data = start.result()
            if offset + length <= asked:
                return data[offset : offset + length]
        return self.read_ranges([range(offset, offset + length)])[0]

    def read_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        spans = merged(ranges, self.link.part_bytes)
        if len(self._unfilled(spans)) > 1 and self._ranges_at_once() == 1:
            is_rationed = self._host.interval > _SLOW_SECONDS
            spans = merged(ranges, _SPARE_BYTES if is_rationed else self.link.request_bytes)
        while unfilled := self._unfilled(spans):
            most = self._batch_size()
            batches = [unfilled[at : at + most] for at in range(0, len(unfilled), most)]
            if len(batches) > 1 and self._home.takes_ranges:
                self._connections.run_together([partial(self._fill, each) for each in batches])
            else:  # a server that ignores ranges would send the whole file for each
                self._fill(batches[0])
        if self._whole is not None:
            return [self._from_whole(self._whole, each) for each in ranges]
        starts, held = [span.start for span in spans], [span.data.getvalue() for span in spans]

        def cut(wanted: range) -> bytes:
            at = bisect_right(starts, wanted.start) - 1
            return held[at][wanted.start - starts[at] : wanted.stop - starts[at]]

        return [cut(each) if each else b"" for each in ranges]

    def _unfilled(self, spans: list[RangeRead]) -> list[RangeRead]:
        if self._validators is not None:
            for span in spans:
                span.stop = min(span.stop, self.size)
        return [span for span in spans if span.missing and self._whole is None]

    def _from_whole(self, whole: IO[bytes], wanted: range) -> bytes:
        with self._lock:
            whole.seek(min(wanted.start, self.size))
            return whole.read(max(0, min(wanted.stop, self.size) - wanted.start))

    def _ranges_at_once(self) -> int:
        with self._home.probing:
            if self._home.most_ranges is None:
                self._home.limit_ranges(next(filter(self._may_take, (MOST_RANGES, _FEW)), 1))
        return self._batch_size()

    def _batch_size(self) -> int:
        return min(self._home.most_ranges or 1, self._most_ranges)

    def _may_take(self, count: int) -> bool:
        """Ask with HEAD: to a GET, a server that takes fewer ranges sends the whole file."""
        ranges, retries = spelt(range(at, at + 1) for at in range(0, 2 * count, 2)), Retries()
        while True:
            try:
                with self._reply("HEAD", ranges, retries) as reply:
                    self._home.takes_ranges |= reply.status == 206
                    if reply.status != 200 or reply.headers.get("accept-ranges") != "bytes":
                        return True  # at worst a GET finds out, and is dropped
                    self._home.takes_ranges = True
                    return False
            except TransientError as failure:
                if not failure.is_of_host:
                    return True
                self._prepare_retry(failure, retries)

    def _fill(self, spans: list[RangeRead]) -> None:
        """Returns early if the host turns out not to take so many in one request."""
        retries = Retries()
        while 0 < len(spans := self._unfilled(spans)) <= self._batch_size():
            held = sum(span.data.tell() for span in spans)
            asked = [span.missing for span in spans]
            try:
                with self._reply("GET", spelt(asked), retries) as reply:
                    lacks_size = self._receive(reply, asked, spans)
            except BadRangeError as error:
                raise self._error(str(error)) from None
            except TransientError as failure:
                if sum(span.data.tell() for span in spans) - held >= _HEADWAY_BYTES:
                    retries = Retries()
                self._prepare_retry(failure, retries)
            else:
                self._stand_witness()
                if lacks_size:
                    self._fill([RangeRead(0, 1)])

    def _receive(self, reply: Reply, asked: list[range], spans: list[RangeRead]) -> bool:
        """Take in a reply. Tells if the file's size must be found out before asking again."""
        is_whole = reply.status == 200 and "content-range" not in reply.headers
        if "x-amz-request-id" in reply.headers:  # S3 and its likes, which need no probing
            self._home.limit_ranges(1)
        if len(asked) > 1 and (is_whole or reply.status in (400, 403, 413, 416, 431)):
            fewer = _FEW if len(asked) > _FEW else 1
            if not is_whole:
                reply.discard()
                if reply.status == 416 and self._validators is None:
                    return True
                self._most_ranges = fewer
                return False
            if reply.length != 0:  # nginx sends an empty file whole in any case
                self._home.limit_ranges(fewer)
            if reply.length is not None and reply.length <= _bearable(asked):
                self._receive_whole(reply, reply.length)
        elif reply.status == 416:
            return self._receive_size(reply, asked[0])
        elif reply.status not in (200, 206):
            raise self._error(self._answer(reply))
        elif is_whole:
            self._receive_whole(reply, reply.length, asked[0])
        else:
            self._receive_parts(reply, asked, spans)
            if self._most_ranges < MOST_RANGES:  # so it was their number that was refused
                self._home.limit_ranges(self._most_ranges)
        return False

    def _receive_size(self, reply: Reply, asked: range) -> bool:
        """A 416 reply: the range is not inside the file."""
        refusal = self._error(self._answer(reply))
        size = stated_size(reply.headers.get("content-range", ""))
        if size is None and self._validators is None and asked.start > 0:
            return True
        if size is not None or self._validators is None:
            self._check_version(size or 0, {})  # only an empty file has no byte 0
        if asked.stop <= self.size:
            raise refusal if size is not None else self._changed()
        return False

    def _receive_parts(self, reply: Reply, asked: list[range], spans: list[RangeRead]) -> None:
        """A server may join ranges, reorder them, or send less (section 15.3.7)."""
        self._check_encoding(reply)
        is_single = not is_multipart(reply)
        sent_parts = (
            [stated_range(reply.headers.get("content-range", ""))] if is_single else parts(reply)
        )
        starts = {each.start for each in asked}
        spare = _bearable(asked)
        for sent, size in sent_parts:
            self._check_version(size, reply.headers)
            if is_single and reply.length not in (None, len(sent)):
                raise BadRangeError("the server's Content-Length contradicts its Content-Range")
            if len(asked) > 1 and (spare := spare - len(sent)) < 0:
                self._home.limit_ranges(1)  # it fills wide gaps
                return
            if sent.start not in starts or sent.stop > asked[-1].stop:
                if is_single and len(sent) == size:
                    self._receive_whole(reply, size, asked[0])
                    return
                raise BadRangeError(
                    f"the server sent bytes {spelt([sent])} when asked for {spelt(asked[:3])}"
                    + ",..." * (len(asked) > 3)
                )
            starts.remove(sent.start)
            self._home.takes_ranges = True
            offset = sent.start
            inside = [span for span in spans if span.start < sent.stop and offset < span.stop]
            for chunk in reply.chunks(len(sent)):
                for span in inside:
                    span.take(offset, chunk)
                offset += len(chunk)
        if is_single and reply.read(1):
            raise BadRangeError("the server sent more than its Content-Range says")
        if left_out := sum(span.missing.start in starts for span in self._unfilled(spans)):
            self._home.limit_ranges(len(asked) - left_out)

    def _receive_whole(self, reply: Reply, size: int | None, asked: range | None = None) -> None:
        self._check_encoding(reply)
        if size is not None:
            self._check_version(size, reply.headers)
        spool = tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES)  # noqa: SIM115
        try:
            while chunk := reply.read():
                self._check_limit(reply.received)
                spool.write(chunk)
            if reply.received < (size or 0):
                raise BrokenReplyError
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
        if asked and self.size and (asked.start > 0 or asked.stop < self.size):
            self._home.takes_ranges = False
            self._home.limit_ranges(1)
            if self._is_alone or self._home.is_news("ignores ranges"):
                self._notify(
                    f"{self.name}: the server ignores range requests, so all {self.size:,} bytes "
                    "were downloaded"
                )

    def _check_encoding(self, reply: Reply) -> None:
        """Servers label a .gz file by its name, and S3 an object by how it was uploaded."""
        is_labelled = _COMPRESSING.search(reply.headers.get("content-encoding", ""))
        if is_labelled and not _COMPRESSED_NAME.search(self._url.path):
            raise self._error("the server applies a Content-Encoding. Serve the file as it is")

    def _check_version(self, size: int, headers: dict[str, str]) -> None:
        """Require that every reply is of the same file as the first."""
        self._check_limit(size)
        with self._lock:
            if self._validators is not None and (
                size != self.size or _validators_differ(self._validators, headers)
            ):
                raise self._changed()
            self.size, self._validators = size, self._validators or headers

    def _check_limit(self, size: int) -> None:
        if size > MAX_FILE_BYTES:
            raise self._error(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes")

    def _changed(self) -> DataError:
        return DataError(f"{self.name} changed on the server while it was being read. Try again.")


def _bearable(asked: list[range]) -> int:
    return _SPARE_BYTES + sum(each.stop - each.start for each in asked)


def _validators_differ(first: dict[str, str], later: dict[str, str]) -> bool:
    """The ETag decides where there is one: copies of a file may differ in their dates."""
    for validator in ("etag", "last-modified"):
        if validator in first and validator in later:
            return first[validator].removeprefix("W/") != later[validator].removeprefix("W/")
    return False
