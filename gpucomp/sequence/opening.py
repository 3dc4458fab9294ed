"""What the start of a file says about the rest: its encoding, and where its sequence begins."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import IntEnum
from itertools import chain

from gpucomp.sequence import flat_files
from gpucomp.sequence.flat_files import Dialect
from gpucomp.sequence.streams import POSITION_BYTES

_ENCODING_WINDOW = 1024
PREAMBLE_WINDOW = 2**16

NOTE = re.compile(rb"[>;][^\r\n]*")
"""A header or a comment."""

_HEADER_LINE = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|[\r\n])[ \t]*>")
_LINE = re.compile(rb"[^\r\n]+")
FILLER_BYTES = bytes(set(range(256)) - set(POSITION_BYTES))
_NO_LETTERS = b"-.*?"
_FEWEST_LETTERS = 10
FLAT_MARK = re.compile(rb";([GEF])([012])\n")
_FLAT_MARK_BYTES = 4


class Encoding(IntEnum):
    BYTES = 0
    UTF_16_LE = 1
    UTF_16_BE = 2
    FLAT_FILE = 3
    """GenBank, EMBL or GFF3. Its text starts with a note that says which, and in what encoding."""


def longest_text(file_size: int, encoding: Encoding) -> int:
    """UTF-8 takes at most 3 bytes for UTF-16's 2, and a flat file's form at most doubles that."""
    return 3 * file_size + 8 if encoding is Encoding.FLAT_FILE else file_size * 3 // 2


def peek(chunks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first `size` bytes, or all if there are fewer, and the chunks as they were."""
    chunks = iter(chunks)
    seen = []
    missing = size
    while missing > 0 and (chunk := next(chunks, None)) is not None:
        seen.append(chunk)
        missing -= len(chunk)
    return b"".join(chunk[:size] for chunk in seen)[:size], chain(seen, chunks)


def detect_encoding(chunks: Iterable[bytes]) -> tuple[Encoding, Iterator[bytes]]:
    dialect, chunks = detect_dialect(chunks)
    return (Encoding.FLAT_FILE, chunks) if dialect else _detect_characters(chunks)


def detect_dialect(chunks: Iterable[bytes]) -> tuple[Dialect | None, Iterator[bytes]]:
    """Which flat file this is, if any."""
    characters, chunks = _detect_characters(chunks)
    start, chunks = peek(chunks, _ENCODING_WINDOW)
    return flat_files.dialect_of(b"".join(to_text(iter([start]), characters, bytearray()))), chunks


def _detect_characters(chunks: Iterable[bytes]) -> tuple[Encoding, Iterator[bytes]]:
    """UTF-16 shows by its byte-order mark, or by the zero high bytes of most characters."""
    start, chunks = peek(chunks, _ENCODING_WINDOW)
    if start.startswith(codecs.BOM_UTF16_LE):
        return Encoding.UTF_16_LE, chunks
    if start.startswith(codecs.BOM_UTF16_BE):
        return Encoding.UTF_16_BE, chunks
    excess = start[1::2].count(0) - start[0::2].count(0) if 0 in start else 0
    if abs(excess) > len(start) // 4:
        return Encoding.UTF_16_LE if excess > 0 else Encoding.UTF_16_BE, chunks
    return Encoding.BYTES, chunks


def to_text(chunks: Iterator[bytes], encoding: Encoding, odd_byte: bytearray) -> Iterator[bytes]:
    """Recode UTF-16 as UTF-8, and a flat file as FASTA.

    A last byte that is half a code unit goes to `odd_byte`.
    """
    if encoding is Encoding.BYTES:
        return chunks
    if encoding is Encoding.FLAT_FILE:
        return _flat_to_text(chunks, odd_byte)
    return _recode(_whole_units(chunks, odd_byte), encoding.name, "utf-8")


def from_text(chunks: Iterator[bytes], encoding: Encoding, odd_byte: bytes) -> Iterator[bytes]:
    """The inverse of `to_text`."""
    if encoding is Encoding.BYTES:
        return chunks
    if encoding is Encoding.FLAT_FILE:
        return _flat_from_text(chunks, odd_byte)
    return chain(_recode(chunks, "utf-8", encoding.name), [odd_byte])


def _flat_to_text(chunks: Iterator[bytes], odd_byte: bytearray) -> Iterator[bytes]:
    found, chunks = detect_dialect(chunks)
    characters, chunks = _detect_characters(chunks)
    dialect = found or Dialect.GENBANK
    yield b";%b%d\n" % (dialect.value, characters)
    yield from flat_files.recode(to_text(chunks, characters, odd_byte), dialect)


def _flat_from_text(text: Iterator[bytes], odd_byte: bytes) -> Iterator[bytes]:
    """A text that no file gives may stop early, which the archive's digest then shows."""
    start, text = peek(text, _FLAT_MARK_BYTES)
    if mark := FLAT_MARK.fullmatch(start):
        restored = flat_files.restore(_skip(text, len(start)), Dialect(mark[1]))
        with suppress(UnicodeDecodeError):
            yield from from_text(restored, Encoding(int(mark[2])), odd_byte)


def _whole_units(chunks: Iterator[bytes], odd_byte: bytearray) -> Iterator[bytes]:
    for chunk in chunks:
        joined = bytes(odd_byte) + chunk
        even = len(joined) & ~1
        odd_byte[:] = joined[even:]
        yield joined[:even]


def _recode(chunks: Iterator[bytes], source: str, target: str) -> Iterator[bytes]:
    for characters in codecs.iterdecode(chunks, source, "surrogatepass"):
        yield characters.encode(target, "surrogatepass")


def symbols_of(text: bytes) -> bytes:
    """The sequence positions of a text."""
    return NOTE.sub(b"", text).translate(None, FILLER_BYTES)


def are_nucleotides(symbols: bytes) -> bool:
    """Whether symbols read as DNA or RNA, rather than as protein or prose.

    In those, about a third of the letters are no IUPAC code, and under half are A, C, G, T, U or N.
    DNA may have a few stray letters, and any number of codes if it has no stray ones.
    """
    letters = symbols.translate(None, _NO_LETTERS)
    uncommon = letters.translate(None, b"ACGTUNXacgtunx")
    stray = uncommon.translate(None, b"RYSWKMBDHVryswkmbdhv")
    return not stray or (len(stray) <= len(letters) / 16 and len(uncommon) <= len(letters) / 4)


def split_preamble(text: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Take off any free text before the sequence, whose letters would otherwise count as bases."""
    first, text = peek(text, 1)
    if first == b">":
        return b"", text
    start, text = peek(text, PREAMBLE_WINDOW)
    size = _preamble_size(start)
    return start[:size], _skip(text, size)


def _preamble_size(start: bytes) -> int:
    """Up to the first header; in bare sequence, up to the first line that reads as sequence."""
    if header := _HEADER_LINE.search(start):
        size = header.end() - 1
        if _is_sequence(start[:size]):  # a record that has lost its header
            return 0
    else:
        size = next((line.start() for line in _LINE.finditer(start) if _is_sequence(line[0])), 0)
        if are_nucleotides(symbols_of(start[:size])):  # short lines, or gaps in an alignment
            return 0
    return size if symbols_of(start[:size]) else 0


def _is_sequence(text: bytes) -> bool:
    """A short word or a rule of dashes is not enough."""
    letters = symbols_of(text).translate(None, _NO_LETTERS)
    return len(letters) >= _FEWEST_LETTERS and are_nucleotides(letters)


def _skip(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    for chunk in chunks:
        yield chunk[size:]
        size = max(0, size - len(chunk))
