"""Reading an index, and no more of it than the reader lacks. Nothing in it is trusted.

    | header | table | batch | batch | ... | inode times |
      a batch: | names | page list | page | page | ... |

The newest batch comes first, so what has changed since any day is a prefix of the file.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, chain
from typing import NamedTuple

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.library.index import names, pages, sections
from gpucomp.library.index.entries import Entry, Index, PackPiece
from gpucomp.library.index.names import Names
from gpucomp.library.index.sections import HEADER_BYTES, IndexFile
from gpucomp.transport.source import Source

VERSION = 2
FIELDS = struct.Struct("<IIIQ16s")
"""Files, edition, the lengths of the table and of the inode times, and the listing's digest."""
MOST_BATCHES = 128

_STATE = struct.Struct("<II")  # files and edition, before the listing
_TABLE_COLUMNS = 6
# The first request is blind. These hold the table, a hundred names, and a small site's whole index.
_TO_CATCH_UP, _TO_CHOOSE, _TO_TAKE_ALL = 512, 1 << 12, limits.FIRST_INDEX_READ


_Parser = Callable[[Sequence[bytes], int], list[bytes]]


class Batch(NamedTuple):
    """The files that were added or changed in some editions, and the paths that were removed."""

    edition: int
    """The latest of them."""
    entries: list[Entry]
    removed: list[str]


class _Row(NamedTuple):
    """A batch in the table."""

    edition: int
    files: int
    removed: int
    names: range
    page_list: range
    pages: range


class _Page(NamedTuple):
    numbers: range
    span: range


def read_index(source: Source, state: bytes = b"", wants_all: bool = True) -> Index:
    """`wants_all` says that the sketch of every new entry is likely to be asked for."""
    file = IndexFile(source, _TO_CATCH_UP if state else _TO_TAKE_ALL if wants_all else _TO_CHOOSE)
    if file.version == 1:
        from gpucomp.library.index.first_version import FirstIndex

        return FirstIndex(file, state)
    if file.version != VERSION:
        raise DataError(f"{source.name} is an index of version {file.version}. Upgrade gpucomp.")
    return BatchedIndex(file, state, wants_all)


class BatchedIndex:
    def __init__(self, file: IndexFile, state: bytes, wants_all: bool) -> None:
        self._file = file
        self._files, self.edition, *lengths, self._digest = FIELDS.unpack(file.fields)
        self._read_table(*lengths)
        self._firsts = list(accumulate((row.files for row in self._rows), initial=0))
        self._batches: list[tuple[Names, list[str]]] = []
        self._page_lists: dict[int, list[_Page]] = {}
        self._pages: dict[_Page, list[bytes]] = {}
        self._unparsed_lists: dict[int, bytes] = {}
        self._room_for_names = self._room_for_sketches = limits.MAX_INDEX_BYTES
        self._names, listing = self._catch_up(state, wants_all)
        self.state = _STATE.pack(self._files, self.edition) + listing

    @cached_property
    def entries(self) -> list[Entry]:
        return self._names.entries()

    def sketches(self, numbers: Iterable[int]) -> dict[int, bytes]:
        return self._some(list(numbers), pages.sketches_in)

    def starters(self, numbers: Iterable[int]) -> dict[int, bytes]:
        found = self._some(list(numbers), pages.starters_in)
        return {number: starter for number, starter in found.items() if starter}

    def pieces(self, numbers: Iterable[int]) -> dict[bytes, PackPiece]:
        found: dict[bytes, PackPiece] = {}
        for page in self._pages_of(numbers):
            with self._file.parsing("places in packs"):
                digests = self._names.digests[page.numbers.start : page.numbers.stop]
                found |= pages.pieces_in(self._pages[page], digests)
        return found

    def whole_entries(self) -> list[Entry]:
        every_page = self._pages_of(range(self._files))
        (section,) = self._file.read([self._inode_times])
        with self._file.parsing("times"):
            (stream,) = sections.split_streams(
                sections.checked(section, self._digest), [self._files * sections.NUMBER_BYTES]
            )
            (times,) = sections.decode_columns(stream, 1).tolist()
            if len(times) != self._files:
                raise ValueError
        sketches = self._each_on(every_page, pages.sketches_in)
        return self._names.entries(sketches, times, self._each_on(every_page, pages.starters_in))

    def batches(self) -> list[Batch]:
        self._read_batches(len(self._rows), with_pages=False)
        return [
            Batch(row.edition, files.entries(), removed)
            for row, (files, removed) in zip(self._rows, self._batches, strict=True)
        ]

    def _some(self, numbers: Sequence[int], parse: _Parser) -> dict[int, bytes]:
        needed = self._pages_of(numbers)
        on_those = chain.from_iterable(page.numbers for page in needed)
        found = dict(zip(on_those, self._each_on(needed, parse), strict=True))
        return {number: found[number] for number in numbers}

    def _each_on(self, needed: Sequence[_Page], parse: _Parser) -> list[bytes]:
        with self._file.parsing("pages"):
            return [*chain(*(parse(self._pages[page], len(page.numbers)) for page in needed))]

    def _read_table(self, length: int, times_length: int) -> None:
        file, longest = self._file, MOST_BATCHES * _TABLE_COLUMNS * sections.NUMBER_BYTES
        if self._files > limits.MAX_INDEX_FILES or length > 2 * longest:
            raise file.too_large()
        file.read_up_to(start := HEADER_BYTES + length)
        (section,) = file.read([range(HEADER_BYTES, start)])
        with file.parsing("batches"):
            (stream,) = sections.split_streams(sections.checked(section, self._digest), [longest])
            table = sections.decode_columns(stream, _TABLE_COLUMNS)
            sections.require_within(table, 1 << 32)
        _, files, removed, names_length, lists_length, pages_length = table.sum(axis=1).tolist()
        if (
            removed > limits.MAX_INDEX_FILES
            or max(names_length, lists_length + pages_length, times_length) > limits.MAX_INDEX_BYTES
        ):
            raise file.too_large()
        self._rows = []
        for row in table.T.tolist():
            self._rows.append(_Row._make([*row[:3], *sections.spans_from(start, row[3:])]))
            start += sum(row[3:])
        self._inode_times = range(start, start + times_length)
        if files != self._files or self._inode_times.stop != file.size:
            raise file.damaged("its length disagrees with its header")

    def _catch_up(self, state: bytes, wants_all: bool) -> tuple[Names, bytes]:
        """The names and their listing. The digest decides, so any state at all is safe."""
        edition, known, listing = _parse_state(state)
        if len(known.paths) == self._files and sections.digest_of(listing) == self._digest:
            return known, listing
        newer = sum(row.edition > edition for row in self._rows) if known.paths else 0
        for count in sorted({newer or len(self._rows), len(self._rows)}):
            self._read_batches(count, wants_all and (count == newer or not known.paths))
            parts = [files for files, _ in self._batches]
            if count < len(self._rows):
                mentioned = (chain(files.paths, removed) for files, removed in self._batches)
                parts.append(known.without(set(chain.from_iterable(mentioned))))
            listing = (found := names.joined(parts)).listing()
            if len(found.paths) == self._files and sections.digest_of(listing) == self._digest:
                return found, listing
        raise self._file.damaged("its names fail their digest")

    def _read_batches(self, count: int, with_pages: bool) -> None:
        """The names of the first few, with the page lists that lie next to them."""
        rows = self._rows[len(self._batches) : count]
        if rows and with_pages:
            self._file.read_up_to(rows[-1].pages.stop)
        found = self._file.read([range(row.names.start, row.page_list.stop) for row in rows])
        for row, data in zip(rows, found, strict=True):
            self._unparsed_lists[len(self._batches)] = data[len(row.names) :]
            with self._file.parsing("names"):
                section = sections.checked(data[: len(row.names)], self._digest)
                streams = names.split(section, row.files, row.removed, self._room_for_names)
                self._room_for_names -= sum(map(len, streams))
                if self._room_for_names < 0:
                    raise self._file.too_large()
                self._batches.append(names.parse(streams, row.files, row.removed))

    def _pages_of(self, numbers: Iterable[int]) -> list[_Page]:
        """They are read, unless they have been."""
        wanted = set(numbers)
        spans = enumerate(sections.spans_from(0, (row.files for row in self._rows)))
        batches = [batch for batch, span in spans if not wanted.isdisjoint(span)]
        self._read_page_lists([batch for batch in batches if batch not in self._page_lists])
        listed = chain.from_iterable(self._page_lists[batch] for batch in batches)
        needed = [page for page in listed if not wanted.isdisjoint(page.numbers)]
        lacking = [page for page in needed if page not in self._pages]
        for page, section in zip(lacking, self._file.read([p.span for p in lacking]), strict=True):
            with self._file.parsing("seeds"):
                data = sections.checked(section, self._digest)
                self._pages[page] = pages.split(data, len(page.numbers), self._room_for_sketches)
            self._room_for_sketches -= len(self._pages[page][1])
        return needed

    def _read_page_lists(self, batches: Sequence[int]) -> None:
        lacking = [batch for batch in batches if batch not in self._unparsed_lists]
        found = self._file.read([self._rows[batch].page_list for batch in lacking])
        self._unparsed_lists.update(zip(lacking, found, strict=True))
        for batch in batches:
            row = self._rows[batch]
            with self._file.parsing("pages"):
                data = sections.checked(self._unparsed_lists[batch], self._digest)
                (stream,) = sections.split_streams(data, [row.files * 2 * sections.NUMBER_BYTES])
                table = sections.decode_columns(stream, 2)
                sections.require_within(table, limits.MAX_INDEX_BYTES)
                if table.sum(axis=1).tolist() != [row.files, len(row.pages)]:
                    raise ValueError
            counts, lengths = table.tolist()
            numbers = sections.spans_from(self._firsts[batch], counts)
            spans = sections.spans_from(row.pages.start, lengths)
            self._page_lists[batch] = list(map(_Page, numbers, spans))


def _parse_state(state: bytes) -> tuple[int, Names, bytes]:
    """The edition that a receiver last saw, its names and their listing."""
    with suppress(ValueError, struct.error):
        files, edition = _STATE.unpack_from(state)
        listing = state[_STATE.size :]
        streams = names.split(listing, files, 0, limits.MAX_INDEX_BYTES)
        return edition, names.parse(streams, files, 0)[0], listing
    return 0, names.names_of([]), b""
