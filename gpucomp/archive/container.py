"""The .gpz container: a header, a side stream, a table and parity. See docs/internals/format.md."""

import struct
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from io import BytesIO
from itertools import chain
from operator import add
from typing import Any, NamedTuple, TypeVar

from blake3 import blake3

from gpucomp.archive.body import Body
from gpucomp.archive.crc import crc32, has_crc, with_crc
from gpucomp.errors import DataError, UsageError
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike
from gpucomp.limits import MAX_FILE_BYTES
from gpucomp.progress import Notify
from gpucomp.transport.source import FileSource, Source, open_source
from gpucomp.wire import Cursor, varints

MAGIC = b"\x89GPZ"
VERSIONS = (1, 2, 3)

_START = struct.Struct("<4sBBH")  # magic, version, kind, header length: the same in every version
_CHECKS = struct.Struct("<32sII")  # digest, CRC of the side stream, CRC of the parity
_CRC = struct.Struct("<I")
FIRST_READ = 128  # covers the header of a tree archive, so that a pull starts with one request
_VERIFY_READ = 1 << 22


class Kind(IntEnum):
    STORED = 0
    HAMMING = 1
    TREE = 2
    TOP_UP = 3
    VECTOR = 4
    FRAMES = 5


_Chunk = TypeVar("_Chunk", bound=BytesLike)


class Fingerprint:
    """The size and BLAKE3 digest of the chunks that have passed through."""

    def __init__(self) -> None:
        self._hasher = blake3()
        self.size = 0

    def through(self, chunks: Iterable[_Chunk]) -> Iterator[_Chunk]:
        for chunk in chunks:
            self._hasher.update(chunk)
            self.size += len(chunk)
            yield chunk

    @property
    def digest(self) -> bytes:
        return self._hasher.digest()

    @classmethod
    def of(cls, chunks: Iterable[BytesLike]) -> "Fingerprint":
        fingerprint = cls()
        deque(fingerprint.through(chunks), maxlen=0)
        return fingerprint


@dataclass(frozen=True)
class Header:
    kind: Kind
    digest: bytes
    """BLAKE3 of the original."""
    size: int
    """Of the original."""
    parameters: bytes
    """The scheme's own fields."""
    side_length: int
    side_crc: int
    parity_length: int
    parity_crc: int
    version: int = 1
    table_length: int = 0
    """From version 2 on there is a third part, between the other two."""
    table_crc: int = 0

    @property
    def archive_size(self) -> int:
        return len(self.to_bytes()) + self.side_length + self.table_length + self.parity_length

    def to_bytes(self) -> bytes:
        fields = (
            _CHECKS.pack(self.digest, self.side_crc, self.parity_crc)
            + varints(self.size, self.side_length, self.parity_length)
            + (_CRC.pack(self.table_crc) + varints(self.table_length) if self.version > 1 else b"")
            + self.parameters
        )
        length = _START.size + len(fields) + _CRC.size
        if length > 0xFFFF:
            raise UsageError(
                f"the archive's header would take {length:,} bytes; the limit is 65,535"
            )
        header = _START.pack(MAGIC, self.version, self.kind, length) + fields
        return with_crc(header)


class Packed(NamedTuple):
    """An archive as pieces to write in order, so that large parity is never copied."""

    header: Header
    front: bytes
    body: Body

    @property
    def pieces(self) -> Iterator[BytesLike]:
        return chain([self.front], self.body)


def pack_pieces(
    kind: Kind,
    *,
    digest: bytes,
    size: int,
    parameters: bytes,
    side: bytes,
    parity: Iterable[BytesLike],
    version: int = 1,
    table: bytes = b"",
) -> Packed:
    body = parity if isinstance(parity, Body) else Body(pieces=parity)
    parts = len(side), crc32(side), body.size, body.crc, version, len(table), crc32(table)
    header = Header(kind, digest, size, parameters, *parts)
    return Packed(header, header.to_bytes() + side + table, body)


def pack(kind: Kind, *, parity: bytes, **fields: Any) -> bytes:
    return b"".join(pack_pieces(kind, parity=[parity], **fields).pieces)


class Archive:
    """An archive whose header has been checked. The rest is read as it is needed."""

    def __init__(
        self, source: Source, offset: int = 0, held: Mapping[int, bytes] | None = None
    ) -> None:
        """`held` are parts of it that need not be read, by where in it they start."""
        self.source = source
        self.offset = offset
        self.name = f"{source.name} (from byte {offset:,})" if offset else source.name
        # A stream is not waited on for bytes that may belong to the next archive.
        first_read = _START.size if source.is_stream else FIRST_READ
        self._held = dict(held or {0: source.read(offset, first_read)})
        self._header_length = self._check_start()
        self.header = header = self._read_header()
        self.parity_start = self._header_length + header.side_length + header.table_length
        self._side_and_table = range(self._header_length, self.parity_start)
        self.end = offset + self.parity_start + header.parity_length
        """Where in the source the next archive would start."""

    def is_last(self) -> bool:
        """Whether the source ends with this archive. An error if it ends sooner."""
        if self.source.is_stream:
            self.source.read(self.end, 1)
        if self.source.size < self.end:
            raise self._cut_short()
        return self.source.size == self.end

    def damaged(self, cause: str) -> DataError:
        return DataError(f"{self.name} is damaged: {cause}. Get a fresh copy.")

    @cached_property
    def side(self) -> bytes:
        (side,) = self._read([self._side_and_table[: self.header.side_length]])
        if crc32(side) != self.header.side_crc:
            raise self.damaged("its side stream fails its checksum")
        return side

    @cached_property
    def table(self) -> bytes:
        """This reads the side stream too, in the same request."""
        both = self._side_and_table
        if "side" not in vars(self):
            self._held[both.start] = self._read([both])[0]
        (table,) = self._read([both[len(self.side) :]])
        if crc32(table) != self.header.table_crc:
            raise self.damaged("its table fails its checksum")
        return table

    @cached_property
    def parity(self) -> bytes:
        parity = self.read_parity(0, self.header.parity_length)
        self.check_parity(crc32(parity))
        return parity

    def read_parity(self, offset: int, length: int) -> bytes:
        """Part of the parity, unchecked."""
        wanted = range(self.header.parity_length)[offset : offset + length]
        return self.read_parity_ranges([wanted])[0]

    def read_parity_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        """Several parts of the parity, unchecked, in one round trip."""
        start = self.parity_start
        return self._read([range(start + each.start, start + each.stop) for each in ranges])

    def verify(self) -> None:
        """Check every byte, so that a later failure to decode can be put down to the reference."""
        _ = self.table
        crc = 0
        for offset in range(0, self.header.parity_length, _VERIFY_READ):
            crc = crc32(self.read_parity(offset, _VERIFY_READ), crc)
        self.check_parity(crc)

    def check_parity(self, crc: int) -> None:
        if crc != self.header.parity_crc:
            raise self.damaged("its parity fails its checksum")

    def _read(self, ranges: Sequence[range]) -> list[bytes]:
        parts = self._read_some(ranges)
        if any(
            len(part) < each.stop - each.start for part, each in zip(parts, ranges, strict=True)
        ):
            raise self._cut_short()
        return parts

    def _read_some(self, ranges: Sequence[range]) -> list[bytes]:
        """As much of each as there is. The source is asked only for what is not held."""
        held = [*map(self._held_start_of, ranges)]
        lacking = [
            range(self.offset + each.start + len(some), self.offset + each.stop)
            for each, some in zip(ranges, held, strict=True)
        ]
        return [*map(add, held, self.source.read_ranges(lacking))] if any(lacking) else held

    def _held_start_of(self, wanted: range) -> bytes:
        longest = b""
        for start, part in self._held.items():
            if start <= wanted.start < start + len(part):
                longest = max(longest, part[wanted.start - start : wanted.stop - start], key=len)
        return longest

    def _cut_short(self) -> DataError:
        held, expected = self.source.size - self.offset, self.end - self.offset
        return self.damaged(f"it is cut short, at {held:,} of {expected:,} bytes")

    def _check_start(self) -> int:
        (start,) = self._read_some([range(_START.size)])
        if not start:
            raise DataError(f"{self.name} is empty: it is damaged, or not a gpucomp archive")
        if not MAGIC.startswith(start[: len(MAGIC)]):
            if self.offset:
                stray = "" if self.source.is_stream else f"{self.source.size - self.offset:,} "
                raise DataError(
                    f"{self.source.name} is damaged: {stray}stray bytes follow its end. "
                    "Get a fresh copy."
                )
            raise DataError(f"{self.name} is not a gpucomp archive, or its start is damaged")
        if len(start) < _START.size:
            raise self.damaged("it is cut short inside its header")
        return int(_START.unpack(start)[3])

    def _read_header(self) -> Header:
        (header,) = self._read_some([range(self._header_length)])
        if not _START.size + _CRC.size <= self._header_length == len(header):
            raise self.damaged("its header is cut short")
        if not has_crc(header):
            raise self.damaged("its header fails its checksum")
        _, version, kind, _ = _START.unpack_from(header)
        if version not in VERSIONS or kind > max(Kind) or (version > 2 and kind != Kind.FRAMES):
            raise unknown_format(self.name, version, kind)
        fields = header[_START.size : -_CRC.size]
        cursor = Cursor(fields, "header")
        digest, side_crc, parity_crc = _CHECKS.unpack(cursor.take(_CHECKS.size))
        size, side_length, parity_length = (
            cursor.varint(MAX_FILE_BYTES),
            cursor.varint(),
            cursor.varint(),
        )
        table_crc = table_length = 0
        if version > 1:
            (table_crc,), table_length = _CRC.unpack(cursor.take(_CRC.size)), cursor.varint()
        parts = side_length, side_crc, parity_length, parity_crc, version, table_length, table_crc
        return Header(Kind(kind), digest, size, fields[cursor.offset :], *parts)


def members(source: Source) -> Iterator[Archive]:
    """The archives of a source, in order. There is at least one.

    On a stream, each is opened only when the one before it is finished. Any other source has its
    headers walked at once, so that a cut or stray bytes are found before anything is written.
    """
    archives = _from(Archive(source))
    if source.is_stream:
        return archives
    waiting = deque(archives)
    return (waiting.popleft() for _ in range(len(waiting)))  # so that a finished one is freed


def _from(archive: Archive) -> Iterator[Archive]:
    yield archive
    while not archive.is_last():
        archive = Archive(archive.source, archive.end)
        yield archive


def _only(source: Source) -> Archive:
    archive, *others = members(source)
    if others:
        raise DataError(
            f"{source.name} holds {1 + len(others):,} archives, and only one can be used here. "
            "Decompress it first."
        )
    return archive


def unpack(data: bytes, name: str) -> Archive:
    """Open an archive held in memory, and check all of it."""
    archive = _only(FileSource(BytesIO(data), name))
    archive.verify()
    return archive


class UnknownFormatError(DataError):
    """The archive is sound as far as can be told, and a later version wrote it."""


def unknown_format(name: str, version: int, kind: int) -> DataError:
    return UnknownFormatError(
        f"{name} has format version {version}, kind {kind}, which this gpucomp does not know. "
        "Upgrade gpucomp."
    )


@contextmanager
def open_archive(source: Input, notify: Notify | None = None) -> Iterator[Archive]:
    with open_source(source, notify) as opened:
        yield _only(opened)


@contextmanager
def open_members(source: Input) -> Iterator[Iterator[Archive]]:
    with open_source(source) as opened:
        yield members(opened)
