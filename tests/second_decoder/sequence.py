"""Reading a reference and restoring a file (docs/internals/format-sequence.md)."""

import itertools
import re

import numpy as np

from tests.second_decoder.lines import rows_of
from tests.second_decoder.wire import Reader, require, unzstd, varint

CODECS = {1: "utf-16-le", 2: "utf-16-be"}
NOTE = re.compile(rb"[>;][^\r\n]*")
NOT_A_BASE = 4
CODES = np.full(256, NOT_A_BASE)
CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


SIGNATURES = {
    b"G": rb"LOCUS(\s\s|\t| [^\r\n]* (bp|aa)\b)|\S+ +Genetic Sequence Data Bank",
    b"E": rb"ID   \S[^\r\n]*(;|[\r\n]+[A-Z]{2}\s)",
    b"F": rb"##gff-version|(#.*\n)*+([^\t\n]+\t){3}\d+\t\d+\t\S+\t[-+.?]\t",
}
KEYWORDS = {  # opens a record, renames it, starts its sequence, ends a sequence
    b"G": ([b"LOCUS"], [b"VERSION"], [b"ORIGIN"], [b"//", b"LOCUS", b"CONTIG"]),
    b"E": ([b"ID"], [b"SV"], [b"SQ"], [b"//", b"ID", b"CO", b"XX"]),
    b"F": ([], [], [b">"], [b"##gff-version"]),
}
BOM = b"\xef\xbb\xbf"


def encoding_of(data):
    head = data[:1024]
    lead = head[1::2].count(0) - head[::2].count(0)
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return 1 if data[0] == 0xFF else 2
    if 4 * abs(lead) > len(head):
        return 1 if lead > 0 else 2
    return 0


def text_of(data):
    encoding = encoding_of(data)
    head = as_utf8(data[:1024], encoding).removeprefix(BOM).lstrip()
    for dialect, signature in SIGNATURES.items():
        if not head.startswith(b">") and re.match(signature, head):
            lines = flattened(as_utf8(data, encoding), dialect)
            return b";%b%d\n" % (dialect, encoding) + b"".join(lines)
    return as_utf8(data, encoding)


def has(line, keywords):
    patterns = (word + (rb"(?![!-~])" if word.isalpha() else b"") for word in keywords)
    return any(re.match(pattern, line.removeprefix(BOM)) for pattern in patterns)


def name_of(line):
    pattern = rb"\w+[ \t]+([^\s;]{1,200})(?:; *SV +(\d{1,9})\b)?"
    found = re.match(pattern, line[:1024].removeprefix(BOM))
    return found[1] + (b"." + found[2] if found[2] else b"") if found else b""


def numbered(positions, row, dialect):
    groups = b" ".join(positions[i : i + 10] for i in range(0, len(positions), 10))
    if dialect == b"G":
        return b"%9d %s" % (60 * row + 1, groups)
    return b" " * 5 + b"%-65s%10d" % (groups, 60 * row + len(positions))


def flattened(text, dialect):
    opens, renames, starts, ends = KEYWORDS[dialect]
    in_sequence, pending, row = False, None, 0
    for line in re.findall(rb"[^\r\n]+|[\r\n]", text):
        in_sequence = in_sequence and not has(line, ends)
        if line in b"\r\n":
            yield line
        elif dialect == b"F":
            in_sequence = in_sequence or has(line, starts)
            yield line if in_sequence and line[0] not in b"#;" else b";" + line
        elif in_sequence:
            positions = positions_of(line)
            is_regular = 1 <= len(positions) <= 60 and numbered(positions, row, dialect) == line
            yield positions if is_regular else b"=" + line
            row += 1
        else:
            in_sequence, row = has(line, starts), 0
            if in_sequence or (pending is not None and has(line, [b"//", *opens])):
                yield b">" + (pending or b"") + b"\n"
                pending = None
            if has(line, opens) or (has(line, renames) and name_of(line)):
                pending = name_of(line)
            yield b";" + line


def unflattened(text):
    """The file's characters as UTF-8, and their encoding."""
    require(re.match(rb";[GEF][012]\n", text), "a flat file's mark")
    dialect, row, lines = text[1:2], 0, []
    for line, end in re.findall(rb"([^\r\n]*)([\r\n]|\Z)", text[4:]):
        if not line or line.startswith(b";") or dialect == b"F":
            lines += [line.removeprefix(b";"), end]
        elif line.startswith(b">") and len(line) <= 256 and end == b"\n":
            row = 0
        else:
            if line.startswith(b"="):
                line = line[1:]
            elif len(line) <= 60:
                line = numbered(line, row, dialect)
            lines += [line, end]
            row += 1
    return b"".join(lines), int(text[2:3])


def as_utf8(data, encoding):
    if not (codec := CODECS.get(encoding)):
        return data
    return data[: len(data) & ~1].decode(codec, "surrogatepass").encode("utf-8", "surrogatepass")


def positions_of(text):
    return re.sub(rb"[^A-Za-z.*?-]", b"", NOTE.sub(b"", text))


def letters_of(text):
    return positions_of(text).translate(None, b"-.*?").upper()


def is_nucleotides(text):
    letters = letters_of(text)
    foreign = len(letters.translate(None, b"ACGTUNXRYSWKMBDHV"))
    unusual = len(letters.translate(None, b"ACGTUNX"))
    return not foreign or (16 * foreign <= len(letters) and 4 * unusual <= len(letters))


def is_sequence(text):
    return is_nucleotides(text) and len(letters_of(text)) >= 10


def preamble_size(text):
    head = text[:65536]
    if header := re.search(rb"(?:\A(?:\xef\xbb\xbf)?|[\r\n])[ \t]*>", head):
        before = head[: header.end() - 1]
        return 0 if is_sequence(before) or not positions_of(before) else len(before)
    for line in re.finditer(rb"[^\r\n]+", head):
        if is_sequence(line[0]):
            return 0 if is_nucleotides(head[: line.start()]) else line.start()
    return 0


def read_positions(data):
    """The code of each position of an uncompressed file, or NOT_A_BASE."""
    text = text_of(data)
    return CODES[np.frombuffer(positions_of(text[preamble_size(text) :]), np.uint8)]


def read_bases(data):
    positions = read_positions(data)
    return positions[positions != NOT_A_BASE]


def read_stream(reader):
    size, compressed = divmod(reader.varint(), 2)
    require(size > 0, "an empty stream")
    return unzstd(reader.take(reader.varint()), size) if compressed else reader.take(size)


def numbers(stream):
    reader = Reader(stream)
    return [reader.varint(longest=6) for byte in stream if byte < 128]


def switched(symbols, switches, change):
    edges = [0, *itertools.accumulate(switches), len(symbols)]
    pieces = (symbols[start:stop] for start, stop in itertools.pairwise(edges))
    return b"".join(change(piece) if odd % 2 else piece for odd, piece in enumerate(pieces))


def read_layout(reader):
    """The encoding and the 11 streams."""
    flags, _records = reader.varint(), reader.varint()
    require(flags < 2**14, "the layout's flags")
    *streams, coded = (read_stream(reader) if flags >> 2 + k & 1 else b"" for k in range(12))
    if coded:
        widths, repeats, fillers = zip(*rows_of(coded), strict=True)
        columns = widths, repeats, map(len, fillers)
        streams[:4] = *(b"".join(map(varint, column)) for column in columns), b"".join(fillers)
    return flags & 3, streams


def file_of(text, encoding, odd_byte):
    if encoding == 3:
        text, encoding = unflattened(text)
    if encoding:
        text = text.decode("utf-8", "surrogatepass").encode(CODECS[encoding], "surrogatepass")
    return text + odd_byte


class Layout:
    """Damage that gets past the CRC is left for the digest to find."""

    def __init__(self, side, runs=b"", mask=b""):
        reader = Reader(side)
        self.encoding, streams = read_layout(reader)
        reader.finish()
        for piece, own in ((runs, slice(5, 9)), (mask, slice(4, 5))):
            if piece:
                reader = Reader(piece)
                encoding, more = read_layout(reader)
                reader.finish()
                require(not encoding and not any(streams[own]), "a stream in the wrong piece")
                require(b"".join(more) == b"".join(more[own]), "a stream in the wrong piece")
                streams[own] = more[own]
        self.rows = list(zip(*map(numbers, streams[:3]), strict=True))
        self.case, self.uracil = map(numbers, streams[4:6])
        self.runs = list(zip(*map(numbers, streams[6:8]), streams[8], strict=True))
        self.filler, self.preamble, self.odd_byte = streams[3], streams[9], streams[10]

    def symbols(self, bases):
        letters = Reader(bytes(b"ACGT"[base] for base in bases))
        pieces = [letters.take(skip) + bytes([run]) * length for skip, length, run in self.runs]
        return b"".join(pieces) + letters.take(letters.left())

    def base_positions(self, count):
        return np.flatnonzero(np.frombuffer(self.symbols([0] * count), np.uint8) == ord("A"))

    def restore(self, bases):
        symbols = switched(self.symbols(bases), self.uracil, lambda part: part.replace(b"T", b"U"))
        symbols, fillers = Reader(switched(symbols, self.case, bytes.lower)), Reader(self.filler)
        lines = [self.preamble]
        for width, repeats, filler_size in self.rows:
            filler = fillers.take(filler_size)
            lines += [symbols.take(width) + filler for _ in range(repeats)]
        symbols.finish()
        fillers.finish()
        return file_of(b"".join(lines), self.encoding, self.odd_byte)
