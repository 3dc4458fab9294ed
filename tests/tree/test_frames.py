"""Complete archives in frames: cuts, streaming, resuming, pulls with hints and repeats."""

import gzip
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from bench.simulate import fasta, mutate, random_bases, reverse_complement, soft_masked, substitute
from gpucomp import DataError, sequence
from gpucomp.archive import body
from gpucomp.archive.container import unpack
from gpucomp.jobs.regions.contents import records_of
from gpucomp.sequence import framing, side_stream
from gpucomp.tree.backends import on_cpu
from gpucomp.tree.format.frames import Table
from tests.sequence.forms import FORMS

FRAME = 1 << 16
ANCESTOR = random_bases(5 * FRAME, 1)
NEAR = fasta([("near", ANCESTOR)])
BASES = mutate(ANCESTOR, 2)
SAMPLE = fasta([("one lower", soft_masked(BASES[:100_000], 300, 3)), ("two", BASES[100_000:])])


@pytest.fixture(autouse=True)
def small_frames(monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", FRAME)


def table_of(archive):
    return Table(unpack(archive, "the archive"))


def pulled(folder, archive, reference=None, **options):
    (folder / "a.gpz").write_bytes(archive)
    result = gpucomp.pull(folder / "a.gpz", folder / "out", reference, force=True, **options)
    return (folder / "out").read_bytes(), result.bytes_read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_survives_being_cut(form, monkeypatch, cpu):
    monkeypatch.setattr(framing, "FRAME_BYTES", max(512, len(FORMS[form][0]) // 200 * 32))
    text = FORMS[form][0]
    archive = gpucomp.compress(text)
    assert gpucomp.decompress(archive) == text
    whole = gpucomp.info(gpucomp.compress(text, format=1))
    ours = gpucomp.info(archive)
    assert (ours.bases, ours.records, ours.first_header) == (
        whole.bases,
        whole.records,
        whole.first_header,
    )


@given(
    st.lists(
        st.sampled_from([b"ACGT" * 9, b"N", b"\n", b"\r", b">", b";", b"x y" * 30]), max_size=80
    ),
    st.integers(1, 99),
)
def test_cuts_change_no_record_and_do_not_depend_on_the_chunks(cpu, parts, size):
    text = b">a\n" + b"".join(parts)

    def frames(chunks):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(framing, "FRAME_BYTES", 128)
            return list(framing.parse_frames(iter(chunks), cpu))

    cut = frames([text])
    assert [f.size for f in cut] == [
        f.size for f in frames(text[i : i + size] for i in range(0, len(text), size))
    ]
    assert max(frame.bases.positions for frame in cut) < 2 * 128
    whole = sequence.scan([text], cpu)[1]
    assert list(records_of(f.side.streams for f in cut)) == list(records_of([whole.streams]))


def test_frames_end_with_records_where_they_can():
    text = fasta((f"r{i}", random_bases(FRAME * 2 // 3, i)) for i in range(6))
    table = table_of(gpucomp.compress(text))
    assert [side_stream.decode(lines, len(text)).records for lines in table.lines] == [2, 2, 2]


def test_every_way_of_writing_gives_the_same_archive(tmp_path, monkeypatch):
    text = SAMPLE + fasta([("again", substitute(BASES[:30_000], 0.01, 4))])
    archive = gpucomp.compress(text, jobs=2)
    assert any(frame.sources for frame in table_of(archive).frames)
    assert gpucomp.compress(gzip.compress(text, 1), jobs=1) == archive
    assert gpucomp.compress(text, backend="numpy") == archive
    assert gpucomp.decompress(archive, backend="numpy") == text
    monkeypatch.setattr(body, "_HELD_BYTES", 20_000)
    gpucomp.compress_file(text, tmp_path / "a.gpz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [archive]


def damaged_in(archive, number):
    table = table_of(archive)
    end = len(archive) - sum(frame.edges[-1] for frame in table.frames[number + 1 :])
    return archive[: end - 1] + bytes([archive[end - 1] ^ 1]) + archive[end:]


def test_a_pipe_gets_the_frames_before_a_damaged_one_and_a_file_gets_none(tmp_path, capfdbinary):
    archive = gpucomp.compress(SAMPLE)
    for output in ("-", tmp_path / "out"):
        with pytest.raises(DataError, match="frame 3 fails its digest"):
            gpucomp.decompress_file(damaged_in(archive, 2), output)
    assert (
        capfdbinary.readouterr().out == SAMPLE[: sum(f.size for f in table_of(archive).frames[:2])]
    )
    with pytest.raises(DataError, match="frame 3"):
        pulled(tmp_path, damaged_in(archive, 2))
    assert os.listdir(tmp_path) == ["a.gpz"]


def stop_at(frame):
    def progress(stage, done):
        if stage.startswith(f"frame {frame} of"):
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("reference", [None, NEAR])
@pytest.mark.parametrize("spoiled", [False, True])
def test_an_interrupted_pull_goes_on(tmp_path, reference, spoiled):
    archive = gpucomp.compress(SAMPLE)
    at_once = pulled(tmp_path, archive, reference)[1]
    (tmp_path / "out").unlink()
    with pytest.raises(KeyboardInterrupt):
        pulled(tmp_path, archive, reference, progress=stop_at(4))
    (kept,) = set(tmp_path.iterdir()) - {tmp_path / "a.gpz"}
    assert kept.name.startswith(".")
    if spoiled:
        kept.write_bytes(b"x" + kept.read_bytes()[1:])
    restored, moved = pulled(tmp_path, archive, reference)
    assert restored == SAMPLE
    assert moved < at_once * (0.7 if spoiled else 0.45)
    assert sorted(os.listdir(tmp_path)) == ["a.gpz", "out"]


def test_a_pull_from_a_pipe_starts_afresh(tmp_path, monkeypatch):
    def piped(data):
        reader, writer = os.pipe()

        def fill():
            with open(writer, "wb") as pipe:
                pipe.write(data)

        with ThreadPoolExecutor(1) as thread, open(reader) as pipe:
            thread.submit(fill)
            monkeypatch.setattr("sys.stdin", pipe)
            gpucomp.pull("-", tmp_path / "out", force=True)

    archive = gpucomp.compress(SAMPLE)
    with pytest.raises(DataError):
        piped(archive[:-100])
    assert os.listdir(tmp_path) == []
    piped(archive * 2)
    assert (tmp_path / "out").read_bytes() == SAMPLE * 2


def test_a_link_in_place_of_the_kept_frames_is_not_followed(tmp_path):
    archive = gpucomp.compress(SAMPLE)
    with pytest.raises(KeyboardInterrupt):
        pulled(tmp_path, archive, progress=stop_at(2))
    (kept,) = tmp_path.glob(".*")
    kept.unlink()
    (tmp_path / "mine").write_bytes(b"mine")
    kept.symlink_to("mine")
    assert pulled(tmp_path, archive)[0] == SAMPLE
    assert (tmp_path / "mine").read_bytes() == b"mine"


def test_progress_tells_frames_and_bytes_saved(tmp_path):
    stages, archive = [], gpucomp.compress(SAMPLE)
    moved = pulled(tmp_path, archive, NEAR, progress=lambda stage, _: stages.append(stage))[1]
    count = len(table_of(archive).frames)
    assert stages[-1] == f"frame {count} of {count}, {len(archive) - moved:,} bytes saved"


@pytest.mark.parametrize("options", [{}, {"format": 1}, {"distance": "1%"}])
def test_uppercase_changes_only_the_sequence(tmp_path, options):
    archive = gpucomp.compress(SAMPLE, **options)
    restored, moved = pulled(tmp_path, archive, NEAR, uppercase=True)
    assert restored == fasta([("one lower", BASES[:100_000]), ("two", BASES[100_000:])])
    if not options:
        masks = sum(frame.mask_length for frame in table_of(archive).frames)
        assert pulled(tmp_path, archive, NEAR)[1] - moved == masks > 600


def test_uppercase_leaves_what_is_not_dna(tmp_path):
    note = b"Some words, which are no genome.\n"
    assert pulled(tmp_path, gpucomp.compress(note), uppercase=True)[0] == note


def contigs(count):
    pieces = np.array_split(BASES, count)
    order = np.random.default_rng(5).permutation(count)
    return fasta((f"c{i}", reverse_complement(pieces[i]) if i % 2 else pieces[i]) for i in order)


@pytest.mark.parametrize(
    ("text", "scans_all"),
    [(SAMPLE, False), (fasta([("a", reverse_complement(BASES))]), False), (contigs(100), True)],
)
def test_seeds_spare_a_large_reference_its_scans_unless_they_cannot_place_the_frames(
    tmp_path, monkeypatch, text, scans_all
):
    archive, scanned = gpucomp.compress(text), []
    reference = gpucomp.References([fasta([("other", random_bases(20 * FRAME, 6))]), NEAR])
    unguided = pulled(tmp_path, archive, reference)[1]
    scan = on_cpu.CpuMatcher.scan
    monkeypatch.setattr(
        on_cpu.CpuMatcher, "scan", lambda *args: scanned.append(args[-1] - args[-2]) or scan(*args)
    )
    monkeypatch.setattr("gpucomp.tree.complete.decoding.SMALL_REFERENCE", 0)
    restored, moved = pulled(tmp_path, archive, reference)
    assert restored == text
    assert moved < 1.1 * unguided + 8 * sum(frame.seeds for frame in table_of(archive).frames)
    wide = sum(length > 40 * FRAME for length in scanned)
    assert 0 < wide <= 10 if scans_all else wide <= 2


def zstd_size(text, level):
    parameters = zstandard.ZstdCompressionParameters.from_level(
        level, window_log=27, enable_ldm=True
    )
    return len(zstandard.ZstdCompressor(compression_params=parameters).compress(text))


def family(count, length, rate):
    rng = np.random.default_rng(7)
    members = [random_bases(length, rng)]
    for _ in range(count - 1):
        members.append(mutate(members[rng.integers(len(members))], rng, rate, rate / 10))
    return fasta((f"member {i}", bases) for i, bases in enumerate(members))


@pytest.mark.parametrize(
    ("shape", "frame"),
    [
        ((30, 10_000, 0.001), 4 * FRAME),
        ((3, 120_000, 0.03), 4 * FRAME),
        ((2000, 250, 0.004), 1 << 24),
    ],
)
def test_records_that_resemble_each_other_match_the_best_zstd(shape, frame, monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", frame)
    text = family(*shape)
    archive = gpucomp.compress(text)
    assert gpucomp.decompress(archive) == text
    assert len(archive) <= 1.1 * zstd_size(text, 19)


@pytest.mark.parametrize(
    "text",
    [
        family(20_000, 24, 0),
        fasta([("satellite", np.tile(random_bases(171, 8), 3000))]),
        fasta([("one letter", np.full(500_000, ord("A"), np.uint8))]),
    ],
)
def test_no_archive_is_twice_what_a_quick_zstd_gives(text, monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", 1 << 24)
    archive = gpucomp.compress(text)
    assert gpucomp.decompress(archive) == text
    assert len(archive) <= 2 * zstd_size(text, 3)


def test_unrepeated_records_stay_pullable(tmp_path):
    text = fasta([("a", BASES), ("b", mutate(BASES, 9))])
    archive = gpucomp.compress(text)
    restored, moved = pulled(tmp_path, archive, NEAR)
    assert restored == text
    assert len(archive) < 1.1 * len(BASES) / 4
    assert moved < len(archive) / 10


def test_a_genome_with_internal_repeats_stays_pullable(tmp_path, monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", 1 << 24)
    genome = np.concatenate([ANCESTOR, substitute(ANCESTOR[:150_000], 0.02, 10)])
    archive = gpucomp.compress(fasta([("a", mutate(genome, 11))]))
    assert not table_of(archive).frames[0].copied
    assert pulled(tmp_path, archive, fasta([("b", genome)]))[1] < len(archive) / 20


@pytest.mark.parametrize("records", [1, 2])
def test_a_record_that_is_mostly_a_tandem_repeat_stays_pullable(tmp_path, monkeypatch, records):
    monkeypatch.setattr(framing, "FRAME_BYTES", 1 << 24)
    units = substitute(np.tile(random_bases(5_000, 14), 30), 0.004, 15)
    locus = np.concatenate([ANCESTOR[:40_000], units, ANCESTOR[-40_000:]])
    text = fasta((f"haplotype {i}", substitute(locus, 0.0001, i)) for i in range(records))
    restored, moved = pulled(tmp_path, gpucomp.compress(text), fasta([("b", locus)]))
    assert restored == text
    assert (
        moved < 1.5 * pulled(tmp_path, gpucomp.compress(text, format=1), fasta([("b", locus)]))[1]
    )


@pytest.mark.parametrize("length", [30_000, 3_000_000])
def test_what_version_2_adds_stays_small(length, monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", 1 << 24)
    text = fasta([("a", random_bases(length, 12))])
    for options, share, least in [
        ({}, 0.01, 150),
        ({"distance": 0, "novel": 0}, 0.03, 64),
        ({"distance": "0.1%"}, 0.03, 64),
    ]:
        old, new = (len(gpucomp.compress(text, format=number, **options)) for number in (1, 2))
        assert old < new <= old + max(share * old, least)


def test_a_like_archive_names_its_genomes(tmp_path):
    (tmp_path / "near\x1b.fa").write_bytes(NEAR)
    archive = gpucomp.compress(SAMPLE, like=tmp_path / "near\x1b.fa")
    (like,) = gpucomp.info(archive).like
    assert like.name == "near\x1b.fa"
    rewrapped = gpucomp.compress(SAMPLE, like=fasta([("other", ANCESTOR)], width=7).lower())
    assert gpucomp.info(rewrapped).like[0].digest == like.digest
    for reference in (None, fasta([("far", mutate(ANCESTOR, 13, 0.02))])):
        with pytest.raises(
            gpucomp.ReferenceMismatchError, match=rf"near\\x1b.fa \(bases {like.digest}"
        ):
            gpucomp.decompress(archive, reference)
