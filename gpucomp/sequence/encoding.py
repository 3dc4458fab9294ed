"""From a file's bytes to text that reads as FASTA, and back: UTF-16 and flat files are recoded."""

import codecs
import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import chain

from gpucomp.sequence import flat_files
from gpucomp.sequence.flat_files import Dialect

_DECIDING_BYTES = 1024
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


def skip(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    for chunk in chunks:
        yield chunk[size:]
        size = max(0, size - len(chunk))


class Text:
    """A file's text, to be read once, and what the start of the file says about it."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        start, self.chunks = peek(chunks, _DECIDING_BYTES)
        self.encoding = _characters_of(start)
        self.odd_byte = b""
        """A last byte that is half a code unit. It is known once the text has been read."""
        if self.encoding is not Encoding.BYTES:
            start = b"".join(_recode([start[: len(start) & ~1]], self.encoding.name, "utf-8"))
            self.chunks = _recode(self._whole_units(self.chunks), self.encoding.name, "utf-8")
        self.dialect = flat_files.dialect_of(start)
        if self.dialect:
            mark = b";%b%d\n" % (self.dialect.value, self.encoding)
            self.chunks = chain([mark], flat_files.recode(self.chunks, self.dialect))
            self.encoding = Encoding.FLAT_FILE

    def _whole_units(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            joined = self.odd_byte + chunk
            even = len(joined) & ~1
            self.odd_byte = joined[even:]
            yield joined[:even]


def detect_dialect(chunks: Iterable[bytes]) -> tuple[Dialect | None, Iterator[bytes]]:
    """Which flat file this is, if any, and the chunks as they were."""
    start, chunks = peek(chunks, _DECIDING_BYTES)
    return Text([start]).dialect, chunks


def from_text(text: Iterator[bytes], encoding: Encoding, odd_byte: bytes) -> Iterator[bytes]:
    """The inverse of `Text`. A text that no file gives may raise UnicodeDecodeError."""
    if encoding is Encoding.FLAT_FILE:
        start, text = peek(text, _FLAT_MARK_BYTES)
        if not (mark := FLAT_MARK.fullmatch(start)):
            return iter(())
        text = flat_files.restore(skip(text, len(start)), Dialect(mark[1]))
        encoding = Encoding(int(mark[2]))
    if encoding is Encoding.BYTES:
        return text
    return chain(_recode(text, "utf-8", encoding.name), [odd_byte])


def _characters_of(start: bytes) -> Encoding:
    """UTF-16 shows by its byte-order mark, or by the zero high bytes of most characters."""
    if start.startswith(codecs.BOM_UTF16_LE):
        return Encoding.UTF_16_LE
    if start.startswith(codecs.BOM_UTF16_BE):
        return Encoding.UTF_16_BE
    excess = start[1::2].count(0) - start[0::2].count(0) if 0 in start else 0
    if abs(excess) > len(start) // 4:
        return Encoding.UTF_16_LE if excess > 0 else Encoding.UTF_16_BE
    return Encoding.BYTES


def _recode(chunks: Iterable[bytes], source: str, target: str) -> Iterator[bytes]:
    for characters in codecs.iterdecode(chunks, source, "surrogatepass"):
        yield characters.encode(target, "surrogatepass")
