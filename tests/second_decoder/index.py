"""The index (docs/format-index.md)."""

import zlib

from blake3 import blake3

from tests.second_decoder.sequence import numbers, read_stream
from tests.second_decoder.wire import Reader, require


def read_index(data):
    """For each file: path, kind, size, stored size, digest, marks and stamp."""
    reader = Reader(data)
    require(reader.take(4) == b"\x89GPI" and reader.fixed(4) == 1, "the magic or version")
    count, names_length, marks_length, marks_crc = map(reader.fixed, (4, 4, 8, 4))
    names_digest = reader.take(16)
    require(reader.fixed(4) == zlib.crc32(data[:44]), "the header's CRC")
    names, marks, stamps = (
        Reader(reader.take(n)) for n in (names_length, marks_length, 16 * count)
    )
    require(blake3(names.data).digest()[:16] == names_digest, "the names' digest")
    require(zlib.crc32(marks.data) == marks_crc, "the marks' CRC")
    require(reader.fixed(4) == zlib.crc32(stamps.data), "the stamps' CRC")

    *paths, rest = (read_stream(names) if count else b"").split(b"\0")
    columns = numbers(read_stream(names)) if count else []
    require(not rest and len(paths) == count and len(columns) == 4 * count, "the names")
    files = []
    for number, path in enumerate(paths):
        kind, size, stored, seeds = columns[number::count]
        own = [marks.fixed(5) % 2**38 for _ in range(seeds)]
        stamp = tuple(int.from_bytes(stamps.take(8), "little", signed=True) for _ in range(2))
        files.append((path, kind, size, stored, names.take(16), own, stamp))
    for part in (reader, names, marks):
        part.finish()
    return files
