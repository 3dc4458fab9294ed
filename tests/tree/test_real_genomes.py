"""Sizes on real genomes, so that no change makes an archive larger unnoticed."""

import gzip

import pytest

import gpucomp
from bench import cases, simulate


@pytest.fixture(scope="module")
def text_of(genomes):
    def read(name):
        if name == cases.MUTATED_CHRX:
            records = simulate.read_fasta(genomes / "chrX_70M.fa.gz")
            return simulate.fasta((header, simulate.mutate(bases, 1)) for header, bases in records)
        virus = genomes / "mers" / f"{name}.fna"
        if virus.exists():
            return virus.read_bytes()
        return gzip.decompress((genomes / f"{name}.fa.gz").read_bytes())

    return read


def name_of(case):
    return f"{case.source}-{case.reference}"


@pytest.mark.parametrize("case", cases.ONE_WAY, ids=name_of)
def test_one_way_and_complete(text_of, case):
    source = text_of(case.source)
    archive = gpucomp.compress(source, distance=case.distance, novel=case.novel)
    assert len(archive) <= case.limit
    assert gpucomp.decompress(archive, text_of(case.reference)) == source

    complete = gpucomp.compress(source)
    info = gpucomp.info(complete)
    assert len(complete) <= cases.complete_limit(info.bases, info.side_size)
    assert gpucomp.decompress(complete) == source


@pytest.mark.parametrize("case", cases.TRANSFERS, ids=name_of)
def test_pull_and_like(text_of, case, tmp_path):
    source, reference = text_of(case.source), gpucomp.References(text_of(case.reference))
    limit = case.limit(gpucomp.compress_file(source, tmp_path / "all.gpz").side_size)
    pulled = gpucomp.pull(tmp_path / "all.gpz", tmp_path / "out.fa", reference)
    assert (tmp_path / "out.fa").read_bytes() == source
    assert pulled.bytes_read <= limit
    assert pulled.requests <= cases.MAX_REQUESTS

    archive = gpucomp.compress(source, like=reference)
    assert len(archive) <= limit
    assert gpucomp.decompress(archive, reference) == source


def test_a_set_costs_about_its_worst_member(text_of):
    source, candidates = text_of("USA300_FPR3757"), [text_of("COL"), text_of("N315")]
    archive = gpucomp.compress(source, like=candidates)
    worst = max(len(gpucomp.compress(source, like=candidate)) for candidate in candidates)
    assert len(archive) <= cases.MAX_SET_RATIO * worst
    assert all(gpucomp.decompress(archive, candidate) == source for candidate in candidates)


def test_a_top_up_wastes_little(text_of):
    source, reference = text_of("N315"), text_of("COL")
    first = gpucomp.compress(source, distance="0.1%", novel="2%")
    with pytest.raises(gpucomp.ReferenceMismatchError):
        gpucomp.decompress(first, reference)
    more = gpucomp.compress(source, distance="1%", novel="8%", after=first)
    direct = gpucomp.compress(source, distance="1%", novel="8%")
    assert len(first) + len(more) <= len(direct) + cases.MAX_TOP_UP_OVERHEAD
    assert gpucomp.decompress(first, reference, top_ups=more) == source


def test_hamming_on_an_alignment(text_of):
    source = text_of("N315_on_COL")
    archive = gpucomp.compress(source, scheme="hamming", distance="0.8%")
    info = gpucomp.info(archive)
    assert 8 * (len(archive) - info.side_size) <= 50 * info.plan["budget"]
    assert gpucomp.decompress(archive, text_of("COL")) == source
