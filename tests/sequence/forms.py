"""One small genome, written in the ways that people really write genomes."""

import codecs
import itertools
import random
import re

import numpy as np

from gpucomp.sequence import Layout, parse


def random_bases(count, seed=0):
    return bytes(random.Random(seed).choices(b"ACGT", k=count))


def wrap(sequence, width=60):
    return b"".join(sequence[i : i + width] + b"\n" for i in range(0, len(sequence), width))


def fasta(records, lines=wrap):
    return b"".join(b">" + name + b"\n" + lines(sequence) for name, sequence in records)


def cut(data, size):
    return [data[i : i + size] for i in range(0, len(data), size)]


def letters(words, count):
    codes = (words[:, None] >> 2 * np.arange(16, dtype=np.uint32) & 3).ravel()
    assert len(words) == -(-count // 16)
    assert not codes[count:].any()
    return np.frombuffer(b"ACGT", np.uint8)[codes[:count]].tobytes()


def summary(bases):
    """Everything in a Bases but the number of records, in a form that == compares."""
    gaps = list(zip(bases.gap_starts.tolist(), bases.gap_lengths.tolist(), strict=True))
    return letters(bases.words, bases.count), bases.positions, gaps


def expected_summary(symbols):
    """What `summary` should give for these sequence positions."""
    symbols = symbols.upper().replace(b"U", b"T")
    gaps = [(gap.start(), len(gap[0])) for gap in re.finditer(rb"[^ACGT]+", symbols)]
    return re.sub(rb"[^ACGT]", b"", symbols), len(symbols), gaps


def round_trip(data, backend, chunks=None):
    """Parse, check that the side stream restores the data, and return the bases and the stream."""
    bases, side = parse([data] if chunks is None else chunks, backend)
    layout = Layout(side, len(data), bases.count)
    assert b"".join(layout.restore(bases.words, backend)) == data
    assert (layout.positions, layout.records) == (bases.positions, bases.records)
    assert np.array_equal(layout.gap_starts, bases.gap_starts)
    assert np.array_equal(layout.gap_lengths, bases.gap_lengths)
    return bases, side


RECORDS = [
    (b"chromosome", random_bases(9000, 1) + b"N" * 500 + random_bases(9000, 2) + b"RY-.*N"),
    (b"plasmid", b"NN" + random_bases(2047, 3)),
]
SYMBOLS = b"".join(sequence for _, sequence in RECORDS)
CLEAN = fasta(RECORDS)


def _lines(change):
    return fasta(RECORDS, lambda sequence: wrap(change(sequence)))


def _named(*names):
    return fasta(zip(names, (sequence for _, sequence in RECORDS), strict=True))


def _pieces(sequence, shortest, longest):
    rng = random.Random(4)
    while sequence:
        size = rng.randint(shortest, longest)
        yield sequence[:size]
        sequence = sequence[size:]


def _soft_masked(sequence):
    cases = itertools.cycle([bytes.upper, bytes.lower])
    return b"".join(next(cases)(piece) for piece in _pieces(sequence, 1, 600))


def _uneven(sequence):
    return b"".join(piece + b"\n" for piece in _pieces(sequence, 50, 81))


def _numbered(sequence):
    rows = enumerate(cut(sequence, 60))
    return b"".join(b"%9d %b\n" % (60 * i + 1, b" ".join(cut(row, 10))) for i, row in rows)


def _some_line_ends(*ends):
    rng = random.Random(5)
    return re.sub(rb"\n", lambda _: rng.choice(ends), CLEAN)


_WINDOWS_TEXT = _named("Stämme 株 🧬".encode(), b"b").replace(b"\n", b"\r\n").decode()
_PROSE = b"Assembly of strain 7, contigs > 2 kb.\n-----\nData\n\n"

# Each form, and the most bytes that its side stream may take beyond the clean file's. Random line
# ends, widths and masks are information, at about a byte for each choice.
FORMS = {
    "clean": (CLEAN, 0),
    "CRLF": (CLEAN.replace(b"\n", b"\r\n"), 8),
    "lone CR": (CLEAN.replace(b"\n", b"\r"), 0),
    "mixed line ends": (_some_line_ends(b"\n", b"\r\n", b"\r"), 400),
    "no final newline": (CLEAN[:-1], 0),
    "blank lines": (b"\n\n" + _some_line_ends(*[b"\n"] * 30, b"\n\n") + b"\n\n", 170),
    "double spaced": (CLEAN.replace(b"\n", b"\n\n"), 8),
    "trailing spaces": (CLEAN.replace(b"\n", b" \t \n"), 24),
    "indented": (b"  " + CLEAN.replace(b"\n", b"\n  "), 20),
    "uneven wrapping": (fasta(RECORDS, _uneven), 350),
    "one line": (fasta(RECORDS, lambda sequence: sequence + b"\n"), 0),
    "one base a line": (fasta(RECORDS, lambda sequence: wrap(sequence, 1)), 4),
    "numbered groups of ten": (fasta(RECORDS, _numbered), 900),
    "UTF-8 BOM": (codecs.BOM_UTF8 + CLEAN, 3),
    "BOM from cat": (CLEAN.replace(b">", codecs.BOM_UTF8 + b">"), 6),
    "cat without a newline": (CLEAN.replace(b"\n>", b">"), 0),
    "Ctrl-Z": (CLEAN + b"\x1a", 1),
    "UTF-16 LE": (codecs.BOM_UTF16_LE + _WINDOWS_TEXT.encode("utf-16-le"), 16),
    "UTF-16 BE": (codecs.BOM_UTF16_BE + _WINDOWS_TEXT.encode("utf-16-be"), 16),
    "UTF-16 LE, no BOM": (_WINDOWS_TEXT.encode("utf-16-le"), 16),
    "UTF-16 BE, no BOM": (_WINDOWS_TEXT.encode("utf-16-be"), 16),
    "UTF-16 with a stray byte": (_WINDOWS_TEXT.encode("utf-16") + b"\n", 20),
    "text first": (_PROSE + CLEAN, len(_PROSE) + 2),
    "a word first": (b"Data\n" + CLEAN, 7),
    "much text first": (_PROSE * 500 + CLEAN, len(_PROSE) + 30),
    "text first in UTF-16": ((_PROSE + CLEAN).decode().encode("utf-16"), len(_PROSE) + 5),
    "comments first": (b";A cat > a tag\n;\n" + CLEAN, 17),
    "comments inside": (CLEAN.replace(b"plasmid\n", b"plasmid\n;gat\n"), 5),
    "bare sequence": (wrap(SYMBOLS), 0),
    "bare sequence under a title": (b"Genome of strain 7\n" + wrap(SYMBOLS), 0),
    "first header lost": (CLEAN[CLEAN.index(b"\n") + 1 :], 0),
    "bare >": (_named(b"", b""), 0),
    "empty records": (b">a\n>b\n" + CLEAN + b">c\n\n>d", 12),
    "duplicate names": (_named(b"same", b"same"), 0),
    "tabs and Latin-1": (_named(b"a\tb>c;d", "Köln\x85\x0c".encode("latin-1")), 0),
    "very long header": (_named(b"long words " * 30000, b"b"), 80),
    "lower case": (_lines(bytes.lower), 2),
    "soft masking": (_lines(_soft_masked), 140),
    "RNA": (_lines(lambda sequence: sequence.replace(b"T", b"U")), 2),
    "soft-masked RNA": (_lines(lambda sequence: _soft_masked(sequence.replace(b"T", b"U"))), 142),
}
