"""Regions such as chr1:1,000-2k, read as samtools reads them."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from gpucomp.errors import UsageError, printable

_NUMBER = re.compile(rb"\s*([+-]?)([\d,]*)(?:\.(\d*))?(?:[eE]([+-]?)(\d*)|([kKmMgG]))?")
_PLAIN = re.compile(rb"([1-9]\d{0,17})-(\d{1,18})")
_POWERS = {b"k": 3, b"m": 6, b"g": 9}
_MOST_DIGITS = 30  # far past the end of any record
_SHOWN_BYTES = 200


class Span(NamedTuple):
    """A record, among the positions of its file."""

    name: bytes
    """The first word of its header. Sequence before any header has an empty one."""
    start: int
    length: int


class Region(NamedTuple):
    """Among the positions of its file, and within its record."""

    text: bytes
    start: int
    stop: int
    remark: str | None = None


class RecordsByName:
    """Records by name. As in a .fai, the first of a name that has any sequence stands for it."""

    def __init__(self, records: Iterable[Span], source: str) -> None:
        self._source = source
        self._records: dict[bytes, Span] = {}
        self._repeated: set[bytes] = set()
        for record in records:
            if (earlier := self._records.setdefault(name := record.name, record)) is not record:
                self._repeated.add(name)
                self._records[name] = earlier if earlier.length else record

    def find(self, text: bytes) -> Region:
        name, limits = self._split(text)
        if (record := self._records.get(name)) is None:
            raise UsageError(
                f"{self._source} has no record named {_quoted(name)}; `gpucomp list` shows them"
            )
        first, last = _bounds(limits, text)
        length, remark = record.length, None
        start, stop = first - 1, min(last or length, length)
        if not first:
            start, remark = stop, "is empty, since positions start at 1"
        elif start >= length:
            start, remark = stop, f"is empty: its record has {length:,} positions"
        elif last > length:
            remark = f"is cut short: its record has {length:,} positions"
        if name in self._repeated:
            which = "is from the first of several records of that name"
            remark = f"{which}, and {remark}" if remark else which
        remark = remark and f"{_quoted(text)} {remark}"
        return Region(text, record.start + start, record.start + stop, remark)

    def _split(self, text: bytes) -> tuple[bytes, bytes]:
        """The name, and what follows its colon."""
        if text.startswith(b"{"):
            name, brace, rest = text[1:].partition(b"}")
            if brace and rest.startswith(b":"):
                return name, rest[1:]
            if not text.endswith(b"}"):
                raise _malformed(text, "write {NAME} or {NAME}:FROM-TO")
            return text[1:-1], b""
        name, colon, limits = text.rpartition(b":")
        if not colon:
            return text, b""
        whole, part = self._records.get(text), self._records.get(name)
        if whole is None or part is None:
            return (name, limits) if whole is None else (text, b"")
        if whole.length and part.length:
            one, other = _quoted(b"{%b}" % text), _quoted(b"{%b}:%b" % (name, limits))
            raise UsageError(f"the region {_quoted(text)} is ambiguous; write {one} or {other}")
        return (text, b"") if whole.length else (name, limits)  # a .fai has no empty records


def _bounds(limits: bytes, text: bytes) -> tuple[int, int]:
    """The first and last positions, counted from 1. A last of 0 is the record's end."""
    plain = _PLAIN.fullmatch(limits)  # long lists are nearly all of this form
    if plain and (first := int(plain[1])) <= (last := int(plain[2])):
        return first, last
    first, rest = _number(limits)
    if first <= 0 and (not rest or rest[:1] in b",0123456789"):
        return 1, -first
    last = 0
    if first >= 0 and rest.startswith(b"-"):
        last, rest = _number(rest[1:])
        rest = b"" if rest.startswith(b",") else rest
    if rest:
        raise _malformed(text, "write NAME, NAME:FROM or NAME:FROM-TO")
    if last and last < first:
        raise _malformed(text, "it ends before it starts")
    return first, last


def _number(text: bytes) -> tuple[int, bytes]:
    """The number at the start, less any fraction, and the rest. With no digits it is 0."""
    match = _NUMBER.match(text)
    assert match  # every part is optional
    sign, whole, fraction, power_sign, power, suffix = match.groups(b"")
    if not (digits := whole.replace(b",", b"") + fraction):
        return 0, text
    shift = _POWERS[suffix.lower()] if suffix else int(power_sign + _bounded(power)) if power else 0
    shift -= len(fraction)
    digits = digits + b"0" * min(shift, _MOST_DIGITS) if shift >= 0 else digits[:shift]
    return int(sign + _bounded(digits)), text[match.end() :]


def _bounded(digits: bytes) -> bytes:
    return digits.lstrip(b"0")[:_MOST_DIGITS] or b"0"


def _malformed(text: bytes, advice: str) -> UsageError:
    return UsageError(f"{_quoted(text)} is not a region: {advice}")


def _quoted(text: bytes) -> str:
    return f'"{printable(os.fsdecode(text[:_SHOWN_BYTES]))}{"..." * (len(text) > _SHOWN_BYTES)}"'
