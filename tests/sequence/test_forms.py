"""Files as people have them: restored exactly, at about the clean cost, with the same bases."""

import itertools

import pytest

from gpucomp import limits
from gpucomp.errors import UsageError
from gpucomp.files import read_chunks
from gpucomp.files.compression import CHUNK_BYTES
from gpucomp.sequence import Layout, parse, parse_reference, sniff
from tests.sequence.forms import (
    CLEAN,
    FORMS,
    SYMBOLS,
    cut,
    expected_summary,
    fasta,
    random_bases,
    round_trip,
    summary,
    wrap,
)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_as_good_as_the_clean_file(form, backend):
    data, extra = FORMS[form]
    kind, chunks = sniff(iter(cut(data, 4099)))
    assert kind is None
    bases, side = round_trip(data, backend, chunks)
    assert summary(bases) == expected_summary(SYMBOLS)
    assert summary(parse_reference([data], backend)) == expected_summary(SYMBOLS)
    assert len(side) <= len(parse([CLEAN], backend)[1]) + extra


@pytest.mark.parametrize(
    ("data", "records", "header"),
    [
        (b"", 0, None),
        (b"\n", 0, None),
        (b">", 1, b""),
        (b"ACGT", 1, None),
        (b">a b\r\nAC\r\n>c\r\nGT", 2, b"a b"),
        (b";not > this\n>a>b\n>\n", 2, b"a>b"),
        (b">x\nAC\n" * 40, 40, b"x"),
        (b"ACGTACGTACGT\n>second\nAC\n", 2, b"second"),
        (b"Reads > 5 kb\n>a\nAC\n", 1, b"a"),
        (">é\nAC\n".encode("utf-16"), 1, "é".encode()),
    ],
)
def test_records_and_first_header(data, records, header, backend):
    bases, side = round_trip(data, backend)
    assert bases.records == records
    assert Layout(side, len(data), bases.count).first_header() == header


def test_the_side_stream_of_one_record_is_little_more_than_its_header(cpu):
    header = b"NC_019843.3 Middle East respiratory syndrome-related coronavirus, complete genome"
    _, side = round_trip(fasta([(header, random_bases(30119))]), cpu)
    assert len(side) <= len(header) + 21


def test_many_short_contigs_cost_a_few_bytes_each(cpu):
    sequence = random_bases(1000)
    data = fasta(
        (b"contig_%d" % i, sequence[i % 701 :][: 70 + i * i % 199]) for i in range(100_000)
    )
    bases, side = round_trip(data, cpu)
    assert bases.records == 100_000
    assert len(side) < 3 * 100_000


def test_a_run_past_32_bits_takes_constant_space(cpu):
    block, blocks = b"N" * 2**20, 2**12 + 1
    chunks = itertools.chain([b">n\nAC"], itertools.repeat(block, blocks), [b"gt\n"])
    bases, side = parse(chunks, cpu)
    run = len(block) * blocks
    assert summary(bases) == (b"ACGT", run + 4, [(2, run)])
    assert len(side) < 40

    size = 0
    for chunk in Layout(side, run + 8, 4).restore(bases.words, cpu):
        assert len(chunk) <= CHUNK_BYTES
        size += len(chunk)
    assert size == run + 8
    assert chunk.endswith(b"Ngt\n")


def test_all_n(backend):
    bases, side = round_trip(b">n\n" + wrap(b"N" * 300_000), backend)
    assert summary(bases) == (b"", 300_000, [(0, 300_000)])
    assert len(side) < 32


def test_restoring_twice_and_at_once(backend):
    bases, side = parse([CLEAN], backend)
    layout = Layout(side, len(CLEAN), bases.count)
    first, second = layout.restore(bases.words, backend), layout.restore(bases.words, backend)
    assert b"".join(second) == b"".join(first) == CLEAN
    with pytest.raises(ValueError, match="words"):
        layout.restore(bases.words[:-1], backend)


def test_too_many_bases_are_refused_without_reading_on(backend, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BASES", 200_000)
    assert parse([b">a\n", b"ACGT" * 50_000], backend)[0].count == 200_000
    with pytest.raises(UsageError, match="limit of 200,000 bases"):
        parse(itertools.repeat(b"ACGT" * 1000), backend)


@pytest.mark.parametrize("name", ["mg1655_contigs", "H1"])
def test_real_genomes(name, genomes, cpu):
    data = b"".join(read_chunks(genomes / f"{name}.fa.gz"))
    bases, _ = round_trip(data, cpu, cut(data, 65537))
    lines = data.splitlines()
    assert summary(bases) == expected_summary(b"".join(x for x in lines if x[:1] != b">"))
    assert bases.records == sum(line[:1] == b">" for line in lines)
