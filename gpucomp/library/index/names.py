"""The names in an index: what a receiver must know of every file to see what it lacks."""

from collections.abc import Container, Iterable, Sequence
from itertools import chain, compress, repeat
from typing import NamedTuple

import numpy as np

from gpucomp import limits
from gpucomp.arrays import Indices
from gpucomp.library.index import sections
from gpucomp.library.index.entries import DIGEST_BYTES, Entry

ARCHIVE, GENOME = 1, 2  # the bits of a kind

_COLUMNS = 5
_LATEST = 2**63 - 1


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
        np.array(rows, np.int64).reshape(-1, _COLUMNS),
        [entry.hint for entry in entries],
        [entry.digest for entry in entries],
    )


def joined(parts: Sequence[Names]) -> Names:
    if len(parts) < 2:
        return parts[0] if parts else names_of([])
    paths, rows, hints, digests = zip(*parts, strict=True)
    return Names([*chain(*paths)], np.concatenate(rows), [*chain(*hints)], [*chain(*digests)])


def _kind(entry: Entry) -> int:
    return entry.is_archive * ARCHIVE | entry.is_genome * GENOME


def time_of(nanoseconds: int | None) -> int:
    """A file system may hold dates that 64 bits do not."""
    time = nanoseconds or 0
    return time if abs(time) < _LATEST else _LATEST if time > 0 else -_LATEST


def split(data: bytes, files: int, removed: int, room: int) -> list[bytes]:
    """The streams. Each may take `room` bytes at most."""
    longest = [
        (files + removed) * (limits.MAX_PATH_BYTES + 1),
        files * _COLUMNS * sections.NUMBER_BYTES,
        files * limits.MAX_HINT_BYTES,
        files * DIGEST_BYTES,
    ]
    return sections.split_streams(data, [min(most, room) for most in longest])


def parse(streams: Sequence[bytes], files: int, removed: int) -> tuple[Names, list[str]]:
    """The files, and the paths that were removed."""
    paths = sections.split_paths(streams[0], files + removed)
    kinds, sizes, stored, hint_lengths, _ = columns = sections.decode_columns(streams[1], _COLUMNS)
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
