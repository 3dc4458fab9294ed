"""Telling DNA from everything else, and naming what else it is."""

import codecs
import re
from collections.abc import Iterator

from gpucomp.files import compression
from gpucomp.sequence import flat_files, opening
from gpucomp.sequence.streams import POSITION_BYTES

_WINDOWS = (2**10, 2**18, 2**22)  # the larger ones serve when the smaller show too little
_ENOUGH_SYMBOLS = 512
_STRAY_BYTES = 8
_PRINTABLE = bytes(range(0x20, 0x7F))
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
        start, chunks = opening.peek(chunks, window)
        kind, is_sure = _judge(start)
        if is_sure or len(start) < window:
            break
    return kind, chunks


def _judge(start: bytes) -> tuple[str | None, bool]:
    """What content with this start is, and whether seeing more could not change that."""
    if not start:
        return "an empty file", True
    encoding, chunks = opening.detect_encoding([start])
    text = b"".join(opening.to_text(chunks, encoding, bytearray()))
    trimmed = text.removeprefix(codecs.BOM_UTF8).lstrip()
    if not trimmed.startswith(b">") and (name := _named_format(start, trimmed)):
        return name, True
    if encoding is opening.Encoding.FLAT_FILE:  # annotation alone counts too
        symbols = opening.symbols_of(text)[:_ENOUGH_SYMBOLS]
        return None if opening.are_nucleotides(symbols) else PROTEIN, len(
            symbols
        ) == _ENOUGH_SYMBOLS

    preamble, _ = opening.split_preamble(iter([text]))
    body = text[len(preamble) :].removeprefix(codecs.BOM_UTF8).lstrip()
    has_header = body.startswith((b">", b";"))
    # What is left outside the notes: symbols, white space, other text, and bytes that are no text.
    outside = opening.NOTE.sub(b"", body)
    symbols = outside.translate(None, opening.FILLER_BYTES)
    other = outside.translate(None, POSITION_BYTES + b" \t\n\v\f\r")
    binary = other.translate(None, _PRINTABLE)
    has_enough = len(symbols) >= _ENOUGH_SYMBOLS

    if len(binary) > _STRAY_BYTES + len(symbols) // 16:
        return NOT_DNA, len(binary) >= _ENOUGH_SYMBOLS
    # Empty records have no letters, but neither has a table of numbers.
    is_mostly_letters = len(other) < len(symbols) + (_STRAY_BYTES if has_header else 0)
    if is_mostly_letters and opening.are_nucleotides(symbols):
        return None, has_enough
    if body.startswith(b">") and len(other) + outside.count(b" ") <= len(symbols) // 8:
        return PROTEIN, has_enough
    return NOT_DNA, False  # though this may yet turn out to be a preamble


def _named_format(start: bytes, text: bytes) -> str | None:
    if codec := compression.recognise(start):
        return f"{codec.name} data that was compressed a second time"
    for formats, content in ((_BINARY_FORMATS, start), (_TEXT_FORMATS, text)):
        for name, pattern in formats.items():
            if re.match(pattern, content):
                return name
    return None
