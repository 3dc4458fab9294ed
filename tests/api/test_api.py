"""The Python API: schemes, top-ups, sets of references, and what is refused."""

import bz2
import gzip
import lzma
from fractions import Fraction

import numpy as np
import pytest
import zstandard
from blake3 import blake3

import gpucomp
from bench.simulate import fasta, random_bases
from gpucomp import DataError, ReferenceMismatchError, UsageError, compress, decompress, info
from gpucomp.archive.container import unpack
from gpucomp.fraction import parse_fraction
from gpucomp.tree.format.frames import Table

PROTEIN = b">p\n" + b"MKVLEFIPQSWYHRDE" * 40 + b"\n"


def test_paths(folder, texts):
    made = gpucomp.compress_file(folder / "sample.fa", folder / "a.gpz", distance=0.002)
    assert made.digest == blake3(texts.sample).hexdigest()
    assert made.archive_size == (folder / "a.gpz").stat().st_size
    assert (made.distance, made.novel) == (Fraction(1, 500), Fraction(1, 20))
    restored = gpucomp.decompress_file(folder / "a.gpz", folder / "out.fa", folder / "near.fa")
    assert restored.size == len(texts.sample)
    assert (folder / "out.fa").read_bytes() == texts.sample


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, bz2.compress, zstandard.compress])
def test_compressed_input_and_reference(texts, pack):
    archive = compress(pack(texts.sample), distance="0.2%")
    assert archive == compress(texts.sample, distance="0.2%")
    assert decompress(archive, pack(texts.near)) == texts.sample


@pytest.mark.parametrize("content", [b"", b">\n", b">n\nNNNN\n", b"ACGT", b"\0\xff", PROTEIN])
@pytest.mark.parametrize("backend_name", ["cpu", "numpy"])
def test_a_bare_compress_always_opens_alone(content, backend_name):
    archive = compress(content, backend=backend_name)
    assert not info(archive).needs_reference
    assert decompress(archive, backend=backend_name) == content


@pytest.mark.parametrize("content", [b"", b">\n", b">n\nNNNN\n", b"ACGT", PROTEIN])
@pytest.mark.parametrize("scheme", ["auto", "hamming"])
@pytest.mark.parametrize("share", [0, "1%", 1])
def test_tiny_inputs_open_with_themselves(content, scheme, share):
    assert decompress(compress(content, distance=share, scheme=scheme), content) == content


@pytest.mark.parametrize("construction", [None, 4, 5])
def test_hamming_counts_positions_and_not_the_inputs_gaps(construction):
    reference = random_bases(10_000, 1)
    sample = reference.copy()
    sample[2000:5000] = ord("N")
    sample[6000:6100] = np.where(reference[6000:6100] == ord("A"), ord("T"), ord("A"))
    text = fasta([("sample", sample)])
    options = {"scheme": "hamming", "distance": "1%", "construction": construction}
    archive = compress(text, **options)
    assert info(archive).plan["budget"] == 100
    assert compress(text, backend="numpy", **options) == archive
    assert decompress(archive, fasta([("other", reference)], width=11).lower()) == text


def test_hamming_tries_each_reference(texts):
    archive = compress(texts.sample, scheme="hamming", distance="0.1%")
    assert decompress(archive, [texts.unrelated, texts.aligned]) == texts.sample
    with pytest.raises(ReferenceMismatchError, match="no shifts"):
        decompress(archive, texts.near)


def test_other_input_with_a_distance_counts_bits():
    rng = np.random.default_rng(2)
    bits = rng.integers(0, 2, 8 * 1001, dtype=np.uint8)
    content = np.packbits(bits).tobytes()
    archive = compress(content, distance="1%")
    assert (info(archive).scheme, info(archive).plan["budget"]) == ("hamming", 80)
    bits[rng.choice(len(bits), 80, replace=False)] ^= 1
    assert decompress(archive, np.packbits(bits).tobytes()) == content
    with pytest.raises(ReferenceMismatchError):
        decompress(archive, rng.bytes(1001))


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (b"LOCUS       X   10 bp    DNA\nCONTIG      join(A1:1..10)\n//\n", "GenBank annotation"),
        (b"@r\nACGT\n+\nIIII\n", "FASTQ"),
        (PROTEIN, "protein"),
        (gzip.compress(b">x\n" + b"ACGT" * 100)[:-9], "truncated"),
    ],
)
def test_an_unusable_reference_is_named_and_not_called_far(texts, reference, cause):
    with pytest.raises(DataError, match=cause) as failure:
        decompress(compress(texts.sample, distance="0.2%"), reference)
    assert "far" not in str(failure.value)


def test_a_folder_of_references_skips_other_files(folder, texts):
    (folder / "sample.fa").unlink()
    (folder / "near.fa.fai").write_text("near\t40000\t6\t70\t71\n")
    remarks = []
    archive = compress(texts.sample, distance="0.2%")
    assert decompress(archive, folder, notify=remarks.append) == texts.sample
    skipped, chosen = remarks
    assert "near.fa.fai" in skipped
    assert chosen == f"chose {folder / 'aligned.fa'}"


def test_a_reference_in_a_folder_is_never_overwritten(folder, texts):
    with pytest.raises(UsageError, match="also an input"):
        gpucomp.decompress_file(compress(texts.sample), folder / "near.fa", folder, force=True)
    assert (folder / "near.fa").read_bytes() == texts.near


def test_references_are_read_once(folder, texts):
    references = gpucomp.References(folder / "near.fa")
    archive = compress(texts.sample, distance="0.2%")
    assert decompress(archive, references) == texts.sample
    (folder / "near.fa").unlink()
    assert decompress(archive, references) == texts.sample


def test_top_ups_add_up_to_the_direct_archive(texts):
    first = compress(texts.sample, distance="0.1%", novel=0)
    second = compress(texts.sample, distance="0.3%", novel=0, after=first)
    third = compress(texts.sample, distance="1.3%", novel=0, after=second)
    direct = compress(texts.sample, distance="1.3%", novel=0)
    assert (
        sum(info(part).parity_size for part in (first, second, third)) == info(direct).parity_size
    )
    with pytest.raises(ReferenceMismatchError):
        decompress(first, texts.far, top_ups=second)
    assert decompress(first, texts.far, top_ups=[third, second, second]) == texts.sample
    assert decompress(first, top_ups=compress(texts.sample, after=first)) == texts.sample
    with pytest.raises(UsageError, match="was not given"):
        decompress(first, texts.far, top_ups=third)
    with pytest.raises(UsageError, match="only a top-up"):
        decompress(second, texts.near)


def test_parts_of_different_inputs_are_refused_by_name(folder):
    first, other = folder / "first.gpz", folder / "other.gpz"
    gpucomp.compress_file(folder / "sample.fa", first, distance=0)
    gpucomp.compress_file(folder / "near.fa", other, distance=0)
    with pytest.raises(UsageError, match=r"other\.gpz and .*first\.gpz"):
        gpucomp.verify(first, folder / "near.fa", top_ups=other)
    with pytest.raises(UsageError, match=r"first\.gpz and .*far\.fa"):
        gpucomp.compress_file(folder / "far.fa", folder / "more.gpz", after=first)
    assert not (folder / "more.gpz").exists()


def test_a_complete_archive_stands_in_for_its_file(texts):
    complete, first = compress(texts.sample), compress(texts.sample, distance=0)
    for options in ({"distance": "1%"}, {"like": texts.near}, {"distance": "1%", "after": first}):
        assert compress(complete, **options) == compress(texts.sample, **options)
    assert decompress(compress(complete)) == complete
    with pytest.raises(UsageError, match="nothing can be cut"):
        compress(first, distance="1%")


def test_like_opens_with_any_candidate_at_the_size_of_the_worst(texts):
    archive = compress(texts.sample, like=[texts.near, texts.far])
    assert decompress(archive, texts.near) == decompress(archive, texts.far) == texts.sample
    assert len(archive) <= 1.05 * len(compress(texts.sample, like=texts.far))
    assert decompress(compress(texts.sample, like=texts.unrelated), texts.unrelated) == texts.sample


@pytest.mark.parametrize("option", ["like", "verify"])
def test_a_glob_that_matches_nothing_is_refused(folder, texts, option):
    with pytest.raises(UsageError, match="names no reference"):
        compress(texts.sample, distance=0.002, **{option: folder.glob("absent*.fa")})


def test_verify_tries_each_reference_by_itself(folder, texts):
    def verified(*names):
        return compress(texts.sample, distance=0.002, verify=(folder / name for name in names))

    assert verified("near.fa", "aligned.fa") == compress(texts.sample, distance=0.002)
    with pytest.raises(ReferenceMismatchError, match=r"would not open with .*unrelated\.fa"):
        verified("near.fa", "unrelated.fa")
    with pytest.raises(ReferenceMismatchError, match="does not exist"):
        verified("near.fa", "absent.fa")


def test_a_complete_archive_stands_for_its_content_under_hamming_too(texts):
    options = {"scheme": "hamming", "distance": "1%"}
    assert compress(compress(texts.sample), **options) == compress(texts.sample, **options)


def test_a_useless_reference_is_called_that(texts):
    archive, remarks = compress(texts.sample, distance=0.002), []
    with pytest.raises(ReferenceMismatchError, match="Is it the right reference"):
        decompress(archive, texts.unrelated)
    with pytest.raises(ReferenceMismatchError, match="has no A, C, G or T"):
        decompress(archive, b">masked\n" + b"N" * 999)
    assert gpucomp.distance(texts.sample, texts.unrelated, notify=remarks.append).novel == 1
    assert "saves next to nothing" in remarks[0]


def test_a_reference_given_in_the_wrong_form(folder, texts):
    archive = compress(texts.sample, distance=0.002)
    with (folder / "near.fa").open("rb") as file, pytest.raises(TypeError, match="open file"):
        decompress(archive, file)
    with pytest.raises(ReferenceMismatchError, match=r"^.{,200}does not exist$"):
        decompress(archive, texts.near.decode())
    with pytest.raises(UsageError, match="download it first"):
        decompress(archive, "ftp://localhost/near.fa")


def test_verify_writes_nothing_that_would_not_open(folder):
    arguments = folder / "sample.fa", folder / "a.gpz"
    with pytest.raises(ReferenceMismatchError):
        gpucomp.compress_file(*arguments, distance=0.001, novel=0, verify=folder / "far.fa")
    assert not (folder / "a.gpz").exists()
    gpucomp.compress_file(*arguments, distance=0.002, novel=0, verify=folder / "near.fa")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("reference", [None, "unrelated.fa"])
def test_pull_reads_everything_once_when_it_must(folder, texts, reference, version):
    gpucomp.compress_file(folder / "sample.fa", folder / "a.gpz", format=version)
    unread = 0
    if reference and version == 2:  # a small reference is searched without the seeds
        archive = unpack((folder / "a.gpz").read_bytes(), "a.gpz")
        start = archive.end - archive.header.parity_length
        unread = (
            start + Table(archive).frames[0].edges[1] - max(start, 128)
        )  # less the first read's
    pulled = gpucomp.pull(folder / "a.gpz", folder / "out.fa", reference and folder / reference)
    assert pulled.bytes_read == pulled.archive_size - unread
    assert (folder / "out.fa").read_bytes() == texts.sample


@pytest.mark.parametrize(
    "options",
    [
        {"distance": -0.1},
        {"distance": "101%"},
        {"distance": float("nan")},
        {"distance": "1/0"},
        {"distance": "1e999999999"},
        {"scheme": "best"},
        {"scheme": "hamming"},
        {"scheme": "hamming", "distance": 0.1, "novel": 0.1},
        {"scheme": "tree", "construction": 4},
        {"construction": 3, "distance": 0.1},
        {"backend": "opencl"},
    ],
)
def test_bad_options(texts, options):
    with pytest.raises(UsageError):
        compress(texts.sample, **options)


def test_mistakes_in_a_call_are_type_errors(texts):
    with pytest.raises(TypeError, match="distanse"):
        compress(texts.sample, distanse=0.1)
    with pytest.raises(TypeError, match="_file"):
        compress("sample.fa")


@pytest.mark.parametrize("share", [0.001, "0.001", "0.1%", " .1 % ", "1e-3", "1/1000"])
def test_shares_are_exact(share):
    assert parse_fraction(share, "-p") == Fraction(1, 1000)
