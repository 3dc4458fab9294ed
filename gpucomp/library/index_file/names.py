"""The names in an index: what a receiver must know of every file to see what it lacks."""

from collections.abc import Sequence
from itertools import repeat, starmap

from gpucomp import limits
from gpucomp.library.index import DIGEST_BYTES, Entry
from gpucomp.library.index_file import sections

_COLUMNS = 5
_ARCHIVE, _GENOME = 1, 2  # the bits of a kind
_LATEST = 2**63 - 1


def streams_of(entries: Sequence[Entry], removed: Sequence[str] = ()) -> list[bytes]:
    rows = [(_kind(e), e.size, e.stored, len(e.hint), time_of(e.modified)) for e in entries]
    return [
        sections.join_paths([*(entry.path for entry in entries), *removed]),
        sections.encode_columns(rows),
        b"".join([entry.hint for entry in entries]),
        b"".join([entry.digest for entry in entries]),
    ]


def _kind(entry: Entry) -> int:
    return entry.is_archive * _ARCHIVE | entry.is_genome * _GENOME


def time_of(nanoseconds: int | None) -> int:
    """A file system may hold dates that 64 bits do not."""
    time = nanoseconds or 0
    return time if abs(time) < _LATEST else _LATEST if time > 0 else -_LATEST


def listing_of(entries: Sequence[Entry]) -> bytes:
    """The one form of these names, whose digest is in the header."""
    return sections.join_streams(streams_of(entries), None)


def split(data: bytes, files: int, removed: int, room: int) -> list[bytes]:
    """The streams. Each may take `room` bytes at most."""
    longest = [
        (files + removed) * (limits.MAX_PATH_BYTES + 1),
        files * _COLUMNS * sections.NUMBER_BYTES,
        files * limits.MAX_HINT_BYTES,
        files * DIGEST_BYTES,
    ]
    return sections.split_streams(data, [min(most, room) for most in longest])


def parse(streams: Sequence[bytes], files: int, removed: int) -> tuple[list[Entry], list[str]]:
    """The entries, and the paths that were removed."""
    paths = sections.split_paths(streams[0], files + removed)
    kinds, sizes, stored, hint_lengths, times = sections.decode_columns(streams[1], _COLUMNS)
    for column, most in (
        (kinds, _ARCHIVE | _GENOME),
        (sizes, limits.MAX_FILE_BYTES),
        (stored, limits.MAX_FILE_BYTES),
        (hint_lengths, limits.MAX_HINT_BYTES),
    ):
        sections.require_within(column, most)
    rows = zip(
        paths[:files],
        (kinds & _ARCHIVE > 0).tolist(),
        sizes.tolist(),
        stored.tolist(),
        sections.cut(streams[3], repeat(DIGEST_BYTES, files)),
        repeat(b"", files),
        times.tolist(),
        repeat(None, files),
        sections.cut(streams[2], hint_lengths.tolist()),
        (kinds & _GENOME > 0).tolist(),
        strict=True,
    )
    return list(starmap(Entry, rows)), paths[files:]
