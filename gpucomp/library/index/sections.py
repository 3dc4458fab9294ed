"""What an index is made of: a header, and checksummed sections of compressed streams.

This package's parsers raise ValueError or DataError at a flaw, and `IndexFile.parsing` words it.
"""

import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import accumulate, pairwise

import numpy as np
from blake3 import blake3

from gpucomp import limits
from gpucomp.archive.crc import CRC_BYTES, has_crc, with_crc
from gpucomp.arrays import Indices
from gpucomp.errors import DataError
from gpucomp.library.index.entries import DIGEST_BYTES
from gpucomp.sequence import side_stream
from gpucomp.transport.source import Source
from gpucomp.wire import Cursor, varints

HEADER_BYTES = 48
NUMBER_BYTES = 8
LIMITS = (
    f"{limits.MAX_INDEX_FILES:,} files, and {limits.MAX_INDEX_BYTES:,} bytes each of names and of "
    "seeds"
)

_MAGIC = b"\x89GPI"
# Every version has this frame, so that any release can tell a later one from damage.
_HEADER = struct.Struct("<4sI36s")


class IndexFile:
    """Random access to an index. It keeps the start of the file, which most readers need."""

    def __init__(self, source: Source, first_read: int) -> None:
        self._source = source
        self._start = source.read(0, max(first_read, HEADER_BYTES))
        self.size = source.size
        self.header = self._start[:HEADER_BYTES]
        if not self.header.startswith(_MAGIC):
            raise DataError(f"{source.name} is not a gpucomp index, or its start is damaged")
        if len(self.header) < HEADER_BYTES or not has_crc(self.header):
            raise self.damaged("its header fails its checksum")
        _, self.version, self.fields = _HEADER.unpack_from(self.header)

    def read_up_to(self, stop: int) -> None:
        if stop > len(self._start):
            self._start += self._source.read(len(self._start), stop - len(self._start))

    def read(self, spans: Sequence[range], with_header: bool = False) -> list[bytes]:
        """In one round trip at most. `with_header` tells if the file has been replaced."""
        kept = len(self._start)
        lacking = [range(max(span.start, kept), span.stop) for span in spans if span.stop > kept]
        checked = [range(HEADER_BYTES)] if with_header and lacking else []
        found = iter(self._source.read_ranges([*checked, *lacking]) if lacking else ())
        if checked and next(found) != self.header:
            raise DataError(f"{self._source.name} changed while it was being read. Try again.")
        return [
            self._start[span.start : span.stop] + (next(found) if span.stop > kept else b"")
            for span in spans
        ]

    @contextmanager
    def parsing(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, DataError):
            raise self.damaged(f"its {what} are malformed or fail their checksum") from None

    def damaged(self, cause: str) -> DataError:
        return DataError(f"{self._source.name} is damaged: {cause}. Run `gpucomp index` again.")

    def too_large(self) -> DataError:
        return DataError(f"{self._source.name} is past the limit of {LIMITS}")


def is_index(path: str) -> bool:
    """Of any version, and however damaged further on."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return _MAGIC.startswith(file.read(len(_MAGIC)))
    return False


def encode_header(version: int, fields: bytes) -> bytes:
    return with_crc(_HEADER.pack(_MAGIC, version, fields))


def digest_of(data: bytes) -> bytes:
    return blake3(data).digest(DIGEST_BYTES)


def checked(section: bytes, salt: bytes = b"") -> bytes:
    if not has_crc(section, salt):
        raise ValueError
    return section[:-CRC_BYTES]


def join_streams(streams: Iterable[bytes], level: int | None) -> bytes:
    """With no level, nothing is compressed."""
    return b"".join(
        varints(len(each) << 1) + each if level is None else side_stream.encode_part(each, level)
        for each in streams
    )


def split_streams(data: bytes, longest: Sequence[int], optional: int = 0) -> list[bytes]:
    """So many of the last are empty if the data ends before them."""
    cursor, streams = Cursor(data, "index"), list[bytes]()
    for most in longest:
        if cursor.offset == len(data) and len(streams) >= len(longest) - optional:
            streams.append(b"")
        elif data.startswith(b"\0", cursor.offset):
            streams.append(cursor.take(1)[1:])
        else:
            streams.append(side_stream.decode_part(cursor, most))
    cursor.finish()
    return streams


def encode_columns(rows: Sequence[Sequence[int]] | Indices) -> bytes:
    """A column at a time, and of each the lowest bytes first, since like bytes compress well."""
    return np.array(rows, "<i8", order="C", ndmin=2).view(np.uint8).T.tobytes()


def decode_columns(stream: bytes, columns: int) -> Indices:
    planes = np.frombuffer(stream, np.uint8).reshape(columns * NUMBER_BYTES, -1)
    table: Indices = np.ascontiguousarray(planes.T).view("<i8").T
    return table


def require_within(numbers: Indices, most: int) -> None:
    if numbers.min(initial=0) < 0 or numbers.max(initial=0) > most:
        raise ValueError


def cut(data: bytes, lengths: Sequence[int]) -> list[bytes]:
    if sum(lengths) != len(data):
        raise ValueError
    return list(map(BytesIO(data).read, lengths))


def cut_evenly(data: bytes, length: int) -> list[bytes]:
    parts: list[bytes] = np.frombuffer(data, f"V{length}").tolist()
    return parts


def spans_from(start: int, lengths: Iterable[int]) -> list[range]:
    return [range(*edges) for edges in pairwise(accumulate(lengths, initial=start))]


def join_paths(paths: Iterable[str]) -> bytes:
    return os.fsencode("\0".join([*paths, ""]))


def split_paths(stream: bytes, count: int) -> list[str]:
    if stream.count(0) != count or stream[-1:].strip(b"\0"):
        raise ValueError
    return os.fsdecode(stream).split("\0")[:-1]
