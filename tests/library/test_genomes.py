"""References in the forms that people download."""

import gzip
import io
import lzma
import random
import struct
import subprocess
import sys
import tarfile
import zipfile
from dataclasses import replace

import pytest

import gpucomp
from gpucomp.archive.container import unpack
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError
from gpucomp.library.genomes import NotSequenceError, read_genome
from gpucomp.sequence import two_bit as two_bit_reader
from tests.files.test_reading import bgzip
from tests.sequence.flat_forms import FASTA, FLAT_FORMS, RECORDS, embl, genbank, gff, two_bit
from tests.sequence.forms import fasta, random_bases, summary


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as bundle:
        for name, content in members.items():
            bundle.writestr(name, content)
    return file.getvalue()


def tarred(members, form=tarfile.PAX_FORMAT):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w", format=form) as bundle:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            bundle.addfile(entry, io.BytesIO(content))
    return file.getvalue()


GENES = fasta([(b"gene", random_bases(300, 9))])
PROTEIN = b">p\n" + b"MKTAYIAKQRQISFVKSHFSRQLEERLGLIEVQ\n" * 3
ANNOTATION = gff([], directive=b"")
MASKED = [(name, bases[:50] + bases[50:90].lower() + bases[90:]) for name, bases in RECORDS]
DATASET = {
    "README.md": b"# NCBI Datasets\n\nThis zip archive contains a data package.\n",
    "data/GCF_1.1/cds_from_genomic.fna": GENES,
    "data/GCF_1.1/genomic.gbff": genbank(),
    "data/GCF_1.1/genomic.gff": ANNOTATION,
    "data/GCF_1.1/GCF_1.1_ASM1v1_genomic.fna": FASTA,
    "data/GCF_1.1/protein.faa": PROTEIN,
    "data/GCF_1.1/rna.fna": GENES,
    "__MACOSX/data/._genomic.fna": GENES,
    "data/.old.fa": GENES,
}
SEVERAL = {
    "./" + "long/" * 30 + "1.fa.gz": gzip.compress(fasta(RECORDS[:1]).rstrip()),
    "./2.fa": fasta(RECORDS[1:2]).decode().encode("utf-16"),
    "./3.fa.xz": lzma.compress(fasta(RECORDS[2:]), preset=0),
}
FORMS = FLAT_FORMS | {
    **{f"2bit {o} {v}": two_bit(MASKED, o, v) for o in "<>" for v in (0, 1)},
    "2bit in gzip": gzip.compress(two_bit()),
    "zip": zipped(DATASET),
    "zip reversed": zipped(dict(reversed(DATASET.items())), zipfile.ZIP_BZIP2),
    "zip in gzip": gzip.compress(zipped(DATASET, zipfile.ZIP_STORED)),
    "zip of several": zipped(SEVERAL),
    "zip of flat files": zipped({"a.ffn": GENES, "a.gff": gff(), "a.gbk": genbank()}),
    "zip of only genes": zipped({"gene.fna": FASTA}),
    "zip of a tar": zipped({"a.tgz": gzip.compress(tarred(DATASET))}),
    "tar": tarred(DATASET),
    "tar of several": gzip.compress(tarred(SEVERAL, tarfile.GNU_FORMAT)) + bytes(700),
}


@pytest.fixture
def read(cpu):
    return lambda source: summary(read_genome(source, Runtime(cpu)))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_bases_of_its_fasta(form, read, tmp_path):
    (path := tmp_path / "genome").write_bytes(FORMS[form])
    assert read(path) == read(FORMS[form]) == read(FASTA)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("held", [FASTA, genbank(), two_bit(), zipped(DATASET)], ids=len)
def test_a_complete_archive_is_a_reference(held, read):
    assert read(gpucomp.compress(held)) == read(FASTA)


def test_two_bit_across_chunks(read, monkeypatch):
    monkeypatch.setattr(two_bit_reader, "CHUNK_BYTES", 8)
    assert read(two_bit()) == read(FASTA)


SAMPLE = FASTA.replace(RECORDS[0][1][:20], b"A" * 20)


@pytest.mark.parametrize("form", ["EMBL", "2bit > 1", "zip"])
def test_a_form_works_wherever_a_reference_does(form, tmp_path):
    reference = FORMS[form]
    archive = gpucomp.compress(SAMPLE, like=reference, verify=reference)
    assert archive == gpucomp.compress(SAMPLE, like=FASTA)
    (tmp_path / "genome").write_bytes(reference)
    (tmp_path / "sample.gpz").write_bytes(archive)
    (tmp_path / "genes.gff").write_bytes(ANNOTATION)
    assert gpucomp.compress(SAMPLE, like=tmp_path, format=1) == gpucomp.compress(
        SAMPLE, like=FASTA, format=1
    )
    named = gpucomp.compress(SAMPLE, like=tmp_path)
    assert unpack(named, "named").parity == unpack(archive, "unnamed").parity
    assert gpucomp.info(named).like == (replace(gpucomp.info(archive).like[0], name="genome"),)
    assert gpucomp.decompress(archive, tmp_path) == SAMPLE
    proved = gpucomp.compress(SAMPLE, scheme="hamming", distance="1%")
    assert gpucomp.decompress(proved, reference) == SAMPLE


def test_a_zip_through_a_pipe(tmp_path):
    (path := tmp_path / "a.gpz").write_bytes(gpucomp.compress(SAMPLE, like=FASTA))
    command = [sys.executable, "-m", "gpucomp", "decompress", path, "--ref", "-", "-o", "-"]
    assert subprocess.run(command, input=FORMS["zip"], capture_output=True).stdout == SAMPLE


def test_bgzf_without_its_end_warns(cpu, read):
    told = []
    genome = read_genome(bgzip(FASTA)[:-28], Runtime(cpu, notify=told.append))
    assert summary(genome) == read(FASTA)
    assert len(told) == 1
    assert "end block" in told[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ANNOTATION, "GFF annotation without sequence"),
        (genbank([(b"NW_9.1", b"")]), "GenBank annotation without sequence"),
        (embl([(b"NW_9.1", b"")]), "EMBL annotation without sequence"),
        (zipped({"\x1b.gff": ANNOTATION}), r"\\x1b.gff in .* annotation without sequence"),
        (tarred({"protein.faa": PROTEIN}), "a tar file with no genome"),
        (genbank([(b"NP_1.1", PROTEIN[3:36])]), "protein"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_genome_is_told_so(data, cause, read):
    with pytest.raises(NotSequenceError, match=cause):
        read(data)


def test_an_archive_that_needs_a_reference_is_told_so(read):
    with pytest.raises(NotSequenceError, match="itself needs a reference"):
        read(gpucomp.compress(SAMPLE, like=FASTA))


WHOLE_MEMBERS = tarred({"a.fa": FASTA}).rstrip(b"\0")
CUT = {
    "GenBank in a sequence": genbank()[:2000],
    "GenBank at a line end": genbank()[:-3],
    "GenBank in annotation": genbank() + genbank()[:100],
    "GenBank in a keyword": genbank() + b"LOC",
    "EMBL": embl()[:-3],
    "GFF3": gff()[:-3],
    "2bit": two_bit()[:-1],
    "2bit with too many records": two_bit()[:8] + b"\xff" * 4 + two_bit()[12:],
    "zip": zipped(DATASET)[:-30],
    "tar in a member": tarred(DATASET)[:3000],
    "tar between members": WHOLE_MEMBERS + bytes(-len(WHOLE_MEMBERS) % 512),
    "tar in its gzip": gzip.compress(tarred(DATASET))[:-4],
    "a member": zipped({"a.fa.gz": gzip.compress(FASTA)[:-9]}),
}


@pytest.mark.parametrize("form", CUT)
def test_truncation_is_an_error(form, read):
    with pytest.raises(DataError, match="truncated"):
        read(CUT[form])


def test_two_bit_records_cannot_share_their_bases(read):
    record = two_bit(RECORDS[:1])[16 + 11 :]
    index = (b"\1a" + struct.pack("<I", 16 + 6 * 9)) * 9
    with pytest.raises(DataError, match="overlap"):
        read(struct.pack("<4I", 0x1A412743, 0, 9, 0) + index + record)


def test_a_damaged_tar_header_is_not_the_end(read):
    with pytest.raises(DataError, match="damaged"):
        read(tarred({"a.fa": FASTA, "b.fa": GENES}).replace(b"b.fa", b"c.fa"))


def test_nesting_is_bounded(read):
    data = FASTA
    for _ in range(5):
        data = zipped({"again.zip": data})
    with pytest.raises(DataError, match="times over"):
        read(data)


@pytest.mark.parametrize("form", ["2bit < 0", "2bit > 1", "zip of several", "tar"])
def test_damage_gives_a_short_error_or_bases(form, read):
    rng, refused = random.Random(1), 0
    for _ in range(80):
        data = bytearray(FORMS[form])
        data[rng.randrange(-100, 100)] = rng.randrange(256)
        try:
            read(bytes(data))
        except DataError as error:
            assert len(str(error).splitlines()) <= 2
            refused += 1
    assert refused
