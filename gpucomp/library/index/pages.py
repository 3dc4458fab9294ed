"""The pages of an index: what a receiver needs of a file only when it lacks that file.

Neighbours share a page because their sketches mostly repeat each other.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.library.index import sections
from gpucomp.library.index.entries import (
    DIGEST_BYTES,
    PACK_NAME_BYTES,
    SEED_BYTES,
    Entry,
    PackPiece,
)
from gpucomp.wire import Cursor, sized

_MOST_FILES = 256
_SKETCH_BYTES = 48 << 10  # about 75 bacterial drafts; relatives gain little from more
_PIECE_COLUMNS = 4


def paged(entries: Sequence[Entry]) -> Iterator[Sequence[Entry]]:
    start = size = 0
    for stop, entry in enumerate(entries):
        if stop > start and (
            stop - start == _MOST_FILES or size + len(entry.sketch) > _SKETCH_BYTES
        ):
            yield entries[start:stop]
            start, size = stop, 0
        size += len(entry.sketch)
    if entries:
        yield entries[start:]


def streams_of(entries: Sequence[Entry], pieces: Mapping[bytes, PackPiece]) -> list[bytes]:
    counts = sections.encode_columns([[len(entry.sketch) // SEED_BYTES] for entry in entries])
    sketches = b"".join([entry.sketch for entry in entries])
    digests = [entry.digest for entry in entries]
    starters = [b"".join([sized(entry.starter) for entry in entries])]
    starters *= any(entry.starter for entry in entries)
    if not any(digest in pieces for digest in digests):
        return [counts, sketches, b"", b"", b"", *starters]

    row_of = {digest: row for row, digest in enumerate(digests, 1)} | {b"": 0}
    packs: dict[bytes, int] = {}
    rows, stop = [], 0
    for digest in digests:  # it grows by the bases that are not on the page
        if (piece := pieces.get(digest)) is None:
            rows.append((0, 0, 0, 0))
            continue
        if piece.base not in row_of:
            digests.append(piece.base)
            row_of[piece.base] = len(digests)
        pack = packs.setdefault(piece.pack, len(packs) + 1)
        rows.append((pack, piece.offset - stop, piece.length, row_of[piece.base]))
        stop = piece.offset + piece.length
    bases = b"".join(digests[len(entries) :])
    return [counts, sketches, sections.encode_columns(rows), b"".join(packs), bases, *starters]


def split(data: bytes, files: int, room: int) -> list[bytes]:
    """The streams. The sketches may take `room` bytes at most."""
    rows = files * (limits.MAX_DELTA_DEPTH + 1)
    sizes = _PIECE_COLUMNS * sections.NUMBER_BYTES, PACK_NAME_BYTES, DIGEST_BYTES
    longest = [files * sections.NUMBER_BYTES, room, *(rows * size for size in sizes)]
    return sections.split_streams(data, [*longest, files * (limits.MAX_STARTER_BYTES + 1)], 1)


def sketches_in(streams: Sequence[bytes], files: int) -> list[bytes]:
    (counts,) = sections.decode_columns(streams[0], 1)
    sections.require_within(counts, limits.MAX_INDEX_BYTES)
    if len(counts) != files:
        raise ValueError
    return sections.cut(streams[1], (counts * SEED_BYTES).tolist())


def starters_in(streams: Sequence[bytes], files: int) -> list[bytes]:
    if not streams[5]:
        return [b""] * files
    cursor = Cursor(streams[5], "index")
    try:
        starters = [cursor.take(cursor.varint(limits.MAX_STARTER_BYTES)) for _ in range(files)]
        cursor.finish()
    except DataError:
        raise ValueError from None
    return starters


def pieces_in(streams: Sequence[bytes], own: Sequence[bytes]) -> dict[bytes, PackPiece]:
    """`own` are the digests of the page's files."""
    _, _, table, names, bases, _ = streams
    if not table:
        return {}
    pack_numbers, gaps, lengths, base_rows = sections.decode_columns(table, _PIECE_COLUMNS)
    packs = [b"", *sections.cut_evenly(names, PACK_NAME_BYTES)]
    digests = [b"", *own]
    digests += sections.cut_evenly(bases, DIGEST_BYTES)
    offsets = np.cumsum(gaps + lengths) - lengths
    for column, most in (
        (pack_numbers, len(packs) - 1),
        (offsets, limits.MAX_FILE_BYTES),
        (lengths, limits.MAX_PACKED_BYTES),
        (base_rows, len(digests) - 1),
    ):
        sections.require_within(column, most)
    columns = (column.tolist() for column in (pack_numbers, offsets, lengths, base_rows))
    return {
        digest: PackPiece(packs[pack], offset, length, digests[base])
        for digest, pack, offset, length, base in zip(digests[1:], *columns, strict=True)
        if pack
    }
