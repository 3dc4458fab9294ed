"""Byte ranges: merging those that are wanted, and reading those that come (RFC 9110, 14)."""

import re
from collections.abc import Iterable, Iterator
from io import BytesIO

from gpucomp.errors import UnreadableError
from gpucomp.transport.channel import Reply

_CONTENT_RANGE = re.compile(r"bytes[ =](?:(\d{1,20})-(\d{1,20})|\*)/(\d{1,20})", re.I | re.A)
_BOUNDARY = re.compile(r';\s*boundary=(?:"([^"]+)"|([^;\s]+))', re.I)
_MOST_LINES = 32  # of a part's headers, or of what precedes the first part


class RangeRead:
    """A range to fetch, and as much of its start as has come."""

    def __init__(self, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self.data = BytesIO()

    @property
    def missing(self) -> range:
        return range(self.start + self.data.tell(), self.stop)

    def take(self, offset: int, chunk: bytes) -> None:
        """Keep what continues the span, of a chunk that lies at `offset` in the file."""
        missing = self.missing
        if missing and offset <= missing.start < offset + len(chunk):
            self.data.write(memoryview(chunk)[missing.start - offset : missing.stop - offset])


def merged(ranges: Iterable[range], gap: int) -> list[RangeRead]:
    """Spans in order, which cover the ranges and every gap of up to `gap` bytes."""
    spans: list[RangeRead] = []
    for each in sorted(filter(None, ranges), key=lambda each: each.start):
        if spans and each.start - spans[-1].stop <= gap:
            spans[-1].stop = max(spans[-1].stop, each.stop)
        else:
            spans.append(RangeRead(each.start, each.stop))
    return spans


def spelt(ranges: Iterable[range]) -> str:
    return ",".join(f"{each.start}-{each.stop - 1}" for each in ranges)


def stated_size(content_range: str) -> int | None:
    stated = _CONTENT_RANGE.fullmatch(content_range)
    return int(stated[3]) if stated else None


def _stated_range(content_range: str) -> tuple[range, int]:
    """The bytes that follow, and the size of the file."""
    stated = _CONTENT_RANGE.fullmatch(content_range)
    if not stated or not stated[1] or not int(stated[1]) <= int(stated[2]) < int(stated[3]):
        raise UnreadableError("the server's Content-Range is missing, invalid or has no file size")
    return range(int(stated[1]), int(stated[2]) + 1), int(stated[3])


def parts(reply: Reply) -> Iterator[tuple[range, int]]:
    """The `_stated_range` of each part of a reply. The caller reads the part's bytes."""
    kind, stated = reply.headers.get("content-type", ""), reply.headers.get("content-range")
    if stated is None and kind.lower().startswith("multipart/"):
        yield from _several_parts(reply)
        return
    sent, size = _stated_range(stated or "")
    if reply.length not in (None, len(sent)):
        raise UnreadableError("the server's Content-Length contradicts its Content-Range")
    yield sent, size
    if reply.read(1):
        raise UnreadableError("the server sent more than its Content-Range says")


def _several_parts(reply: Reply) -> Iterator[tuple[range, int]]:
    """A part ends where its range says, since its bytes may hold anything, the boundary too."""
    malformed = UnreadableError("the server's reply of several ranges is malformed")
    if not (named := _BOUNDARY.search(reply.headers["content-type"])):
        raise malformed
    delimiter = f"--{named[1] or named[2]}"
    if not any(reply.line().rstrip() == delimiter for _ in range(_MOST_LINES)):
        raise malformed
    while True:
        stated = []
        for _ in range(_MOST_LINES):
            name, _colon, value = reply.line().strip().partition(":")
            if not name:
                break
            if name.lower() == "content-range":
                stated.append(value.strip())
        if name or len(stated) != 1:
            raise malformed
        yield _stated_range(stated[0])
        if reply.line() != "\r\n":
            raise malformed
        line = reply.line().rstrip()
        if line == f"{delimiter}--":
            reply.discard()
            return
        if line != delimiter:
            raise malformed
