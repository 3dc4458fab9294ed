"""Which format version is written, and that version 1 keeps all its uses."""

import itertools

import pytest

import gpucomp
from gpucomp import ReferenceMismatchError, UsageError, compress, decompress, info
from tests.api.kinds import FLAT, SAMPLE, TEXT, in_frames

HAMMING = {"scheme": "hamming", "distance": "1%"}
LITTLE = {"distance": "0.1%", "novel": 0}
ENOUGH = {"distance": "1.3%", "novel": 0}


@pytest.mark.parametrize(
    ("content", "options", "usual"),
    [
        (SAMPLE, {}, 2),
        (SAMPLE, LITTLE, 2),
        (SAMPLE, {"like": SAMPLE}, 2),
        (SAMPLE, HAMMING, 1),
        (FLAT, {}, 2),
        (FLAT, HAMMING, 2),
        (TEXT, {}, 1),
        (TEXT, {"distance": "1%"}, 1),
    ],
)
def test_the_version_that_is_written(content, options, usual):
    for asked, written in ((None, usual), (2, usual), (1, 1)):
        archive = compress(content, format=asked, **options)
        assert info(archive).format_version == written
        assert decompress(archive, content) == content


def test_version_1_does_not_take_a_flat_file_apart():
    assert info(compress(FLAT, format=1)).scheme == "stored"


def test_an_unknown_version_is_not_written():
    with pytest.raises(UsageError, match="1, 2 or 3"):
        compress(SAMPLE, format=4)


@pytest.mark.parametrize("version", [1, 2])
def test_a_top_up_follows_its_earlier_parts(version, tmp_path):
    first = compress(SAMPLE, format=version, **LITTLE)
    (tmp_path / "first.gpz").write_bytes(first)
    for earlier in (first, tmp_path / "first.gpz"):
        assert info(compress(SAMPLE, after=earlier)).format_version == version


@pytest.mark.parametrize("options", [{}, ENOUGH])
def test_version_1_is_pullable(folder, texts, options):
    gpucomp.compress_file(folder / "sample.fa", folder / "a.gpz", format=1, **options)
    pulled = gpucomp.pull(folder / "a.gpz", folder / "out.fa", folder / "near.fa")
    assert (folder / "out.fa").read_bytes() == texts.sample
    assert pulled.bytes_read < pulled.archive_size / 2


@pytest.mark.parametrize(("earlier", "later"), list(itertools.product([1, 2], repeat=2)))
def test_a_top_up_of_either_version_joins_either(texts, earlier, later):
    first = compress(texts.sample, format=earlier, **LITTLE)
    top_up = compress(texts.sample, format=later, after=first, **ENOUGH)
    assert info(top_up).format_version == later
    with pytest.raises(ReferenceMismatchError):
        decompress(first, texts.far)
    assert decompress(first, texts.far, top_ups=top_up) == texts.sample
    assert decompress(first + top_up, texts.far) == texts.sample
    rest = compress(texts.sample, format=earlier, after=[first, top_up])
    assert decompress(first, top_ups=[rest, top_up]) == texts.sample


@pytest.mark.parametrize("version", [1, 2])
def test_either_version_is_cut_from_either(texts, version):
    for options in (ENOUGH, {"like": texts.near}):
        direct = compress(texts.sample, format=version, **options)
        for complete in (compress(texts.sample, format=1), in_frames(texts.sample, 8192)):
            assert compress(complete, format=version, **options) == direct


@pytest.mark.parametrize("version", [1, 2])
def test_a_top_up_adds_nothing_to_a_framed_archive(version):
    framed = in_frames(SAMPLE)
    top_up = compress(SAMPLE, format=version, after=framed, **ENOUGH)
    assert info(top_up).parity_size == 0
    assert decompress(framed + top_up) == decompress(top_up, top_ups=framed) == SAMPLE


def test_members_may_differ_in_version():
    members = compress(SAMPLE, format=1), compress(FLAT), compress(TEXT), in_frames(SAMPLE)
    assert decompress(b"".join(members)) == SAMPLE + FLAT + TEXT + SAMPLE
