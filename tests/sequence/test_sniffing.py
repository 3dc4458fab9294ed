"""Naming what is not DNA."""

import gzip
import io
import itertools
import random
import tarfile
import zipfile

import pytest

from gpucomp.archive.container import MAGIC
from gpucomp.sequence import sniff
from tests.sequence.forms import CLEAN, random_bases, wrap

DNA = random_bases(3000)
PROTEIN = b"MKTAYIAKQRQISFVKSHFSRQLEERLGLIEVQAPILSRVGDGTQDNLSGAEKAVQVKVKALPDAQFEVV"


def tar_file():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("a.fa")
        member.size = len(CLEAN)
        archive.addfile(member, io.BytesIO(CLEAN))
    return file.getvalue()


def zip_file():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.fa", CLEAN)
    return file.getvalue()


GENBANK = b"LOCUS       X 3000 bp    DNA\nORIGIN\n        1 " + DNA.lower() + b"\n//\n"
OTHERS = [
    ("an empty file", b""),
    ("protein sequence", GENBANK.replace(DNA.lower(), PROTEIN)),
    ("a FASTQ file", b"@read 1\r\nACGT\r\n+\r\n>III\r\n"),
    ("a FASTQ file", b"@long\n" + DNA + b"\n+\n" + b"I" * len(DNA)),
    ("a SAM file", b"@HD\tVN:1.6\n@SQ\tSN:a\tLN:9\n"),
    ("a SAM file", b"r1\t0\tchr1\t7\t30\t4M\t*\t0\t0\tACGT\tIIII\n"),
    ("a BAM file", b"BAM\1\0\0\0\0"),
    ("a VCF file", b"##fileformat=VCFv4.2\n"),
    ("a GFF file", b"#!build 1\n" * 200 + b"chr1\tsrc\tgene\t1\t90\t.\t+\t.\tID=a\n"),
    ("a GFA file", b"S\t1\t" + DNA + b"\n"),
    ("a 2bit file", (0x1A412743).to_bytes(4, "little") + bytes(12)),
    ("a .gpz archive", MAGIC + bytes(20)),
    ("a tar file", tar_file()),
    ("a zip file", zip_file()),
    ("an RTF document", b"{\\rtf1\\ansi\n" + CLEAN),
    ("an HTML or XML page", b"<!DOCTYPE html>\n<title>404</title>"),
    ("UTF-32 text", CLEAN.decode().encode("utf-32")),
    ("gzip data that was compressed a second time", gzip.compress(CLEAN, mtime=0)),
    ("protein sequence", b">p\n" + PROTEIN + b"*\n"),
    ("protein sequence", b">p\n" + wrap(b"-" * 900 + PROTEIN)),
    ("protein sequence", b">" + b"long " * 2000 + b"\n" + PROTEIN),
    ("not DNA sequence", b"Call me when the run is over.\n" * 200),
    ("not DNA sequence", b"> a quotation\nand what we made of it, in the end.\n"),
    ("not DNA sequence", b"1,2.5,-3\n" * 500),
    ("not DNA sequence", b">qualities\n" + b"40 38 12 " * 500),
    ("not DNA sequence", b" \n\n"),
    ("not DNA sequence", bytes(5000)),
    ("not DNA sequence", b">" + random.Random(1).randbytes(5000)),
]


@pytest.mark.parametrize(("kind", "data"), OTHERS, ids=[kind for kind, _ in OTHERS])
def test_other_content_is_named(kind, data):
    assert sniff(iter([data]))[0] == kind


@pytest.mark.parametrize(
    "data", [b">", b">a\n", b"A", b"N" * 99, b">a\nRYKMSWBDHVN\n", b">a\n---\n", b">a\nAC1GT\x1a"]
)
def test_odd_sequence_is_still_dna(data):
    assert sniff(iter([data]))[0] is None


FLAT_FILES = [
    GENBANK,
    ("\r\n" + GENBANK.decode()).encode("utf-16"),
    b"ID   X; SV 1; linear; DNA\nSQ   Sequence\n     " + DNA + b"\n//\n",
    b"##gff-version 3\n##FASTA\n" + CLEAN,
    b"#!build 1\nchr1\tsrc\tgene\t1\t90\t.\t+\t.\tID=a\n",
]


@pytest.mark.parametrize("data", FLAT_FILES, ids=len)
def test_flat_files_are_dna(data):
    assert sniff(iter([data]))[0] is None


@pytest.mark.parametrize("note", [b"LOCUS of interest", b"ID   sample 5"])
def test_a_note_that_starts_like_another_format_is_still_a_note(note):
    assert sniff(iter([note + b"\n" + CLEAN]))[0] is None


@pytest.mark.parametrize(("first", "kind"), [(b">", None), (b"", "not DNA sequence")])
def test_only_a_bounded_start_is_read(first, kind):
    endless = itertools.chain([first], itertools.repeat(b"words without end " * 1000))
    assert sniff(endless)[0] == kind
