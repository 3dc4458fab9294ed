"""From a side stream and bases back to the bytes of a file."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from gpucomp import limits
from gpucomp.arrays import BASES_PER_WORD, Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.files.compression import CHUNK_BYTES
from gpucomp.sequence import opening
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.parsing import bases_before, gaps_of
from gpucomp.sequence.side_stream import damaged, decode_apart
from gpucomp.sequence.streams import OTHER_SYMBOLS, Streams, decode_numbers
from gpucomp.sequence.symbols import Speller
from gpucomp.threads import overlapped


class Layout:
    """Everything in a file but its bases.

    The side stream is untrusted. Unless it describes a file of exactly `size` bytes with `count`
    bases, the constructor raises DataError; after that, restoring cannot fail. A flat file is the
    exception: its size shows only as it is restored, and a wrong one raises DataError then.
    """

    def __init__(
        self, side: bytes, size: int, count: int, runs: bytes = b"", mask: bytes = b""
    ) -> None:
        if size > limits.MAX_FILE_BYTES or count > min(size, limits.MAX_BASES):
            raise damaged("is for a file of an impossible size")
        self._side = decode_apart(side, runs, mask, size)
        self._size = size
        self.count = count
        self.records = self._side.records
        self.positions, self._text_size = self._check_lines(size)
        self.gap_starts, self.gap_lengths = self._check_runs()
        for switches in (self._side.streams.case_switches, self._side.streams.uracil_switches):
            distances = _numbers(switches)
            if switches and (not distances[1:].all() or _total(distances) >= self.positions):
                raise damaged("changes the spelling at an impossible position")

    def first_header(self) -> bytes | None:
        """The first header, without its ">" and its line end."""
        notes = opening.NOTE.finditer(self._side.streams.filler)
        return next((note[0][1:] for note in notes if note[0].startswith(b">")), None)

    def continues_record(self) -> bool:
        """Whether a position comes before the first header."""
        notes = opening.NOTE.finditer(self._side.streams.filler)
        return self.records > sum(note[0].startswith(b">") for note in notes)

    @cached_property
    def contig_starts(self) -> Indices:
        """The bases before each line of the table that ends in a header."""
        streams, (widths, repeats, sizes) = self._side.streams, self._lines
        headers = np.flatnonzero(np.frombuffer(streams.filler, np.uint8) == ord(">"))
        starts = np.cumsum(widths * repeats)[np.cumsum(sizes).searchsorted(headers, "right")]
        return bases_before(starts, self.gap_starts, self.gap_lengths)

    @property
    def gap_places(self) -> Indices:
        """The bases before each gap."""
        return bases_before(self.gap_starts, self.gap_starts, self.gap_lengths)

    def restore(self, words: Words, backend: Backend) -> Iterator[bytes]:
        """The original file, in chunks of bounded size."""
        if len(words) != ceil_div(self.count, BASES_PER_WORD):
            raise ValueError(f"{len(words)} words are not {self.count} bases")
        side = self._side
        printer = text_kernels(backend).printer(words, side.streams)
        sizes = (min(left, CHUNK_BYTES) for left in range(self._text_size, 0, -CHUNK_BYTES))
        text = chain([side.preamble], overlapped(printer.read, sizes, backend.threads))
        return original_of(text, side.encoding, side.odd_byte, self._size)

    def symbols(self, words: Words, starts: Indices, stops: Indices, backend: Backend) -> bytes:
        """Those of each range of positions, end to end. Ranges may overlap, in any order."""
        if ((starts < 0) | (starts > stops) | (stops > self.positions)).any():
            raise ValueError(f"a range is not within {self.positions} positions")
        return self._speller.spell(words, starts, stops, backend)

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self._side.streams)

    def _check_lines(self, file_size: int) -> tuple[int, int]:
        """The number of positions, and the size of the text that the line table describes."""
        side, streams = self._side, self._side.streams
        widths, repeats, sizes, positions = line_table(streams)
        self._lines = widths, repeats, sizes
        text_size = positions + _total(sizes, repeats)

        if side.encoding is opening.Encoding.FLAT_FILE:
            if not opening.FLAT_MARK.match(side.preamble or streams.filler):
                raise damaged("names no known kind of flat file")
            longest = opening.longest_text(file_size, side.encoding)
            if len(side.odd_byte) > 1 or len(side.preamble) + text_size > longest:
                raise damaged("does not add up to the size of the file")
            return positions, text_size
        if side.encoding is opening.Encoding.BYTES:
            described, longest_odd = len(side.preamble) + text_size, 0
        else:
            preamble = _code_units(side.preamble, np.array([len(side.preamble)]))
            filler = _code_units(streams.filler, sizes)
            described, longest_odd = 2 * (_total(preamble) + positions + _total(filler, repeats)), 1
        if len(side.odd_byte) > longest_odd or described + len(side.odd_byte) != file_size:
            raise damaged("does not add up to the size of the file")
        return positions, text_size

    def _check_runs(self) -> tuple[Indices, Indices]:
        """The starts and lengths of the gaps."""
        streams = self._side.streams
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


def original_of(
    text: Iterator[bytes], encoding: opening.Encoding, odd_byte: bytes, size: int
) -> Iterator[bytes]:
    """A file's bytes from its text. They stop with DataError unless there are `size` of them."""
    try:
        for chunk in filter(None, opening.from_text(text, encoding, odd_byte)):
            size -= len(chunk)
            if size < 0:
                break
            yield chunk
    except UnicodeDecodeError:
        raise damaged("holds text that is not UTF-8") from None
    if size:
        raise damaged("does not add up to the size of the file")


def _numbers(stream: bytes) -> Indices:
    try:
        return decode_numbers(stream)
    except ValueError as error:
        raise damaged(str(error)) from None


def _total(values: Indices, weights: Indices | int = 1) -> int:
    """A weighted sum that cannot wrap round. It is exact below 2^53, far past every limit."""
    return int(np.multiply(values, weights, dtype=np.float64).sum()) if len(values) else 0


def _code_units(text: bytes, sizes: Indices) -> Indices:
    """The UTF-16 length of each consecutive piece of a text, all of which must be UTF-8."""
    try:
        text.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        raise damaged("holds text that is not UTF-8") from None
    octets = np.frombuffer(text + b"\0", np.uint8)
    begins_character = octets & 0xC0 != 0x80
    edges = np.append(0, np.cumsum(sizes))
    if not begins_character[edges].all():
        raise damaged("cuts a character in two")
    units = begins_character.astype(np.int64) + (octets >= 0xF0)
    lengths: Indices = np.diff((np.cumsum(units) - units)[edges])
    return lengths
