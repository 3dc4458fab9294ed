"""Size regressions on the real genomes, at the limits of `python -m bench --check`."""

import pytest

import gpucomp
from bench import cases, inputs
from bench.harness import Bench, require_same
from gpucomp.errors import ReferenceMismatchError


@pytest.fixture(scope="module")
def bench(genomes, tmp_path_factory):
    work = tmp_path_factory.mktemp("genomes")
    return Bench(genomes, work, scratch=work, figures=work, quick=False)


def name(case):
    return case.source


@pytest.mark.parametrize("case", cases.TRANSFERS, ids=name)
def test_pull_and_like_stay_near_the_model(bench, tmp_path, case):
    source, reference = inputs.named(bench, case.source, case.reference)
    complete = gpucomp.compress_file(source, tmp_path / "complete.gpz")
    unseeded = gpucomp.compress_file(source, tmp_path / "1.gpz", format=1)
    limit = case.limit(unseeded.side_size)

    pulled = gpucomp.pull(tmp_path / "complete.gpz", tmp_path / "out.fa", reference)
    require_same(tmp_path / "out.fa", source)
    assert pulled.bytes_read <= limit
    assert pulled.requests <= cases.MAX_REQUESTS * complete.plan["frames"]

    like = gpucomp.compress(source.read_bytes(), like=reference)
    assert gpucomp.decompress(like, reference) == source.read_bytes()
    assert len(like) <= limit


@pytest.mark.parametrize("case", cases.ONE_WAY, ids=name)
def test_one_way_archives_and_their_top_ups(bench, case):
    source, reference = inputs.named(bench, case.source, case.reference)
    text, enough = source.read_bytes(), {"distance": case.distance, "novel": case.novel}
    direct = gpucomp.compress(text, **enough)
    assert gpucomp.decompress(direct, reference) == text
    assert len(direct) <= case.limit
    unseeded = gpucomp.info(gpucomp.compress(text, format=1))
    assert len(gpucomp.compress(text)) <= cases.complete_limit(unseeded.bases, unseeded.side_size)

    first = gpucomp.compress(text, distance="0.0001%", novel=0)
    with pytest.raises(ReferenceMismatchError):
        gpucomp.decompress(first, reference)
    more = gpucomp.compress(text, after=first, **enough)
    assert gpucomp.decompress(first, reference, top_ups=more) == text
    assert len(first) + len(more) <= len(direct) + cases.MAX_TOP_UP_OVERHEAD


def test_an_archive_for_a_set_costs_about_its_worst_member(bench):
    text = bench.genome("USA300_FPR3757").read_bytes()
    members = [bench.genome("COL"), bench.genome("N315")]
    either = gpucomp.compress(text, like=members)
    assert [gpucomp.decompress(either, member) for member in members] == [text, text]
    worst = max(len(gpucomp.compress(text, like=member)) for member in members)
    assert len(either) <= cases.MAX_SET_RATIO * worst


def test_hamming_on_an_alignment(bench):
    text = bench.genome("N315_on_COL").read_bytes()
    archive = gpucomp.compress(text, scheme="hamming", distance="0.8%")
    info = gpucomp.info(archive)
    assert 8 * (len(archive) - info.side_size) <= 50 * info.plan["budget"]
    assert gpucomp.decompress(archive, bench.genome("COL")) == text
