"""Reading a reference and restoring a file (docs/format-sequence.md)."""

import itertools
import re

import numpy as np

from tests.second_decoder.wire import Reader, require, unzstd

CODECS = {1: "utf-16-le", 2: "utf-16-be"}
NOTE = re.compile(rb"[>;][^\r\n]*")
NOT_A_BASE = 4
CODES = np.full(256, NOT_A_BASE)
CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


def text_of(data):
    head = data[:1024]
    lead = head[1::2].count(0) - head[::2].count(0)
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        codec = CODECS[1 if data[0] == 0xFF else 2]
    elif 4 * abs(lead) > len(head):
        codec = CODECS[1 if lead > 0 else 2]
    else:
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


class Layout:
    """Damage that gets past the CRC is left for the digest to find."""

    def __init__(self, side):
        reader = Reader(side)
        flags, _records = reader.varint(), reader.varint()
        require(flags < 2**13 and flags & 3 != 3, "the layout's flags")
        streams = [read_stream(reader) if flags >> 2 + k & 1 else b"" for k in range(11)]
        reader.finish()
        self.codec = CODECS.get(flags & 3)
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
        text = b"".join(lines)
        if self.codec:
            text = text.decode("utf-8", "surrogatepass").encode(self.codec, "surrogatepass")
        return text + self.odd_byte
