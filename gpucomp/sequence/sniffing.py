"""What the start of a file says: whether it is DNA or what else, and where its sequence begins."""

import codecs
import re
from collections.abc import Iterator

from gpucomp.files import compression
from gpucomp.sequence import flat_files
from gpucomp.sequence.encoding import Text, peek
from gpucomp.sequence.side_stream import NOTE, POSITION_BYTES

PREAMBLE_WINDOW = 2**16
_WINDOWS = (2**10, 2**18, 2**22)  # the larger ones serve when the smaller show too little
_ENOUGH_SYMBOLS = 512
_STRAY_BYTES = 8
_PRINTABLE = bytes(range(0x20, 0x7F))
_FILLER_BYTES = bytes(set(range(256)) - set(POSITION_BYTES))
_NO_LETTERS = b"-.*?"
_FEWEST_LETTERS = 10
_HEADER_LINE = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|[\r\n])[ \t]*>")
_LINE = re.compile(rb"[^\r\n]+")

NOT_DNA = "not DNA sequence"
PROTEIN = "protein sequence"

# What is not sequence as it stands, but may hold a reference.
GPZ = "a .gpz archive"
TWO_BIT = "a 2bit file"
ZIP = "a zip file"
TAR = "a tar file"

# Regular expressions for the start of the content.
_BINARY_FORMATS = {
    GPZ: rb"\x89GPZ",
    "a BAM file": rb"BAM\x01",
    "a CRAM file": rb"CRAM[\x01-\x04]",
    "a BCF file": rb"BCF[\x02\x04]",
    TWO_BIT: rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43",
    "an SRA file": rb"NCBI\.sra",
    "an ABI trace": rb"ABIF\x00",
    ZIP: rb"PK\x03\x04",
    TAR: rb"(?s:.{257})ustar[\x00 ]",
    "UTF-32 text": rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff",
    "a PDF file": rb"%PDF-",
    "a Word or Excel file": rb"\xd0\xcf\x11\xe0",
}
_TEXT_FORMATS = {
    "a SAM file": rb"@(HD|SQ|RG|PG|CO)\t|[^\t\r\n]+\t\d+\t\S+\t\d+\t\d+\t[*\d]\S*\t\S+\t\d+\t",
    "a FASTQ file": rb"@[^\r\n]*+[\r\n]++([A-Za-z.*-]*+[\r\n]++)*+(\+|[A-Za-z.*-]*+\Z)",
    "a VCF file": rb"##fileformat=VCF",
    "a GFF file": flat_files.SIGNATURES[flat_files.Dialect.GFF],  # after a long run of comments
    "a GFA file": rb"H\tVN:Z:|S\t\S+\t[A-Za-z*]",
    "a Clustal alignment": rb"CLUSTAL",
    "a Stockholm alignment": rb"# STOCKHOLM",
    "a MAF alignment": rb"##maf",
    "a NEXUS file": rb"(?i:#NEXUS)",
    "an RTF document": rb"\{\\rtf",
    "an HTML or XML page": rb"(?i:<!doctype|<html|<\?xml)",
    "a Git LFS pointer": rb"version https://git-lfs",
}


def sniff(chunks: Iterator[bytes]) -> tuple[str | None, Iterator[bytes]]:
    """None for DNA or RNA (FASTA, bare or a flat file), else what it is. Also all the chunks."""
    for window in _WINDOWS:
        start, chunks = peek(chunks, window)
        kind, is_sure = _judge(start)
        if is_sure or len(start) < window:
            break
    return kind, chunks


def _judge(start: bytes) -> tuple[str | None, bool]:
    """What content with this start is, and whether seeing more could not change that."""
    if not start:
        return "an empty file", True
    opened = Text([start])
    text = b"".join(opened.chunks)
    trimmed = text.removeprefix(codecs.BOM_UTF8).lstrip()
    if not trimmed.startswith(b">") and (name := _named_format(start, trimmed)):
        return name, True
    if opened.dialect:  # annotation alone counts too
        symbols = _symbols_of(text)[:_ENOUGH_SYMBOLS]
        return None if _are_nucleotides(symbols) else PROTEIN, len(symbols) == _ENOUGH_SYMBOLS

    body = text[preamble_size(text[:PREAMBLE_WINDOW]) :].removeprefix(codecs.BOM_UTF8).lstrip()
    has_header = body.startswith((b">", b";"))
    # What is left outside the notes: symbols, white space, other text, and bytes that are no text.
    outside = NOTE.sub(b"", body)
    symbols = outside.translate(None, _FILLER_BYTES)
    other = outside.translate(None, POSITION_BYTES + b" \t\n\v\f\r")
    binary = other.translate(None, _PRINTABLE)
    has_enough = len(symbols) >= _ENOUGH_SYMBOLS

    if len(binary) > _STRAY_BYTES + len(symbols) // 16:
        return NOT_DNA, len(binary) >= _ENOUGH_SYMBOLS
    # Empty records have no letters, but neither has a table of numbers.
    is_mostly_letters = len(other) < len(symbols) + (_STRAY_BYTES if has_header else 0)
    if is_mostly_letters and _are_nucleotides(symbols):
        return None, has_enough
    if body.startswith(b">") and len(other) + outside.count(b" ") <= len(symbols) // 8:
        return PROTEIN, has_enough
    return NOT_DNA, False  # though this may yet turn out to be a preamble


def _named_format(start: bytes, text: bytes) -> str | None:
    if packing := compression.packing_of(start):
        return f"{packing} data that was compressed a second time"
    for formats, content in ((_BINARY_FORMATS, start), (_TEXT_FORMATS, text)):
        for name, pattern in formats.items():
            if re.match(pattern, content):
                return name
    return None


def _symbols_of(text: bytes) -> bytes:
    """The sequence positions of a text."""
    return NOTE.sub(b"", text).translate(None, _FILLER_BYTES)


def _are_nucleotides(symbols: bytes) -> bool:
    """Whether symbols read as DNA or RNA, rather than as protein or prose.

    In those, about a third of the letters are no IUPAC code, and under half are A, C, G, T, U or N.
    DNA may have a few stray letters, and any number of codes if it has no stray ones.
    """
    letters = symbols.translate(None, _NO_LETTERS)
    uncommon = letters.translate(None, b"ACGTUNXacgtunx")
    stray = uncommon.translate(None, b"RYSWKMBDHVryswkmbdhv")
    return not stray or (len(stray) <= len(letters) / 16 and len(uncommon) <= len(letters) / 4)


def preamble_size(start: bytes) -> int:
    """Of the free text before the sequence, whose letters would otherwise count as bases.

    It runs to the first header or, in bare sequence, to the first line that reads as sequence.
    """
    if header := _HEADER_LINE.search(start):
        size = header.end() - 1
        if _is_sequence(start[:size]):  # a record that has lost its header
            return 0
    else:
        size = next((line.start() for line in _LINE.finditer(start) if _is_sequence(line[0])), 0)
        if _are_nucleotides(_symbols_of(start[:size])):  # short lines, or gaps in an alignment
            return 0
    return size if _symbols_of(start[:size]) else 0


def _is_sequence(text: bytes) -> bool:
    """A short word or a rule of dashes is not enough."""
    letters = _symbols_of(text).translate(None, _NO_LETTERS)
    return len(letters) >= _FEWEST_LETTERS and _are_nucleotides(letters)
