"""Reading an index, and no more of it than the reader lacks. Nothing in it is trusted."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from gpucomp import limits
from gpucomp.archive.crc import CRC_BYTES, crc32
from gpucomp.arrays import Indices
from gpucomp.errors import DataError
from gpucomp.library.index import changesets, sections
from gpucomp.library.index.changesets import ARCHIVE, GENOME, Changeset, Names
from gpucomp.library.index.entries import DIGEST_BYTES, SEED_BYTES, Entry, PackPiece
from gpucomp.library.index.sections import HEADER_BYTES, IndexFile
from gpucomp.sequence.side_stream import decode_numbers
from gpucomp.transport.source import Source

VERSION = 2
FIELDS = struct.Struct("<IIIQ16s")
"""Files, edition, the lengths of the table and of the inode times, and the listing's digest."""

_STATE = struct.Struct("<II")  # files and edition, before the listing
_MOST_CHANGESETS, _TABLE_COLUMNS = 128, 6
# The first request is blind. These hold the table, a hundred names, and a small site's whole index.
_TO_CATCH_UP, _TO_CHOOSE, _TO_TAKE_ALL = 512, 1 << 12, limits.FIRST_INDEX_READ


class Index(ABC):
    """An index whose names have been read and checked. The rest is read when it is asked for."""

    state: bytes
    """For a receiver to keep. Given it, the next reading takes only what has changed."""
    _names: Names

    @cached_property
    def entries(self) -> list[Entry]:
        """Without their sketches, starters and inode times."""
        return self._names.entries()

    @abstractmethod
    def whole_entries(self) -> list[Entry]: ...

    @abstractmethod
    def detailed(self, numbers: Sequence[int]) -> list[Entry]:
        """The entries at these places, with their sketches and starters."""

    def pieces(self, numbers: Iterable[int]) -> dict[bytes, PackPiece]:
        """By digest: those of these entries and of their bases, and perhaps others."""
        return {}

    def changesets(self) -> list[Changeset]:
        return []


def read_index(source: Source, state: bytes = b"", wants_all: bool = True) -> Index:
    """`wants_all` says that the sketch of every new entry is likely to be asked for."""
    file = IndexFile(source, _TO_CATCH_UP if state else _TO_TAKE_ALL if wants_all else _TO_CHOOSE)
    if file.version not in (1, VERSION):
        raise DataError(f"{source.name} is an index of version {file.version}. Upgrade gpucomp.")
    return (
        _FirstVersion(file, state) if file.version == 1 else _SecondVersion(file, state, wants_all)
    )


class _TableRow(NamedTuple):
    """A changeset in the table."""

    edition: int
    removed: int
    numbers: range
    names: range
    page_list: range
    pages: range


class _Page(NamedTuple):
    numbers: range
    span: range


class _SecondVersion(Index):
    """| header | table | changeset | changeset | ... | inode times |

    A changeset is | names | page list | page | page | ... |. The newest comes first, so what has
    changed since any day is a prefix of the file.
    """

    def __init__(self, file: IndexFile, state: bytes, wants_all: bool) -> None:
        self._file = file
        self._files, edition, *lengths, self._digest = FIELDS.unpack(file.fields)
        self._read_table(*lengths)
        self._changesets: list[tuple[Names, list[str]]] = []
        self._page_lists: dict[_TableRow, list[_Page]] = {}
        self._pages: dict[_Page, list[bytes]] = {}
        self._room_for_names = self._room_for_sketches = limits.MAX_INDEX_BYTES
        self._names, listing = self._catch_up(state, wants_all)
        self.state = _STATE.pack(self._files, edition) + listing

    def whole_entries(self) -> list[Entry]:
        sketches, starters = self._details(range(self._files))
        (section,) = self._file.read([self._inode_times])
        with self._file.parsing("times"):
            (times,) = self._columns(section, 1, self._files).tolist()
            if len(times) != self._files:
                raise ValueError
        return self._names.entries(sketches, times, starters)

    def detailed(self, numbers: Sequence[int]) -> list[Entry]:
        sketches, starters = self._details(numbers)
        return [self.entries[n]._replace(sketch=sketches[n], starter=starters[n]) for n in numbers]

    def pieces(self, numbers: Iterable[int]) -> dict[bytes, PackPiece]:
        found: dict[bytes, PackPiece] = {}
        for page in self._pages_of(numbers):
            with self._file.parsing("places in packs"):
                digests = self._names.digests[page.numbers.start : page.numbers.stop]
                found |= changesets.pieces_in(self._pages[page], digests)
        return found

    def changesets(self) -> list[Changeset]:
        self._read_changesets(len(self._rows), with_pages=False)
        return [
            Changeset(row.edition, files.entries(), removed)
            for row, (files, removed) in zip(self._rows, self._changesets, strict=True)
        ]

    def _columns(self, section: bytes, columns: int, most_rows: int) -> Indices:
        longest = most_rows * columns * sections.NUMBER_BYTES
        (stream,) = sections.split_streams(sections.checked(section, self._digest), [longest])
        return sections.decode_columns(stream, columns)

    def _read_table(self, length: int, times_length: int) -> None:
        file, longest = self._file, _MOST_CHANGESETS * _TABLE_COLUMNS * sections.NUMBER_BYTES
        if self._files > limits.MAX_INDEX_FILES or length > 2 * longest:
            raise file.too_large()
        file.read_up_to(start := HEADER_BYTES + length)
        (section,) = file.read([range(HEADER_BYTES, start)])
        with file.parsing("changesets"):
            table = self._columns(section, _TABLE_COLUMNS, _MOST_CHANGESETS)
            sections.require_within(table, 1 << 32)
        _, _, removed, names_length, lists_length, pages_length = table.sum(axis=1).tolist()
        if (
            removed > limits.MAX_INDEX_FILES
            or max(names_length, lists_length + pages_length, times_length) > limits.MAX_INDEX_BYTES
        ):
            raise file.too_large()
        self._rows, first = [], 0
        for edition, files, removed, *lengths in table.T.tolist():
            spans = sections.spans_from(start, lengths)
            self._rows.append(_TableRow(edition, removed, range(first, first + files), *spans))
            first, start = first + files, spans[-1].stop
        self._inode_times = range(start, start + times_length)
        if first != self._files or self._inode_times.stop != file.size:
            raise file.damaged("its length disagrees with its header")

    def _catch_up(self, state: bytes, wants_all: bool) -> tuple[Names, bytes]:
        """The names and their listing. The digest decides, so any state at all is safe."""
        edition, known, listing = _parse_state(state)
        if len(known.paths) == self._files and sections.digest_of(listing) == self._digest:
            return known, listing
        newer = sum(row.edition > edition for row in self._rows) if known.paths else 0
        for count in sorted({newer or len(self._rows), len(self._rows)}):
            self._read_changesets(count, wants_all and (count == newer or not known.paths))
            parts = [files for files, _ in self._changesets]
            if count < len(self._rows):
                mentioned = (chain(files.paths, removed) for files, removed in self._changesets)
                parts.append(known.without(set(chain.from_iterable(mentioned))))
            listing = (found := changesets.joined(parts)).listing()
            if len(found.paths) == self._files and sections.digest_of(listing) == self._digest:
                return found, listing
        raise self._file.damaged("its names fail their digest")

    def _read_changesets(self, count: int, with_pages: bool) -> None:
        """The names of the first few, with the page lists that lie next to them."""
        rows = self._rows[len(self._changesets) : count]
        if rows and with_pages:
            self._file.read_up_to(rows[-1].pages.stop)
        found = self._file.read([range(row.names.start, row.page_list.stop) for row in rows])
        for row, data in zip(rows, found, strict=True):
            counts = len(row.numbers), row.removed
            with self._file.parsing("names"):
                section = sections.checked(data[: len(row.names)], self._digest)
                streams = changesets.split_names(section, *counts, self._room_for_names)
            self._room_for_names -= sum(map(len, streams))
            if self._room_for_names < 0:
                raise self._file.too_large()
            with self._file.parsing("names"):
                self._changesets.append(changesets.parse_names(streams, *counts))
            self._page_lists[row] = self._parse_page_list(row, data[len(row.names) :])

    def _parse_page_list(self, row: _TableRow, section: bytes) -> list[_Page]:
        with self._file.parsing("pages"):
            table = self._columns(section, 2, len(row.numbers))
            sections.require_within(table, limits.MAX_INDEX_BYTES)
            if table.sum(axis=1).tolist() != [len(row.numbers), len(row.pages)]:
                raise ValueError
        counts, lengths = table.tolist()
        numbers = sections.spans_from(row.numbers.start, counts)
        return list(map(_Page, numbers, sections.spans_from(row.pages.start, lengths)))

    def _pages_of(self, numbers: Iterable[int]) -> list[_Page]:
        """They are read, unless they have been."""
        wanted, file = set(numbers), self._file
        rows = [row for row in self._rows if not wanted.isdisjoint(row.numbers)]
        unlisted = [row for row in rows if row not in self._page_lists]
        for row, section in zip(unlisted, file.read([r.page_list for r in unlisted]), strict=True):
            self._page_lists[row] = self._parse_page_list(row, section)
        listed = chain.from_iterable(self._page_lists[row] for row in rows)
        needed = [page for page in listed if not wanted.isdisjoint(page.numbers)]
        unread = [page for page in needed if page not in self._pages]
        for page, section in zip(unread, file.read([p.span for p in unread]), strict=True):
            with file.parsing("seeds"):
                data, files = sections.checked(section, self._digest), len(page.numbers)
                self._pages[page] = changesets.split_page(data, files, self._room_for_sketches)
            self._room_for_sketches -= len(self._pages[page][1])
        return needed

    def _details(self, numbers: Iterable[int]) -> tuple[list[bytes], list[bytes]]:
        """Each file's sketch and starter, filled in for the pages that have these."""
        sketches, starters = [b""] * self._files, [b""] * self._files
        for page in self._pages_of(numbers):
            at, streams = slice(page.numbers.start, page.numbers.stop), self._pages[page]
            with self._file.parsing("pages"):
                sketches[at], starters[at] = changesets.details_in(streams, len(page.numbers))
        return sketches, starters


def _parse_state(state: bytes) -> tuple[int, Names, bytes]:
    """The edition that a receiver last saw, its names and their listing."""
    with suppress(ValueError, DataError, struct.error):
        files, edition = _STATE.unpack_from(state)
        listing = state[_STATE.size :]
        streams = changesets.split_names(listing, files, 0, limits.MAX_INDEX_BYTES)
        return edition, changesets.parse_names(streams, files, 0)[0], listing
    return 0, changesets.names_of([]), b""


class _FirstVersion(Index):
    """| header | names | sketches | times |

    Its state is the names and then the times. Ledgers of that day hold only the names.
    """

    def __init__(self, file: IndexFile, state: bytes) -> None:
        self._file = file
        files, *lengths, self._crc, digest = struct.unpack("<IIQI16s", file.fields)
        lengths.append(2 * sections.NUMBER_BYTES * files + CRC_BYTES)
        if files > limits.MAX_INDEX_FILES or max(lengths) > limits.MAX_INDEX_BYTES:
            raise file.too_large()
        if file.size != HEADER_BYTES + sum(lengths):
            raise file.damaged("its length disagrees with its header")
        names, self._sketches, self._times = sections.spans_from(HEADER_BYTES, lengths)
        if sections.digest_of(state[: len(names)]) != digest:
            state = b"".join(file.read([names, self._times]))
            if sections.digest_of(state[: len(names)]) != digest:
                raise file.damaged("its names fail their digest")
        self.state = state
        with file.parsing("names"):
            self._parse(state[: len(names)], files)
        try:
            self._names.rows[:, -1], _ = _times_in(state[len(names) :])
        except ValueError:
            self.entries = [entry._replace(modified=None) for entry in self.entries]

    def whole_entries(self) -> list[Entry]:
        (section,) = self._file.read([self._times])
        with self._file.parsing("times"):
            self._names.rows[:, -1], changed = _times_in(section)
        return self._names.entries(self._every_sketch(), changed.tolist())

    def detailed(self, numbers: Sequence[int]) -> list[Entry]:
        """Only all the sketches together have a checksum."""
        starts = list(accumulate(self._lengths, initial=self._sketches.start))
        spans = [range(starts[number], starts[number + 1]) for number in numbers]
        if sum(map(len, spans)) < len(self._sketches) / 2:
            sketches = self._file.read(spans, with_header=True)
        else:
            sketches = list(map(self._every_sketch().__getitem__, numbers))
        return [self.entries[n]._replace(sketch=s) for n, s in zip(numbers, sketches, strict=True)]

    def _every_sketch(self) -> list[bytes]:
        (data,) = self._file.read([self._sketches])
        if crc32(data) != self._crc:
            raise self._file.damaged("its seeds fail their checksum")
        return sections.cut(data, self._lengths)

    def _parse(self, names: bytes, files: int) -> None:
        longest = min(files * (limits.MAX_PATH_BYTES + 1), limits.MAX_INDEX_BYTES), files * 4 * 6
        digests_start = max(len(names) - files * DIGEST_BYTES, 0)
        paths = numbers = b""
        if names:
            paths, numbers = sections.split_streams(names[:digests_start], longest)
        kinds, sizes, stored, counts = decode_numbers(numbers).reshape(4, files)
        sections.require_within(kinds, 1)
        if counts.sum(dtype=np.float64) * SEED_BYTES != len(self._sketches):
            raise ValueError
        self._lengths: list[int] = (counts * SEED_BYTES).tolist()
        zeros = np.zeros_like(kinds)  # no hints, and no times yet
        rows = np.column_stack(
            [kinds * ARCHIVE | (counts > 0) * GENOME, sizes, stored, zeros, zeros]
        )
        streams = paths, sections.encode_columns(rows), b"", names[digests_start:]
        self._names, _ = changesets.parse_names(streams, files, 0)


def _times_in(section: bytes) -> Indices:
    """When each file's content last changed, and when its inode did."""
    return np.frombuffer(sections.checked(section), "<i8").reshape(-1, 2).T
