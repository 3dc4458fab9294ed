"""Random access to a file on a static HTTP(S) server, by range requests (RFC 9110, section 14)."""

import re
import threading
from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from queue import SimpleQueue

from gpucomp.errors import DataError, UnreadableError
from gpucomp.files.reading import check_size, reading
from gpucomp.progress import Notify
from gpucomp.threads import as_they_end
from gpucomp.transport.base import Source
from gpucomp.transport.channel import BrokenReplyError, Reply, TransientError
from gpucomp.transport.client import Client
from gpucomp.transport.connections import Connections
from gpucomp.transport.host import MOST_RANGES, Retries
from gpucomp.transport.local import SpooledSource
from gpucomp.transport.ranges import RangeRead, merged, parts, spelt, stated_size
from gpucomp.transport.remote import RemoteFile

_FEW = 4  # ranges; some servers and firewalls stop at five
_HEADWAY_BYTES = 1 << 20  # a cut reply that delivered this much earns the retries back
_SPARE_BYTES = 1 << 14  # unwanted bytes that are cheaper to take than to hang up on
_SLOW_SECONDS = 0.05  # between requests; then they are dearer than a few spare bytes
_SPOOL_MEMORY_BYTES = 1 << 24
_COMPRESSING = re.compile(r"gzip|deflate|compress|zstd|bzip|xz|\bbr\b", re.IGNORECASE)
_COMPRESSED_NAME = re.compile(r"\.([bt]?gz|bgzf|gzip|z|zstd?|bz2|xz|br)(\.[^/]*)?$", re.IGNORECASE)


class HttpSource(Source):
    """A remote file. Every failure is a DataError."""

    def __init__(
        self,
        file: RemoteFile,
        notify: Notify,
        connections: Connections | None = None,
        revalidate: bool = False,
    ) -> None:
        with reading(file.name):
            self.client = Client(file, self, connections, revalidate)
        self._home = self.client.host  # it answers for wherever it redirects to
        super().__init__(file.name, link=self._home.link)
        self._file, self._notify, self.total = file, notify, connections
        self._most_ranges = MOST_RANGES  # lowered by a refusal that may be about this file alone
        self._lock = threading.Lock()
        self._validators: dict[str, str] | None = None  # of the first reply
        self._whole: SpooledSource | None = None  # from a server that ignores Range
        self._ahead: tuple[int, SimpleQueue[bytes | Exception]] | None = None
        if file.takes_one_range:
            self._home.takes_ranges = True
            self._home.limit_ranges(1)

    def close(self) -> None:
        self.client.close()
        if self._whole:
            self._whole.close()

    def read_ahead(self, length: int) -> None:
        """Begin what will be the first read, of the file's start. That read raises any error."""
        self._ahead = length, (start := SimpleQueue[bytes | Exception]())

        def read() -> None:
            try:
                start.put(self.read_ranges([range(length)])[0])
            except Exception as error:
                start.put(error)

        threading.Thread(target=read, daemon=True).start()

    def read(self, offset: int, length: int) -> bytes:
        if self._ahead is not None:
            (asked, start), self._ahead = self._ahead, None
            if isinstance(data := start.get(), Exception):
                raise data
            if offset + length <= asked:
                return data[offset : offset + length]
        return self.read_ranges([range(offset, offset + length)])[0]

    def read_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        with reading(self.name):
            spans = self._fetch(ranges)
        if self._whole:
            return self._whole.read_ranges(ranges)
        starts, held = [span.start for span in spans], [span.data.getvalue() for span in spans]

        def cut(wanted: range) -> bytes:
            at = bisect_right(starts, wanted.start) - 1
            return held[at][wanted.start - starts[at] : wanted.stop - starts[at]]

        return [cut(each) if each else b"" for each in ranges]

    def _fetch(self, ranges: Sequence[range]) -> list[RangeRead]:
        """Spans that cover the ranges. They are full, unless the whole file came instead."""
        spans = merged(ranges, self.link.part_bytes)
        if len(self._unfilled(spans)) > 1:
            with self._home.probing:
                if self._home.most_ranges is None:
                    self._home.limit_ranges(next(filter(self._may_take, (MOST_RANGES, _FEW)), 1))
            if self._batch_size() == 1:
                is_rationed = self.client.host.interval > _SLOW_SECONDS
                spans = merged(ranges, _SPARE_BYTES if is_rationed else self.link.request_bytes)
        while unfilled := self._unfilled(spans):
            most = self._batch_size()
            batches = [unfilled[at : at + most] for at in range(0, len(unfilled), most)]
            if len(batches) > 1 and self._home.takes_ranges:
                self._fill_together(batches)
            else:  # a server that ignores ranges would send the whole file for each
                self._fill(batches[0])
        return spans

    def _unfilled(self, spans: list[RangeRead]) -> list[RangeRead]:
        if self._validators is not None:
            for span in spans:
                span.stop = min(span.stop, self.size)
        return [span for span in spans if span.missing and not self._whole]

    def _batch_size(self) -> int:
        return min(self._home.most_ranges or 1, self._most_ranges)

    def _may_take(self, count: int) -> bool:
        """Ask with HEAD: to a GET, a server that takes fewer ranges sends the whole file."""
        ranges, retries = [range(at, at + 1) for at in range(0, 2 * count, 2)], Retries()
        while True:
            try:
                with self.client.reply("HEAD", ranges, retries) as reply:
                    is_over = reply.status == 200 and reply.headers.get("accept-ranges") == "bytes"
                    self._home.takes_ranges |= is_over or reply.status == 206
                    return not is_over  # at worst a GET finds out, and is dropped
            except TransientError as failure:
                if not failure.is_of_host:
                    return True
                retries.prepare(failure, self.client.host, self.name, self._notify)

    def _fill_together(self, batches: list[list[RangeRead]]) -> None:
        def fill(spans: list[RangeRead], _: object) -> None:
            self._fill(spans)

        jobs = ((partial(fill, batch), 0) for batch in batches)
        list(as_they_end(jobs, self.client.connections.most, 0, lambda: None))

    def _fill(self, spans: list[RangeRead]) -> None:
        """Returns early if the host turns out not to take so many in one request."""
        retries = Retries()
        while 0 < len(spans := self._unfilled(spans)) <= self._batch_size():
            held = sum(span.data.tell() for span in spans)
            asked = [span.missing for span in spans]
            try:
                with self.client.reply("GET", asked, retries) as reply:
                    lacks_size = self._receive(reply, asked, spans)
            except TransientError as failure:
                if sum(span.data.tell() for span in spans) - held >= _HEADWAY_BYTES:
                    retries = Retries()
                retries.prepare(failure, self.client.host, self.name, self._notify)
            else:
                self.client.stand_witness()
                if lacks_size:
                    self._fill([RangeRead(0, 1)])

    def _receive(self, reply: Reply, asked: list[range], spans: list[RangeRead]) -> bool:
        """Take in a reply. Tells if the file's size must be found out before asking again."""
        is_whole = reply.status == 200 and "content-range" not in reply.headers
        fewer = _FEW if len(asked) > _FEW else 1
        if "x-amz-request-id" in reply.headers:  # S3 and its likes, which need no probing
            self._home.limit_ranges(1)
        if len(asked) > 1 and is_whole:
            if reply.length != 0:  # nginx sends an empty file whole in any case
                self._home.limit_ranges(fewer)
            if reply.length is not None and reply.length <= _bearable(asked):
                self._receive_whole(reply, reply.length)
        elif len(asked) > 1 and reply.status in (400, 403, 413, 416, 431):
            reply.discard()
            if reply.status == 416 and self._validators is None:
                return True
            self._most_ranges = fewer
        elif reply.status == 416:
            return self._receive_size(reply, asked[0])
        elif reply.status not in (200, 206):
            raise UnreadableError(self._file.refusal(reply))
        elif is_whole:
            self._receive_whole(reply, reply.length, asked[0])
        else:
            self._receive_parts(reply, asked, spans)
            if self._most_ranges < MOST_RANGES:  # so it was their number that was refused
                self._home.limit_ranges(self._most_ranges)
        return False

    def _receive_size(self, reply: Reply, asked: range) -> bool:
        """A 416 reply: the range is not inside the file."""
        reply.discard()
        size = stated_size(reply.headers.get("content-range", ""))
        if size is None and self._validators is None and asked.start > 0:
            return True
        if size is not None or self._validators is None:
            self._check_version(size or 0, {})  # only an empty file has no byte 0
        if asked.stop <= self.size:
            raise self._changed() if size is None else UnreadableError(self._file.refusal(reply))
        return False

    def _receive_parts(self, reply: Reply, asked: list[range], spans: list[RangeRead]) -> None:
        """A server may join ranges, reorder them, or send less (section 15.3.7)."""
        self._check_encoding(reply)
        starts = {each.start for each in asked}
        spare = _bearable(asked)
        for sent, size in parts(reply):
            self._check_version(size, reply.headers)
            if len(asked) > 1 and (spare := spare - len(sent)) < 0:
                self._home.limit_ranges(1)  # it fills wide gaps
                return
            if sent.start not in starts or sent.stop > asked[-1].stop:
                if len(sent) == size and "content-range" in reply.headers:
                    self._receive_whole(reply, size, asked[0])
                    return
                raise UnreadableError(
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
        if left_out := sum(span.missing.start in starts for span in self._unfilled(spans)):
            self._home.limit_ranges(len(asked) - left_out)

    def _receive_whole(self, reply: Reply, size: int | None, asked: range | None = None) -> None:
        self._check_encoding(reply)
        if size is not None:
            self._check_version(size, reply.headers)
        spool = SpooledSource(self.name, _SPOOL_MEMORY_BYTES)
        try:
            while chunk := reply.read():
                spool.append(chunk)
            if spool.size < (size or 0):
                raise BrokenReplyError
            self._check_version(spool.size, reply.headers)
            with self._lock:  # other threads see it only when it is full
                self._whole = self._whole or spool
        finally:
            if self._whole is not spool:
                spool.close()
        if asked and self.size and (asked.start > 0 or asked.stop < self.size):
            self._home.takes_ranges = False
            self._home.limit_ranges(1)
            if self.total is None or self._home.is_news("ignores ranges"):
                self._notify(
                    f"{self.name}: the server ignores range requests, so all {self.size:,} bytes "
                    "were downloaded"
                )

    def _check_encoding(self, reply: Reply) -> None:
        """Servers label a .gz file by its name, and S3 an object by how it was uploaded."""
        is_labelled = _COMPRESSING.search(reply.headers.get("content-encoding", ""))
        if is_labelled and not _COMPRESSED_NAME.search(self._file.url().path):
            raise UnreadableError("the server applies a Content-Encoding. Serve the file as it is.")

    def _check_version(self, size: int, headers: dict[str, str]) -> None:
        """Require that every reply is of the same file as the first."""
        check_size(size)
        with self._lock:
            if self._validators is not None and (
                size != self.size or _validators_differ(self._validators, headers)
            ):
                raise self._changed()
            self.size, self._validators = size, self._validators or headers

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
