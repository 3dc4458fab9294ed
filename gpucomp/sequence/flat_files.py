"""GenBank, EMBL and GFF3 as FASTA-like text, and back. See docs/internals/format-sequence.md."""

import codecs
import re
from collections.abc import Iterable, Iterator
from enum import Enum

import numpy as np

from gpucomp.errors import UnreadableError
from gpucomp.files.compression import CHUNK_BYTES


class Dialect(Enum):
    GENBANK = b"G"
    EMBL = b"E"
    GFF = b"F"


SIGNATURES = {
    Dialect.GENBANK: rb"LOCUS(\s\s|\t| [^\r\n]* (bp|aa)\b)|\S+ +Genetic Sequence Data Bank",
    Dialect.EMBL: rb"ID   \S[^\r\n]*(;|[\r\n]+[A-Z]{2}\s)",
    Dialect.GFF: rb"##gff-version|(#.*\n)*+([^\t\n]+\t){3}\d+\t\d+\t\S+\t[-+.?]\t",
}
"""To widen one would change the bases of files that archives already have as references."""

_WIDTH = 60
_GROUP = 10
_DECIDING_BYTES = 1024  # no rule looks further into a line
_FEWEST_FOR_NUMPY = 16

_LINE = re.compile(rb"[^\r\n]+")
_LINE_END = re.compile(rb"[\r\n]")
_NUMBERING = b" 0123456789"
_SYMBOLS = bytes(range(65, 91)) + bytes(range(97, 123)) + b"-.*?"
_NAME = re.compile(rb"\w+[ \t]+([^\s;]{1,200})(?:; *SV +(\d{1,9})\b)?")
_GFF_REMARK = re.compile(rb"([\r\n])(?=[#;])")
_REGION = re.compile(rb";##sequence-region[ \t]+(\S+)[ \t]+1[ \t]+(\d{1,15})\s")
_TEXT_LINES = re.compile(
    rb"(?P<notes>(?:;[^\r\n]*+[\r\n]*+)++)|(?P<header>>[^\r\n]{0,255}\n)|=(?P<kept>[^\r\n]*)"
    rb"|(?P<full>(?:[A-Za-z]{%d}\n){%d,}+|(?:[A-Za-z]{%d}\r\n){%d,}+)|[^\r\n]+"
    % ((_WIDTH, _FEWEST_FOR_NUMPY) * 2)
)


def _lines_starting(words: bytes) -> re.Pattern[bytes]:
    # A line end to search for is several times faster than a look behind.
    return re.compile(rb"[\r\n](?:\xef\xbb\xbf)?(%b)" % words)


# The lines that matter in annotation, and those that end a sequence.
_KEYWORDS = {
    Dialect.GENBANK: (
        _lines_starting(rb"//|(?:LOCUS|VERSION|ORIGIN)(?![!-~])"),
        _lines_starting(rb"//|(?:LOCUS|CONTIG)(?![!-~])"),
    ),
    Dialect.EMBL: (
        _lines_starting(rb"//|(?:ID|SV|SQ)(?![!-~])"),
        _lines_starting(rb"//|(?:ID|CO|XX)(?![!-~])"),
    ),
    Dialect.GFF: (_lines_starting(rb">"), _lines_starting(rb"##gff-version")),
}


def dialect_of(start: bytes) -> Dialect | None:
    trimmed = start.removeprefix(codecs.BOM_UTF8).lstrip()
    if trimmed.startswith(b">"):
        return None
    return next((each for each, start in SIGNATURES.items() if re.match(start, trimmed)), None)


def recode(chunks: Iterable[bytes], dialect: Dialect) -> Iterator[bytes]:
    """The text of any bytes. It is at most twice as long, plus one."""
    recoder = _Recoder(dialect)
    for rest, lines in _by_lines(chunks):
        yield rest + recoder.feed(lines)


def restore(text: Iterable[bytes], dialect: Dialect) -> Iterator[bytes]:
    """The inverse of `recode`. Any text gives some bytes, and at most 81 for each of its own."""
    restorer = _Restorer(dialect)
    for rest, lines in _by_lines(text):
        yield rest + restorer.feed(lines)


def refusing_truncation(text: Iterable[bytes], dialect: Dialect) -> Iterator[bytes]:
    """The text as it is, and then UnreadableError if it stops inside a record."""
    return _whole_regions(text) if dialect is Dialect.GFF else _whole_records(text, dialect)


def _by_lines(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Pairs: more of a long line that was begun, which no rule changes, and then whole lines.

    The last of those lines may be only the start of a long one.
    """
    held, in_long_line = b"", False
    for whole in chunks:
        for offset in range(0, len(whole), CHUNK_BYTES):
            chunk, rest = held + whole[offset : offset + CHUNK_BYTES], b""
            if in_long_line:
                end = _LINE_END.search(chunk)
                cut = end.start() if end else len(chunk)
                rest, chunk, in_long_line = chunk[:cut], chunk[cut:], end is None
            cut = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
            if len(chunk) - cut > _DECIDING_BYTES:
                cut, in_long_line = len(chunk), True
            held = chunk[cut:]
            if rest or cut:
                yield rest, chunk[:cut]
    if held:
        yield b"", held


class _Recoder:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._in_sequence = False
        self._name: bytes | None = None  # of a record that still lacks its header
        self._row = 0

    def feed(self, lines: bytes) -> bytes:
        pieces = []
        padded = b"\n" + lines  # so a match starts at its line's offset in `lines`
        done = at = 0
        while found := _KEYWORDS[self._dialect][self._in_sequence].search(padded, at):
            pieces.append(self._stretch(lines[done : found.start()]))
            done = found.start()
            if self._in_sequence:  # the same line is then read as annotation
                self._in_sequence, at = False, done
                continue
            end = _LINE_END.search(padded, found.end())
            at = end.start() if end else len(padded)
            if self._dialect is Dialect.GFF:
                self._in_sequence = True
                pieces.append(lines[done : at - 1])
            else:
                line = padded[found.start(1) : min(at, found.start() + 1 + _DECIDING_BYTES)]
                pieces += (self._header_before(found[1], line), b";", lines[done : at - 1])
            done = at - 1
        pieces.append(self._stretch(lines[done:]))
        return b"".join(pieces)

    def _header_before(self, keyword: bytes, line: bytes) -> bytes:
        earlier = self._name
        named = _NAME.match(line)
        name = b".".join(filter(None, named.groups())) if named else b""
        if keyword in (b"VERSION", b"SV"):
            self._name = name or earlier
            return b""
        self._name = name if keyword in (b"LOCUS", b"ID") else None
        if keyword in (b"ORIGIN", b"SQ"):
            self._in_sequence, self._row = True, 0
        elif earlier is None:
            return b""
        return b">%b\n" % (earlier or b"")

    def _stretch(self, lines: bytes) -> bytes:
        if not self._in_sequence:
            return _as_notes(lines)
        if self._dialect is Dialect.GFF:
            has_remark = b"#" in lines or b";" in lines
            return _GFF_REMARK.sub(rb"\1;", b"\n" + lines)[1:] if has_remark else lines
        bare = lines.translate(None, _NUMBERING)
        if not bare.translate(None, _SYMBOLS + b"\r\n"):
            restorer = _Restorer(self._dialect, self._row)
            if restorer.feed(bare) == lines and restorer.is_regular:
                self._row = restorer.row
                return bare
        return _LINE.sub(self._sequence_line, lines)

    def _sequence_line(self, found: re.Match[bytes]) -> bytes:
        line, row = found[0], self._row
        self._row += 1
        bare = line.translate(None, _NUMBERING)
        fits = 0 < len(bare) <= _WIDTH and not bare.translate(None, _SYMBOLS)
        return bare if fits and _numbered(bare, row, self._dialect) == line else b"=" + line


def _as_notes(lines: bytes) -> bytes:
    padded = b"\n" + lines
    if b"\r" in lines or b"\n\n" in padded:
        octets = np.frombuffer(padded, np.uint8)
        is_end = (octets == ord("\n")) | (octets == ord("\r"))
        return np.insert(octets[1:], np.flatnonzero(is_end[:-1] & ~is_end[1:]), ord(";")).tobytes()
    return padded.replace(b"\n", b"\n;")[1 : -1 if padded.endswith(b"\n") else None]


def _without_semicolons(notes: bytes) -> bytes:
    return (b"\n" + notes).replace(b"\n;", b"\n").replace(b"\r;", b"\r")[1:]


class _Restorer:
    def __init__(self, dialect: Dialect, row: int = 0) -> None:
        self._dialect = dialect
        self.row = row
        self.is_regular = True
        """No line was too long to be numbered."""

    def feed(self, lines: bytes) -> bytes:
        if self._dialect is Dialect.GFF:
            return _without_semicolons(lines)
        return _TEXT_LINES.sub(self._restored, lines)

    def _restored(self, found: re.Match[bytes]) -> bytes:
        kind, lines, row = found.lastgroup, found[0], self.row
        if kind == "notes":
            return _without_semicolons(lines)
        if kind == "header":
            self.row = 0
            return b""
        if kind == "full":
            self.row += lines.count(b"\n")
            return _numbered_in_bulk(lines, row, self._dialect)
        self.row += 1
        if kind == "kept":
            return lines[1:]
        if len(lines) > _WIDTH:
            self.is_regular = False
            return lines
        return _numbered(lines, row, self._dialect)


def _numbered(symbols: bytes, row: int, dialect: Dialect) -> bytes:
    groups = b" ".join([symbols[at : at + _GROUP] for at in range(0, len(symbols), _GROUP)])
    if dialect is Dialect.GENBANK:
        return b"%9d %b" % (row * _WIDTH + 1, groups)
    return b"     %-65b%10d" % (groups, row * _WIDTH + len(symbols))


def _numbered_in_bulk(lines: bytes, row: int, dialect: Dialect) -> bytes:
    """`_numbered` for full lines that all end alike."""
    end = b"\r\n" if lines.endswith(b"\r\n") else b"\n"
    bare = np.frombuffer(lines, np.uint8).reshape(-1, _WIDTH + len(end))
    template = _numbered(lines[:_WIDTH], row, dialect)
    if len(template) != len(_numbered(lines[:_WIDTH], row + len(bare), dialect)):
        numbered = enumerate(lines.splitlines(), row)  # the number outgrows its field
        return b"".join(_numbered(line, at, dialect) + end for at, line in numbered)
    table = np.tile(np.frombuffer(template + end, np.uint8), (len(bare), 1))
    numbers = np.arange(row, row + len(bare)) * _WIDTH
    if dialect is Dialect.GENBANK:
        first, units, numbers = len(template) - 65, len(template) - 67, numbers + 1
    else:
        first, units, numbers = 5, len(template) - 1, numbers + _WIDTH
    for group in range(_WIDTH // _GROUP):
        at = first + group * (_GROUP + 1)
        table[:, at : at + _GROUP] = bare[:, group * _GROUP : (group + 1) * _GROUP]
    for place in range(len(str(numbers[-1]))):
        table[:, units - place] = np.where(numbers, numbers % 10 + ord("0"), ord(" "))
        numbers //= 10
    return table.tobytes()


def _whole_records(text: Iterable[bytes], dialect: Dialect) -> Iterator[bytes]:
    opening = b";LOCUS" if dialect is Dialect.GENBANK else b";ID "
    is_open, last = True, b""
    for rest, last in _by_lines(text):
        yield rest + last
        opened, closed = _last_line(last, opening), _last_line(last, b";//")
        is_open = is_open if opened == closed else opened > closed
    if is_open or (last and opening.startswith(last)):
        raise UnreadableError("it is truncated, with no // after its last record; copy it again")


def _whole_regions(text: Iterable[bytes]) -> Iterator[bytes]:
    """GFF3 has no end mark, but a cut shows as an unended line short of a declared length."""
    declared: dict[bytes, bytes] = {}
    missing, is_ended = 0, True
    for rest, lines in _by_lines(text):
        yield rest + lines
        declared.update(_REGION.findall(lines))
        symbols = rest + lines
        if (at := _last_line(lines, b">")) >= 0:
            header, *after = _LINE_END.split(lines[at:], maxsplit=1)
            missing, symbols = int(declared.get(header.split()[0][1:], 0)), b"".join(after)
        if missing > 0:
            missing -= len(symbols.translate(None, b"\r\n"))
        is_ended = lines.endswith((b"\r", b"\n"))
    if missing > 0 and not is_ended:
        raise UnreadableError("it is truncated, short of its ##sequence-region; copy it again")


def _last_line(lines: bytes, start: bytes) -> int:
    """Where the last line that has this start begins, or -1."""
    padded = b"\n" + lines
    return max(padded.rfind(b"\n" + start), padded.rfind(b"\r" + start))
