"""The two parts of a changeset, to and from their streams.

The names are what a receiver must know of every file to see what it lacks. The pages are what it
needs only of a file that it lacks. Neighbours share a page because their sketches mostly repeat.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import chain, compress, repeat
from typing import NamedTuple

import numpy as np

from gpucomp import limits
from gpucomp.arrays import Indices
from gpucomp.library.index import sections
from gpucomp.library.index.entries import (
    DIGEST_BYTES,
    PACK_NAME_BYTES,
    SEED_BYTES,
    Entry,
    PackPiece,
)
from gpucomp.wire import Cursor, sized

ARCHIVE, GENOME = 1, 2  # the bits of a kind

_NAME_COLUMNS, _PIECE_COLUMNS = 5, 4
_LATEST = 2**63 - 1
_PAGE_FILES = 256
_PAGE_SKETCH_BYTES = 48 << 10  # about 75 bacterial drafts; relatives gain little from more


class Changeset(NamedTuple):
    """The files that were added or changed in some editions, and the paths that were removed."""

    edition: int
    """The latest of them."""
    entries: list[Entry]
    removed: list[str]


class Names(NamedTuple):
    """Kept in columns, because making an entry for each file is most of a reader's time."""

    paths: list[str]
    rows: Indices
    """Kind, size, stored size, length of the hint, and modification time."""
    hints: list[bytes]
    digests: list[bytes]

    def streams(self, removed: Sequence[str] = ()) -> list[bytes]:
        return [
            sections.join_paths([*self.paths, *removed]),
            sections.encode_columns(self.rows),
            b"".join(self.hints),
            b"".join(self.digests),
        ]

    def listing(self) -> bytes:
        """Their one form, whose digest is in the header."""
        return sections.join_streams(self.streams(), None)

    def without(self, paths: Container[str]) -> "Names":
        stays = [path not in paths for path in self.paths]
        return Names(
            list(compress(self.paths, stays)),
            self.rows[np.array(stays, np.bool_)],
            list(compress(self.hints, stays)),
            list(compress(self.digests, stays)),
        )

    def entries(
        self,
        sketches: Iterable[bytes] = repeat(b""),
        inode_times: Iterable[int | None] = repeat(None),
        starters: Iterable[bytes] = repeat(b""),
    ) -> list[Entry]:
        kinds, sizes, stored, _, times = self.rows.T
        fields = (
            *(self.paths, (kinds & ARCHIVE > 0).tolist(), sizes.tolist(), stored.tolist()),
            *(self.digests, sketches, times.tolist(), inode_times),
            *(self.hints, (kinds & GENOME > 0).tolist(), starters),
        )
        return list(map(Entry._make, zip(*fields, strict=False)))


def names_of(entries: Sequence[Entry]) -> Names:
    rows = [(_kind(e), e.size, e.stored, len(e.hint), time_of(e.modified)) for e in entries]
    return Names(
        [entry.path for entry in entries],
        np.array(rows, np.int64).reshape(-1, _NAME_COLUMNS),
        [entry.hint for entry in entries],
        [entry.digest for entry in entries],
    )


def joined(parts: Sequence[Names]) -> Names:
    paths, rows, hints, digests = zip(names_of([]), *parts, strict=True)
    return Names([*chain(*paths)], np.concatenate(rows), [*chain(*hints)], [*chain(*digests)])


def _kind(entry: Entry) -> int:
    return entry.is_archive * ARCHIVE | entry.is_genome * GENOME


def time_of(nanoseconds: int | None) -> int:
    """A file system may hold dates that 64 bits do not."""
    time = nanoseconds or 0
    return time if abs(time) < _LATEST else _LATEST if time > 0 else -_LATEST


def split_names(data: bytes, files: int, removed: int, room: int) -> list[bytes]:
    """The streams. Each may take `room` bytes at most."""
    longest = [
        (files + removed) * (limits.MAX_PATH_BYTES + 1),
        files * _NAME_COLUMNS * sections.NUMBER_BYTES,
        files * limits.MAX_HINT_BYTES,
        files * DIGEST_BYTES,
    ]
    return sections.split_streams(data, [min(most, room) for most in longest])


def parse_names(streams: Sequence[bytes], files: int, removed: int) -> tuple[Names, list[str]]:
    """The files, and the paths that were removed."""
    paths = sections.split_paths(streams[0], files + removed)
    kinds, sizes, stored, hint_lengths, _ = columns = sections.decode_columns(
        streams[1], _NAME_COLUMNS
    )
    for column, most in (
        (kinds, ARCHIVE | GENOME),
        (sizes, limits.MAX_FILE_BYTES),
        (stored, limits.MAX_FILE_BYTES),
        (hint_lengths, limits.MAX_HINT_BYTES),
    ):
        sections.require_within(column, most)
    digests = sections.cut_evenly(streams[3], DIGEST_BYTES)
    if not len(kinds) == len(digests) == files:
        raise ValueError
    hints = sections.cut(streams[2], hint_lengths.tolist())
    return Names(paths[:files], columns.T, hints, digests), paths[files:]


def paged(entries: Sequence[Entry]) -> Iterator[Sequence[Entry]]:
    start = size = 0
    for stop, entry in enumerate(entries):
        if stop > start and (
            stop - start == _PAGE_FILES or size + len(entry.sketch) > _PAGE_SKETCH_BYTES
        ):
            yield entries[start:stop]
            start, size = stop, 0
        size += len(entry.sketch)
    if entries:
        yield entries[start:]


def page_streams(entries: Sequence[Entry], pieces: Mapping[bytes, PackPiece]) -> list[bytes]:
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


def split_page(data: bytes, files: int, room: int) -> list[bytes]:
    """The streams. The sketches may take `room` bytes at most."""
    rows = files * (limits.MAX_DELTA_DEPTH + 1)
    sizes = _PIECE_COLUMNS * sections.NUMBER_BYTES, PACK_NAME_BYTES, DIGEST_BYTES
    longest = [files * sections.NUMBER_BYTES, room, *(rows * size for size in sizes)]
    return sections.split_streams(data, [*longest, files * (limits.MAX_STARTER_BYTES + 1)], 1)


def details_in(streams: Sequence[bytes], files: int) -> tuple[list[bytes], list[bytes]]:
    """The sketch and the starter of each file on a page."""
    (counts,) = sections.decode_columns(streams[0], 1)
    sections.require_within(counts, limits.MAX_INDEX_BYTES)
    if len(counts) != files:
        raise ValueError
    starters = [b""] * files
    if streams[5]:
        cursor = Cursor(streams[5], "index")
        starters = [cursor.take(cursor.varint(limits.MAX_STARTER_BYTES)) for _ in range(files)]
        cursor.finish()
    return sections.cut(streams[1], (counts * SEED_BYTES).tolist()), starters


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
