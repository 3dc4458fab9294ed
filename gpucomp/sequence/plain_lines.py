"""The plain twin of kernels/text/coded_lines.hpp, for an install that lacks the extension modules.

Each method returns the value coded: its argument when writing, and what it finds when reading.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

from gpucomp.wire import Cursor, varints

_MOST_ROWS, _MOST_FILLER, _LARGEST = 1 << 17, 1 << 20, (1 << 42) - 1
_MOST_DIGITS, _MOST_FIELDS = 18, 64
_FIELD = re.compile(rb"(\D*)(\d{0,%d})" % _MOST_DIGITS)


class _Row(NamedTuple):
    width: int = 0
    repeats: int = 0
    filler: bytes = b""


class _Arithmetic:
    def __init__(self, coded: bytes | None = None) -> None:
        self._is_reading = coded is not None
        self._input = iter(coded or b"")
        self._output = bytearray()
        self._weights: dict[Hashable, list[int]] = {}
        self._low, self._high = 0, 0xFFFFFFFF
        self._window = int.from_bytes(bytes(next(self._input, 0) for _ in range(4)))

    def bit(self, context: Hashable, value: bool, prior: int = 1) -> bool:
        """With no context, the odds are even."""
        weights = self._weights.setdefault(context, [prior, prior]) if context else [1, 1]
        middle = self._low + (self._high - self._low) * weights[0] // sum(weights)
        value = self._window > middle if self._is_reading else value
        self._low, self._high = (middle + 1, self._high) if value else (self._low, middle)
        while self._low >> 24 == self._high >> 24:
            self._output.append(self._low >> 24)
            self._window = self._window << 8 & 0xFFFFFFFF | next(self._input, 0)
            self._low, self._high = self._low << 8 & 0xFFFFFFFF, self._high << 8 & 0xFFFFFFFF | 0xFF
        weights[value] += 3
        if sum(weights) > 4096:
            weights[:] = [weight - weight // 2 for weight in weights]
        return value

    def number(self, context: Hashable, value: int) -> int:
        length = 0
        while length < 62 and self.bit((context, "longer", length), value >> length != 0):
            length += 1
        found = min(length, 1)
        for place in reversed(range(length - 1)):
            odds = (context, length, found) if found < 8 else None
            found = 2 * found + self.bit(odds, value >> place & 1 == 1, prior=8)
        return found

    def signed(self, context: Hashable, value: int) -> int:
        size = self.number(context, abs(value))
        return -size if size and self.bit((context, "negative"), value < 0) else size

    def text(self, given: bytes) -> bytes:
        size = _within(self.number("sizes", len(given)), _MOST_FILLER + 1)
        letters = bytearray(given.ljust(size))
        for at, letter in enumerate(letters):
            found = 1
            for place in reversed(range(8)):
                found = 2 * found + self.bit(("letters", found), letter >> place & 1 == 1)
            letters[at] = found & 0xFF
        return bytes(letters)

    def finish(self) -> bytes:
        return bytes([*self._output, self._high >> 24])


@dataclass
class _Column:
    text: bytes = b""
    digits: int = 0
    was_resized: bool = False
    latest: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))

    @property
    def value(self) -> int:
        return self.latest[self.digits]


class _LineCoder:
    def __init__(self, coder: _Arithmetic) -> None:
        self._coder = coder
        self._found: list[_Row] = []
        self._columns: list[_Column] = []
        self._wrap = _Row()
        self._length = self._filler_size = self._saved_by_difference = 0

    def table(self, rows: Sequence[_Row]) -> list[_Row]:
        count = _within(self._coder.number("sizes", len(rows)), _MOST_ROWS)
        while (at := len(self._found)) < count:
            first, second, *_ = *rows[at : at + 2], _Row(), _Row()
            is_pair = (
                0 < first.width == self._wrap.width
                and first.filler == self._wrap.filler
                and second.width > 0
                and self._ends_record(second)
                and first.repeats < _LARGEST // first.width - 1
            )
            if not self._coder.bit("is record", is_pair or self._ends_record(first)):
                self._plain_row(first)
            elif is_pair:
                self._record(first.width * first.repeats + second.width, second.filler)
            else:
                self._record(first.width, first.filler)
        _within(len(self._found), count)
        return self._found

    def _ends_record(self, row: _Row) -> bool:
        fits = not self._wrap.width or row.width <= self._wrap.width
        return row.repeats == 1 and fits and b">" in row.filler

    def _add(self, row: _Row) -> None:
        self._filler_size = _within(self._filler_size + len(row.filler), _MOST_FILLER)
        self._found.append(row)

    def _plain_row(self, row: _Row) -> None:
        coder, filler = self._coder, self._wrap.filler
        width = _within(coder.number("widths", row.width), _LARGEST)
        repeats = _within(coder.number("sizes", row.repeats), _LARGEST)
        if not coder.bit("same filler", row.filler == filler):
            filler = coder.text(row.filler)
        self._wrap = _Row(width, repeats, filler)
        self._add(self._wrap)

    def _record(self, given: int, filler: bytes) -> None:
        size, width = self._coded_length(given), self._wrap.width
        if lines := (size - 1) // width if width and size else 0:
            self._add(self._wrap._replace(repeats=lines))
        lead = not self._found
        self._add(_Row(size - lines * width, 1, self._header(b"\n" * lead + filler)[lead:]))

    def _coded_length(self, given: int) -> int:
        coder, values, last = self._coder, [each.value for each in self._columns], self._length
        if coder.bit("in header", given in values):
            place = coder.number("places", [*values, given].index(given))
            size = values[_within(place, len(values) - 1)]
        elif self._saved_by_difference > 0:
            size = last + coder.signed("differences", given - last)
        else:
            size = coder.number("lengths", given)
        self._length = _within(size, _LARGEST)
        self._saved_by_difference += size.bit_length() - abs(size - last).bit_length() - 1
        return size

    def _header(self, given: bytes) -> bytes:
        found, at = b"", 0
        for place in range(_MOST_FIELDS):
            if place == len(self._columns):
                self._columns.append(_Column())
            match = _FIELD.match(given, at)
            assert match is not None
            text, digits = match.groups() if place + 1 < _MOST_FIELDS else (given[at:], b"")
            column, at = self._columns[place], match.end()
            self._field(place, column, text, len(digits), int(digits or 0))
            found += column.text
            _within(len(found), _MOST_FILLER + 1)
            if not column.digits:
                break
            found += b"%0*d" % (column.digits, _within(column.value, 10**column.digits - 1))
        _within(column.digits, 0)
        return found

    def _field(self, place: int, column: _Column, text: bytes, digits: int, value: int) -> None:
        coder, before = self._coder, (column.text, column.digits, column.value)
        if coder.bit((place, "same"), (text, digits, value) == before):
            return
        if not coder.bit((place, "same text"), text == column.text):
            column.text = coder.text(text)
        resizing = place, "resized", column.was_resized, column.value % 10 == 9
        column.was_resized = coder.bit(resizing, digits != column.digits)
        if column.was_resized:
            more = coder.signed((place, "resizes"), digits - column.digits)
            column.digits = _within(column.digits + more, _MOST_DIGITS)
        if column.digits:
            context = (place, "steps") if column.value else "first values"
            step = coder.signed(context, value - column.value)
            column.latest[column.digits] = _within(column.value + step, 1 << 60)


def _within(value: int, most: int) -> int:
    if not 0 <= value <= most:
        raise ValueError("has an impossible line table")
    return value


def _numbers(stream: bytes) -> Iterator[int]:
    cursor = Cursor(stream, "layout")
    while cursor.offset < len(stream):
        yield cursor.varint()


def encode_lines(widths: bytes, repeats: bytes, sizes: bytes, filler: bytes) -> bytes:
    """Empty if the table is past the limits."""
    *columns, filler_sizes = (list(_numbers(each)) for each in (widths, repeats, sizes))
    if len(filler) > _MOST_FILLER or len(filler_sizes) > _MOST_ROWS:
        return b""
    fillers = (filler[start:stop] for start, stop in pairwise(accumulate(filler_sizes, initial=0)))
    _LineCoder(coder := _Arithmetic()).table([*map(_Row, *columns, fillers)])
    return coder.finish()


def decode_lines(coded: bytes) -> tuple[bytes, bytes, bytes, bytes]:
    rows = _LineCoder(_Arithmetic(coded)).table([])
    return (
        varints(*(row.width for row in rows)),
        varints(*(row.repeats for row in rows)),
        varints(*(len(row.filler) for row in rows)),
        b"".join(row.filler for row in rows),
    )
