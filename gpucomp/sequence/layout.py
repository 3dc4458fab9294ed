"""From a side stream and bases back to the bytes of a file."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from gpucomp import limits
from gpucomp.arrays import BASES_PER_WORD, Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.errors import UsageError
from gpucomp.files.compression import CHUNK_BYTES
from gpucomp.limits import MAX_RECORDS
from gpucomp.sequence.encoding import Encoding, from_text, longest_text
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.side_stream import (
    NOTE,
    OTHER_SYMBOLS,
    Streams,
    damaged,
    decode_apart,
    decode_numbers,
)
from gpucomp.threads import overlapped


class Layout:
    """Everything in a file but its bases.

    The side stream is untrusted. Unless it describes a file of exactly `size` bytes with `count`
    bases, the constructor raises DataError; after that, restoring cannot fail. A file that was
    recoded is the exception: its size shows only as it is restored, which then raises DataError.
    """

    def __init__(
        self, side: bytes, size: int, count: int, runs: bytes = b"", mask: bytes = b""
    ) -> None:
        if size > limits.MAX_FILE_BYTES or count > min(size, limits.MAX_BASES):
            raise damaged("is for a file of an impossible size")
        self.side = decode_apart(side, runs, mask, size)
        self._size = size
        self.count = count
        self.records = self.side.records
        streams = self.side.streams
        self._widths, self._repeats, self._sizes, self.positions = line_table(streams)
        self._printed_size = self.positions + _total(self._sizes, self._repeats)
        self._check_size()
        self.gap_starts, self.gap_lengths = self._check_runs()
        for switches in (streams.case_switches, streams.uracil_switches):
            distances = _numbers(switches)
            if switches and (not distances[1:].all() or _total(distances) >= self.positions):
                raise damaged("changes the spelling at an impossible position")

    def first_header(self) -> bytes | None:
        """The first header, without its ">" and its line end."""
        return next((header[0][1:] for header in _headers(self.side.streams)), None)

    def continues_record(self) -> bool:
        """Whether a position comes before the first header."""
        return self.records > sum(1 for _ in _headers(self.side.streams))

    @cached_property
    def contig_starts(self) -> Indices:
        """The bases before each line of the table that ends in a header."""
        headers = np.flatnonzero(np.frombuffer(self.side.streams.filler, np.uint8) == ord(">"))
        rows = np.cumsum(self._sizes).searchsorted(headers, "right")
        starts = np.cumsum(self._widths * self._repeats)[rows]
        return bases_before(starts, self.gap_starts, self.gap_lengths)

    @property
    def gap_places(self) -> Indices:
        """The bases before each gap."""
        return bases_before(self.gap_starts, self.gap_starts, self.gap_lengths)

    def restore(self, words: Words, backend: Backend) -> Iterator[bytes]:
        """The original file, in chunks of bounded size."""
        if len(words) != ceil_div(self.count, BASES_PER_WORD):
            raise ValueError(f"{len(words)} words are not {self.count} bases")
        side = self.side
        printer = text_kernels(backend).printer(words, side.streams)
        sizes = (min(left, CHUNK_BYTES) for left in range(self._printed_size, 0, -CHUNK_BYTES))
        text = chain([side.preamble], overlapped(printer.read, sizes, backend.threads))
        return original_of(text, side.encoding, side.odd_byte, self._size)

    def _check_size(self) -> None:
        side = self.side
        text_size = len(side.preamble) + self._printed_size
        if side.encoding is Encoding.FLAT_FILE and not side.starts_flat_file:
            raise damaged("names no known kind of flat file")
        if side.encoding is Encoding.BYTES:
            fits = text_size == self._size and not side.odd_byte
        else:
            fits = text_size <= longest_text(self._size, side.encoding) and len(side.odd_byte) <= 1
        if not fits:
            raise damaged("does not add up to the size of the file")

    def _check_runs(self) -> tuple[Indices, Indices]:
        """The starts and lengths of the gaps."""
        streams = self.side.streams
        skips, lengths = _numbers(streams.run_skips), _numbers(streams.run_lengths)
        if not len(skips) == len(lengths) == len(streams.run_symbols):
            raise damaged("has a run table whose columns disagree")
        if streams.run_symbols.translate(None, OTHER_SYMBOLS) or not lengths.all():
            raise damaged("has an impossible run")
        if _total(skips) > self.count or _total(lengths) != self.positions - self.count:
            raise damaged("does not add up to the number of bases")
        return gaps_of(skips, lengths)


def line_table(streams: Streams) -> tuple[Indices, Indices, Indices, int]:
    """The widths, repeats and filler sizes of its rows, checked, and the positions in all."""
    widths, repeats, sizes = map(_numbers, (streams.widths, streams.repeats, streams.filler_sizes))
    if not len(widths) == len(repeats) == len(sizes) or _total(sizes) != len(streams.filler):
        raise damaged("has a line table whose columns disagree")
    if not (repeats.all() and (widths + sizes).all()):
        raise damaged("has an empty row in its line table")
    if (positions := _total(widths, repeats)) > limits.MAX_FILE_BYTES:
        raise damaged("does not add up to the size of the file")
    return widths, repeats, sizes, positions


def headers_of(streams: Streams, most: int = MAX_RECORDS) -> tuple[list[bytes], Indices, int]:
    """One frame's headers, the positions before each, and all its positions."""
    widths, repeats, sizes, positions = line_table(streams)
    notes = list(_headers(streams))
    rows = np.cumsum(sizes).searchsorted([note.start() for note in notes], "right")
    if repeats[rows].sum(dtype=np.float64) > most:
        raise UsageError(f"the archive has more than the limit of {MAX_RECORDS:,} records to list")
    # A row that repeats has its headers once for each of its lines.
    which = np.repeat(np.arange(len(notes)), repeats[rows])
    lines = np.arange(len(which)) - (np.cumsum(repeats[rows]) - repeats[rows])[which]
    rows = rows[which]
    starts = (np.cumsum(widths * repeats) - widths * repeats)[rows] + (lines + 1) * widths[rows]
    order = np.lexsort((lines, rows))
    return [notes[index][0][1:] for index in which[order].tolist()], starts[order], positions


def bases_before(positions: Indices, gap_starts: Indices, gap_lengths: Indices) -> Indices:
    if not len(gap_starts):
        return positions
    gap = gap_starts.searchsorted(positions, "right")
    ends = np.append(0, gap_starts + gap_lengths)[gap]
    bases: Indices = np.maximum(positions, ends) - np.append(0, np.cumsum(gap_lengths))[gap]
    return bases


def gaps_of(run_skips: Indices, run_lengths: Indices) -> tuple[Indices, Indices]:
    """The starts and lengths of the gaps: runs of symbols, joined where no base parts them."""
    if not len(run_skips):
        return run_skips, run_lengths
    opens_gap = run_skips > 0
    opens_gap[0] = True
    starts = np.cumsum(run_skips + run_lengths) - run_lengths
    return starts[opens_gap], np.add.reduceat(run_lengths, np.flatnonzero(opens_gap))


def original_of(
    text: Iterator[bytes], encoding: Encoding, odd_byte: bytes, size: int
) -> Iterator[bytes]:
    """A file's bytes from its text. They stop with DataError unless there are `size` of them."""
    try:
        for chunk in filter(None, from_text(text, encoding, odd_byte)):
            size -= len(chunk)
            if size < 0:
                break
            yield chunk
    except UnicodeDecodeError:
        raise damaged("holds text that is not UTF-8") from None
    if size:
        raise damaged("does not add up to the size of the file")


def _headers(streams: Streams) -> Iterator[re.Match[bytes]]:
    return (note for note in NOTE.finditer(streams.filler) if note[0].startswith(b">"))


def _numbers(stream: bytes) -> Indices:
    try:
        return decode_numbers(stream)
    except ValueError as error:
        raise damaged(str(error)) from None


def _total(values: Indices, weights: Indices | int = 1) -> int:
    """A weighted sum that cannot wrap round. It is exact below 2^53, far past every limit."""
    return int(np.multiply(values, weights, dtype=np.float64).sum()) if len(values) else 0
