"""Telling DNA from everything else, and naming what else it is."""

import re
from collections.abc import Iterator

from gpucomp.files import compression
from gpucomp.sequence import opening

_WINDOWS = (2**12, 2**18, 2**22)  # the larger ones serve when the smaller show too little
_ENOUGH_SYMBOLS = 1024
_TEXT_BYTES = bytes(range(0x20, 0x7F)) + b"\t\n\v\f\r"

# Regular expressions for the start of the content.
_BINARY_FORMATS = {
    "a .gpz archive": rb"\x89GPZ",
    "a BAM file": rb"BAM\x01",
    "a CRAM file": rb"CRAM[\x01-\x04]",
    "a BCF file": rb"BCF[\x02\x04]",
    "a 2bit file": rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43",
    "an SRA file": rb"NCBI\.sra",
    "an ABI trace": rb"ABIF\x00",
    "a zip file": rb"PK\x03\x04",
    "a tar file": rb"(?s:.{257})ustar[\x00 ]",
    "a PDF file": rb"%PDF-",
    "a Word or Excel file": rb"\xd0\xcf\x11\xe0",
}
_TEXT_FORMATS = {
    "a GenBank file": rb"LOCUS\s|\S+ +Genetic Sequence Data Bank",
    "an EMBL file": rb"ID   \S",
    "a SAM file": rb"@(HD|SQ|RG|PG|CO)\t|[^\t\r\n]+\t\d+\t\S+\t\d+\t\d+\t[*\d]\S*\t\S+\t\d+\t",
    "a FASTQ file": rb"@[^\r\n]*[\r\n]+([A-Za-z.*-]*+[\r\n]++)*+(\+|[A-Za-z.*-]*+\Z)",
    "a VCF file": rb"##fileformat=VCF",
    "a GFF file": rb"##gff-version|(#.*\n)*+([^\t\n]+\t){3}\d+\t\d+\t\S+\t[-+.?]\t",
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
    """None for DNA or RNA, as FASTA or bare; else a phrase for what it is. Also all the chunks."""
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
    trimmed = text.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not trimmed.startswith(b">") and (name := _named_format(start, trimmed)):
        return name, True

    preamble, _ = opening.split_preamble(iter([text]))
    body = text[len(preamble) :]
    symbols = opening.symbols_of(body)
    unprintable = opening.NOTE.sub(b"", body).translate(None, _TEXT_BYTES)
    has_header = body.removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b">", b";"))
    # Free text may yet turn out to be a preamble.
    is_sure = len(symbols) >= _ENOUGH_SYMBOLS and has_header
    if len(unprintable) > 8 + len(symbols) // 16:
        return "not DNA sequence", len(unprintable) >= _ENOUGH_SYMBOLS
    if not opening.are_nucleotides(symbols):
        return "protein sequence" if has_header else "not DNA sequence", is_sure
    # Bare sequence is mostly letters, unlike a table of numbers.
    if has_header or 2 * len(symbols) > len(b"".join(body.split())) - len(unprintable):
        return None, len(symbols) >= _ENOUGH_SYMBOLS
    return "not DNA sequence", False


def _named_format(start: bytes, text: bytes) -> str | None:
    if codec := compression.recognise(start):
        return f"compressed twice, the inner time with {codec.name}"
    for formats, content in ((_BINARY_FORMATS, start), (_TEXT_FORMATS, text)):
        for name, pattern in formats.items():
            if re.match(pattern, content):
                return name
    return None
