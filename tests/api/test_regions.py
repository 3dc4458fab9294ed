"""Listing and extracting, against the real samtools."""

import random
import shutil
import subprocess
import weakref

import pytest

import gpucomp
from bench.simulate import fasta, random_bases
from gpucomp import DataError, Record, ReferenceMismatchError, UsageError
from gpucomp.jobs.regions import contents, excerpts
from gpucomp.sequence import framing
from tests.api.kinds import KINDS, SAMPLE, TEXT
from tests.sequence import flat_forms


def _genome():
    bases = random_bases(40_000, 5)
    bases[3000:9000] = ord("N")
    bases[12_000:12_003] = list(b"RY-")
    for start in range(0, len(bases), 700):
        bases[start : start + 250] |= 0x20
    names = ["x about", "empty", "y\tz", "x", "HLA:01:02", "y:1-5", "late", "late", "é}b", "copy"]
    sizes = [20_000, 0, 9000, 50, 3000, 70, 0, 120, 60]
    records = [bases[sum(sizes[:n]) :][:size] for n, size in enumerate(sizes)]
    return b"".join(
        b">%b\n" % name.encode()
        + b"".join(each[at : at + 70].tobytes() + b"\n" for at in range(0, len(each), 70))
        for name, each in zip(names, [*records, bases[9000:19_000]], strict=True)
    )


GENOME = _genome()
PROTEIN = b">p1 kinase\nMKVLEEFLIPQUTWxx*\nMKL\n>p2\nEEFFPPQQ\n"
LIMITS = "5 5- -9 0 0-5 0-0 0- - , 5-0 -0 1-60 1-61 1,000-1,2,00 1k-1.5K 1e3-2E+3 15e-1-9 .002M"
LIMITS += " 1-1g 20000 20001 19990-20010 30000-30001 1-5, 1-5k,x +3-+4 -1k5 1.9-3.9 1e-9 7-7"
REGIONS = ["x", "x:", "x: 2- 4", "{x}", "{x}:", "{y}:1-5", "{y:1-5}", "{y:1-5}:2-3", "y:1-5:2-3"]
REGIONS += ["HLA:01:02", "HLA:01:02:7-99", "late", "é}b:3", "{é}b}", "copy:9000"]
REGIONS += [f"x:{limits}" for limits in LIMITS.split()]


@pytest.fixture(autouse=True)
def small_frames(monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", 4096)
    monkeypatch.setattr(excerpts, "BATCH_LINES", 40)


@pytest.fixture
def faidx(tmp_path):
    if not shutil.which("samtools"):
        pytest.skip("samtools is not installed")

    def run(text, regions):
        (tmp_path / "a.fa").write_bytes(text)
        (tmp_path / "a.fa.fai").unlink(missing_ok=True)
        command = ["samtools", "faidx", "-n", "60", tmp_path / "a.fa", *regions]
        done = subprocess.run(command, capture_output=True, check=False)
        return None if done.returncode else done.stdout

    return run


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_regions_are_what_samtools_prints(faidx, version, line_end):
    text, rng = GENOME.replace(b"\n", line_end), random.Random(1)
    starts = [rng.randrange(1, 9000) for _ in range(200)]
    regions = REGIONS + [f"{rng.choice(['x', 'y', 'copy'])}:{at}-{at + at % 999}" for at in starts]
    archive, expected = gpucomp.compress(text, format=version), faidx(text, regions)
    assert gpucomp.extract(archive, regions) == expected
    upper = [line if line[:1] == b">" else line.upper() for line in expected.splitlines(True)]
    assert gpucomp.extract(archive, regions, uppercase=True) == b"".join(upper)


def test_what_samtools_refuses_is_refused(faidx):
    archive = gpucomp.compress(GENOME)
    for region in "z X z:1-5 y:1-5 x:5-4 x:5--3 x:-5-9 x:1-5x x:a x:k x:5-k {x {x}3 HLA".split():  # noqa: SIM905
        assert faidx(GENOME, [region]) is None
        with pytest.raises(UsageError):
            gpucomp.extract(archive, ["x", region])


def test_the_list_has_the_records_that_a_fai_leaves_out(faidx, tmp_path):
    faidx(GENOME, [])
    rows = [line.split("\t") for line in (tmp_path / "a.fa.fai").read_text().splitlines()]
    records = gpucomp.list_records(gpucomp.compress(GENOME))
    left_out = [records.pop(at) for at in (6, 3, 1)]
    assert left_out == [Record("late", 0), Record("x", 50), Record("empty", 0)]
    assert records == [Record(row[0], int(row[1])) for row in rows]


def test_odd_regions_get_a_few_remarks():
    said, archive = [], gpucomp.compress(GENOME)
    regions = ["y:1-9", "empty", "y:0-5", "y:8999-1e" + "9" * 5000, *["x:1-2"] * 20]
    assert gpucomp.extract(archive, regions, notify=said.append).count(b">") == 24
    for remark, words in zip(said, ["has 0", "start at 1", "cut short", "several"], strict=False):
        assert words in remark
    assert (len(said), said[-1][-2:]) == (11, "13")
    gpucomp.list_records(gpucomp.compress(SAMPLE + b"AC12GT\n"), notify=said.append)
    assert "digits" in said[-1]


@pytest.mark.parametrize(("region", "words"), [("a:3-8", "cut short"), ("a:6-8", "is empty")])
def test_a_range_that_fits_only_a_later_namesake_is_told_of_it(region, words):
    said = []
    gpucomp.extract(gpucomp.compress(b">a\nACGT\n>a\nACGTACGT\n"), region, notify=said.append)
    (remark,) = said
    assert "several records" in remark
    assert words in remark


@pytest.mark.parametrize("kind", ["complete", "planned", "like", "top-up", "hamming"])
def test_every_kind_of_archive(faidx, kind):
    archive, _, reference, earlier = KINDS[kind]()
    archive, top_ups = (earlier, archive) if earlier else (archive, None)
    assert [record.name for record in gpucomp.list_records(archive)] == ["one", "two"]
    regions = ["two", "one:690-1010"]
    assert gpucomp.extract(archive, regions, None, reference, top_ups=top_ups) == faidx(
        SAMPLE, regions
    )
    if reference:
        with pytest.raises(ReferenceMismatchError):
            gpucomp.extract(archive, regions)


@pytest.mark.parametrize("kind", ["stored", "bits", "top-up"])
def test_archives_with_no_records(kind):
    with pytest.raises(UsageError, match="no records"):
        gpucomp.list_records(KINDS[kind]().archive)


@pytest.mark.parametrize("form", [flat_forms.genbank, flat_forms.embl, flat_forms.gff])
def test_a_flat_file_has_the_records_of_its_fasta(form):
    said, flat, plain = [], gpucomp.compress(form()), gpucomp.compress(flat_forms.FASTA)
    records = gpucomp.list_records(flat, notify=said.append)
    assert (records, said) == (gpucomp.list_records(plain), [])
    regions = [f"{record.name}:3-99" for record in records]
    assert gpucomp.extract(flat, regions, uppercase=True) == gpucomp.extract(
        plain, regions, uppercase=True
    )


def test_stored_protein(faidx):
    archive = gpucomp.compress(PROTEIN)
    assert gpucomp.info(archive).scheme == "stored"
    assert gpucomp.list_records(archive) == [Record("p1", 20), Record("p2", 8)]
    assert gpucomp.extract(archive, ["p2", "p1:9"]) == faidx(PROTEIN, ["p2", "p1:9"])
    with pytest.raises(UsageError, match="no records"):
        gpucomp.list_records(gpucomp.compress(TEXT) * 2)


@pytest.mark.parametrize("shift", [-500, -4, 0, 1, 3, 5])
def test_concatenated_archives_are_their_joined_content(faidx, shift):
    cut = SAMPLE.index(b">two") + shift
    parts = [SAMPLE[:cut], b"", SAMPLE[cut:], PROTEIN, GENOME]
    archive, text = b"".join(map(gpucomp.compress, parts)), b"".join(parts)
    assert gpucomp.list_records(archive) == gpucomp.list_records(gpucomp.compress(text))
    regions = ["copy:1-99", "p1", "two", "one"]
    assert gpucomp.extract(archive, regions) == faidx(text, regions)


def test_damage_never_gives_wrong_bytes():
    archive, refused = gpucomp.compress(GENOME), 0
    expected = gpucomp.extract(archive, "y")
    for at in range(0, len(archive), 61):
        try:
            damaged = archive[:at] + bytes([archive[at] ^ 4]) + archive[at + 1 :]
            assert gpucomp.extract(damaged, "y") == expected
        except DataError:
            refused += 1
    assert refused


def test_frames_go_after_their_last_use(monkeypatch):
    archive = gpucomp.compress(fasta([("x", random_bases(100_000, 1))]))
    alive, counts, pieces = weakref.WeakSet(), [], contents.Contents.pieces

    def watched(*arguments, **keywords):
        for piece in pieces(*arguments, **keywords):
            alive.add(piece.layout)
            counts.append(len(alive))
            yield piece

    monkeypatch.setattr(contents.Contents, "pieces", watched)
    gpucomp.extract(archive, ["x", "x:1-9"])
    assert len(counts) == gpucomp.info(archive).plan["frames"] > 20
    assert max(counts) <= 4
