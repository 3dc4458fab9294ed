"""Starters: the bytes of each archive that a mirror will ask for, gathered by the publisher.

docs/internals/format-index.md has their format. A starter is only ever advice. What it lacks is
read from the archive, and one that is missing or damaged is done without.
"""

import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from gpucomp.archive.crc import CRC_BYTES, has_crc, with_crc
from gpucomp.errors import DataError, HostUnavailableError
from gpucomp.library.index.entries import PACK_NAME_BYTES, Entry
from gpucomp.limits import MOST_CHOSEN
from gpucomp.mirroring.packs.names import STARTERS, path_in_site
from gpucomp.mirroring.site import Site
from gpucomp.progress import Notify
from gpucomp.transport.source import Source
from gpucomp.tree.backends.kernels import SIZES
from gpucomp.wire import Cursor, varints

NAME_BYTES = 4
"""Of the digest by which a starter names a relative."""
LONGEST_LAG = 64

_FIRST_REQUEST, _LARGEST_REQUEST = 1 << 16, 1 << 20


class Starter(NamedTuple):
    """What an index says of a genome's rehearsal."""

    number: int
    """Its place among all that the site has rehearsed."""
    lag: int
    first_scan: int
    relatives: tuple[bytes, ...]
    pack: bytes = b""
    """Empty if most of the archive was needed, and so was not copied."""
    offset: int = 0
    length: int = 0

    def to_bytes(self) -> bytes:
        numbers = self.number, self.lag, SIZES.index(self.first_scan), self.offset, self.length
        return b"".join([varints(*numbers, len(self.relatives)), *self.relatives, self.pack])

    @classmethod
    def of(cls, entry: Entry) -> "Starter | None":
        if not (entry.starter and entry.is_archive):
            return None
        with suppress(DataError):
            cursor = Cursor(entry.starter, "starter")
            number, lag, level = (
                cursor.varint(),
                cursor.varint(LONGEST_LAG),
                cursor.varint(len(SIZES) - 1),
            )
            offset, length = cursor.varint(1 << 32), cursor.varint(entry.stored)
            relatives = tuple(cursor.take(NAME_BYTES) for _ in range(cursor.varint(MOST_CHOSEN)))
            pack = cursor.take(PACK_NAME_BYTES) if length else b""
            return cls(number, lag, SIZES[level], relatives, pack, offset, length)
        return None


class Excerpt(NamedTuple):
    """Parts of an archive."""

    counts: Sequence[int] = ()
    """The symbols of each level that they hold."""
    starts: Sequence[int] = ()
    parts: Sequence[bytes] = ()
    trace: bytes = b""
    """Of the search that needed them."""

    def to_bytes(self) -> bytes:
        numbers, stop = [*self.counts, len(self.parts)], 0
        for start, part in zip(self.starts, self.parts, strict=True):
            numbers += start - stop, len(part)
            stop = start + len(part)
        return with_crc(b"".join([varints(*numbers), *self.parts, self.trace]))

    @classmethod
    def of(cls, data: bytes) -> "Excerpt":
        """Empty if it is damaged."""
        with suppress(DataError):
            if has_crc(data):
                cursor = Cursor(data := data[:-CRC_BYTES], "starter")
                counts = [cursor.varint(len(data)) for _ in SIZES]
                steps = [cursor.varint() for _ in range(2 * cursor.varint(len(data)))]
                parts = [*map(cursor.take, steps[1::2])]
                return cls(counts, [*accumulate(steps)][::2], parts, data[cursor.offset :])
        return cls()


class _Request:
    def __init__(self, pack: bytes) -> None:
        self.pack, self.lock = pack, threading.Lock()
        self.ranges: list[range] = []
        self.read: dict[range, bytes] | None = None

    def parts_of(self, source: Source) -> dict[range, bytes]:
        return dict(zip(self.ranges, source.read_ranges(self.ranges), strict=True))


class Starters:
    """Fetches many with each request. May be used from many threads."""

    def __init__(self, starters: Iterable[Starter], site: Site, notify: Notify) -> None:
        """They are in the order in which they will be wanted."""
        self._site, self._notify = site, notify
        self._first_loss = threading.Lock()
        self._requests: dict[Starter, _Request] = {}
        request, room, done = _Request(b""), 0, 0
        for starter in starters:
            if starter.pack:
                # The first are short, so that the work can start while the rest are on their way.
                if starter.pack != request.pack or room <= 0:
                    request, room = (
                        _Request(starter.pack),
                        min(_FIRST_REQUEST + done, _LARGEST_REQUEST),
                    )
                request.ranges.append(_range_of(starter))
                self._requests[starter] = request
                room, done = room - starter.length, done + starter.length

    def take(self, starter: Starter) -> tuple[Excerpt, int]:
        """Also the bytes that it took."""
        if (request := self._requests.get(starter)) is None:
            return Excerpt(), 0
        with request.lock:
            if request.read is None:
                request.read = self._read(request)
            data = request.read.pop(_range_of(starter), b"")
        return Excerpt.of(data), len(data)

    def _read(self, request: _Request) -> dict[range, bytes]:
        try:
            with self._site.open(path_in_site(request.pack, STARTERS)) as source:
                read = request.parts_of(source)
                if source.bytes_read >= source.size:  # a server that ignores ranges sent it all
                    for other in set(self._requests.values()) - {request}:
                        if other.pack == request.pack and other.read is None:
                            other.read = other.parts_of(source)
                return read
        except HostUnavailableError:
            raise
        except DataError as error:
            if self._first_loss.acquire(blocking=False):
                cause = str(error).splitlines()[0].rstrip(".")
                self._notify(f"{cause}; going on without starters, which takes more requests")
            return {}


def _range_of(starter: Starter) -> range:
    return range(starter.offset, starter.offset + starter.length)
