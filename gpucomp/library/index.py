"""The index file: a publisher's catalogue and a receiver's library. See docs/format-index.md.

    | header | names | marks | stamps |

A mirror reads the names, then the marks of what it lacks, and never the stamps.
"""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from blake3 import blake3

from gpucomp import limits
from gpucomp.arrays import Indices
from gpucomp.errors import DataError, UsageError
from gpucomp.sequence import side_stream
from gpucomp.sequence.streams import decode_numbers, encode_numbers
from gpucomp.transport.source import Source
from gpucomp.wire import Cursor

DIGEST_BYTES = 16
SEED_BYTES = 5

_MAGIC = b"\x89GPI"
_VERSION = 1
_HEADER = struct.Struct("<4sIIIQI16s")  # magic, version, then the fields of `Header`
_CRC = struct.Struct("<I")
_HEADER_BYTES = _HEADER.size + _CRC.size
_STAMP = struct.Struct("<qq")


class Entry(NamedTuple):
    path: str
    """Relative, with "/". From another machine's index, it may be anything at all."""
    is_archive: bool
    """Whether the file is one complete archive. Size and digest are then its original's."""
    size: int
    stored: int
    """The file's own size."""
    digest: bytes
    sketch: bytes = b""
    """A genome's seeds, packed."""
    modified: int | None = None
    """When the file's content last changed, in nanoseconds since 1970."""
    inode_changed: int | None = None
    """Known only on the machine that has the file."""
    hint: bytes = b""
    """Advice for a receiver, which the index carries and does not read."""


def pack_sketch(marks: Indices) -> bytes:
    return np.unique(marks).astype("<i8").view(np.uint8).reshape(-1, 8)[:, :SEED_BYTES].tobytes()


def unpack_sketch(packed: bytes) -> Indices:
    octets = np.zeros((len(packed) // SEED_BYTES, 8), np.uint8)
    octets[:, :SEED_BYTES] = np.frombuffer(packed, np.uint8).reshape(-1, SEED_BYTES)
    marks: Indices = octets.view("<i8").ravel() % (1 << 38)
    return marks


def encode(entries: Sequence[Entry]) -> bytes:
    paths = b"".join(os.fsencode(entry.path) + b"\0" for entry in entries)
    marks = b"".join(entry.sketch for entry in entries)
    if (
        len(entries) > limits.MAX_INDEX_FILES
        or max(len(paths), len(marks)) > limits.MAX_INDEX_BYTES
    ):
        raise UsageError(
            f"an index may have {limits.MAX_INDEX_FILES:,} files, and {limits.MAX_INDEX_BYTES:,} "
            "bytes each of names and of seeds. Split the collection."
        )
    rows = [(e.is_archive, e.size, e.stored, len(e.sketch) // SEED_BYTES) for e in entries]
    numbers = encode_numbers(np.array(rows, np.int64).T.ravel())
    parts = [
        side_stream.encode_part(part, side_stream.thorough_level(len(part)))
        for part in (paths, numbers)
        if part
    ]
    names = b"".join([*parts, *(entry.digest for entry in entries)])
    fields = len(entries), len(names), len(marks), zlib.crc32(marks), _digest(names)
    header = _HEADER.pack(_MAGIC, _VERSION, *fields)
    stamps = b"".join(
        _STAMP.pack(entry.modified or 0, entry.inode_changed or 0) for entry in entries
    )
    return b"".join([_with_crc(header), names, marks, _with_crc(stamps)])


def _with_crc(data: bytes) -> bytes:
    return data + _CRC.pack(zlib.crc32(data))


def _digest(names: bytes) -> bytes:
    return blake3(names).digest(DIGEST_BYTES)


class Header(NamedTuple):
    files: int
    names_length: int
    marks_length: int
    marks_crc: int
    digest: bytes
    """Of the names, so that a reader who has those need not read them again."""


class Index:
    """An index whose names have been read and checked. Nothing in it is trusted."""

    def __init__(self, source: Source, known_names: bytes = b"") -> None:
        self._source = source
        self._header = header = self._read_header()
        is_known = _digest(known_names) == header.digest
        self.names = known_names if is_known else source.read(_HEADER_BYTES, header.names_length)
        if _digest(self.names) != header.digest:
            raise self._damaged("its names fail their digest")
        self._columns, counts = self._parse_names()
        self._edges = list(accumulate((SEED_BYTES * count for count in counts), initial=0))

    @cached_property
    def entries(self) -> list[Entry]:
        """Without their marks and stamps."""
        return list(map(Entry, *self._columns))

    @cached_property
    def places(self) -> list[range]:
        """Of each entry's marks in the file."""
        start = _HEADER_BYTES + self._header.names_length
        return [range(start + first, start + stop) for first, stop in pairwise(self._edges)]

    def all_sketches(self) -> list[bytes]:
        start = _HEADER_BYTES + self._header.names_length
        marks = self._source.read(start, self._header.marks_length)
        if zlib.crc32(marks) != self._header.marks_crc:
            raise self._damaged("its seeds fail their checksum")
        return [marks[first:stop] for first, stop in pairwise(self._edges)]

    def whole_entries(self) -> list[Entry]:
        start = _HEADER_BYTES + self._header.names_length + self._header.marks_length
        stamps = self._source.read(start, self._source.size - start)
        if _with_crc(stamps[: -_CRC.size]) != stamps:
            raise self._damaged("its stamps fail their checksum")
        pairs = _STAMP.iter_unpack(stamps[: -_CRC.size])
        times = zip(*pairs, strict=True)
        return list(map(Entry, *self._columns, self.all_sketches(), *times))

    def _read_header(self) -> Header:
        name, data = self._source.name, self._source.read(0, _HEADER_BYTES)
        if not data.startswith(_MAGIC):
            raise DataError(f"{name} is not a gpucomp index, or its start is damaged")
        if len(data) < _HEADER_BYTES or _with_crc(data[: _HEADER.size]) != data:
            raise self._damaged("its header fails its checksum")
        _, version, *fields = _HEADER.unpack_from(data)
        if version != _VERSION:
            raise DataError(f"{name} is an index of version {version}. Upgrade gpucomp.")
        header = Header(*fields)
        lengths = header.names_length, header.marks_length
        if header.files > limits.MAX_INDEX_FILES or max(lengths) > limits.MAX_INDEX_BYTES:
            raise DataError(
                f"{name} is past the limit of {limits.MAX_INDEX_FILES:,} files, and of "
                f"{limits.MAX_INDEX_BYTES:,} bytes each of names and of seeds"
            )
        stamps = _STAMP.size * header.files + _CRC.size
        if self._source.size != _HEADER_BYTES + sum(lengths) + stamps:
            raise self._damaged("its length disagrees with its header")
        return header

    def _parse_names(self) -> tuple[list[list[Any]], list[int]]:
        files, cursor = self._header.files, Cursor(self.names, "names")
        with self._parsing():
            paths = numbers = b""
            if files:
                paths = side_stream.decode_part(
                    cursor, min(files * (limits.MAX_PATH_BYTES + 1), limits.MAX_INDEX_BYTES)
                )
                numbers = side_stream.decode_part(cursor, files * 4 * 6)
            digests = cursor.take(files * DIGEST_BYTES)
            cursor.finish()
            columns = decode_numbers(numbers).reshape(4, files)
            if paths.count(0) != files or paths[-1:].strip(b"\0"):
                raise ValueError
        marks = columns[3].sum(dtype=np.float64) * SEED_BYTES
        if (
            columns.max(initial=0) > limits.MAX_FILE_BYTES
            or columns[0].max(initial=0) > 1
            or marks != self._header.marks_length
        ):
            raise self._damaged("it claims an impossible size")
        kinds, sizes, stored, counts = columns.tolist()
        each_path = os.fsdecode(paths).split("\0")[:-1]
        each_digest = [
            digests[at : at + DIGEST_BYTES] for at in range(0, len(digests), DIGEST_BYTES)
        ]
        return [each_path, [*map(bool, kinds)], sizes, stored, each_digest], counts

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (DataError, ValueError):
            raise self._damaged("its names are malformed") from None

    def _damaged(self, cause: str) -> DataError:
        return DataError(f"{self._source.name} is damaged: {cause}. Run `gpucomp index` again.")


def is_index(path: str) -> bool:
    """Of any version, and however damaged further on."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return _MAGIC.startswith(file.read(len(_MAGIC)))
    return False
