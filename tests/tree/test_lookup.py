"""The look-up descent. Its search may change, so no trace or exact parity is pinned here."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from bench.simulate import fasta, mutate, random_bases, reverse_complement, substitute
from gpucomp import DataError, sequence
from gpucomp._native.store import Pangenome
from gpucomp.device import Backend
from gpucomp.tree.backends.kernels import SIZES, TOP_SIZE, tree_kernels
from gpucomp.tree.fast import lookup
from gpucomp.tree.fast.lookup import Care, Cuts, Search
from gpucomp.tree.format import codec

CPU, PORTABLE = Backend("cpu"), Backend("cpu", portable=True)
ANCESTOR = random_bases(70_000, 1)
SMALLEST_CAP, LARGE_CAP = 1 << 12, 1 << 24


def repeated(unit, length):
    return np.resize(np.frombuffer(unit, np.uint8), length)


def packed(letters):
    bases = sequence.parse_reference([fasta([("genome", letters)])], CPU)
    return bases.words, bases.count


def genome(letters):
    return lookup.genome_of(*packed(letters))


def pangenome(*genomes, cap=LARGE_CAP):
    learner = Pangenome(cap)
    for letters in genomes:
        learner.learn(lookup.cut(genome(letters)))
    return learner


class Descended(NamedTuple):
    needs: list[int]
    trace: bytes

    @property
    def bytes(self):
        return 4 * sum(self.needs)


def descended(letters, relatives, view=None, backend=CPU, cuts=None, held=None, **how):
    """Checks the bases too. With `held`, it gets that much parity at once and may ask no more."""
    words, count = packed(letters)
    (levels,) = tree_kernels(CPU).analyse([words])
    counts = [len(level) for level in levels]
    parity, most, asked = (
        codec.encode(levels, counts, CPU),
        held or [counts[0]] + [0] * len(counts[1:]),
        [],
    )

    def prefixes(wanted):
        asked.append(wanted)
        most[: len(wanted)] = map(max, most, wanted)
        return [level[:number] for level, number in zip(parity, most, strict=True)]

    search = Search([*map(genome, relatives)], view or pangenome().view(), **how)
    found = lookup.descend(count, cuts or Cuts(), prefixes, search, backend)
    assert np.array_equal(found.words, words)
    assert held is None or len(asked) == 1
    return Descended(found.needs, found.trace)


_POOL = np.concatenate(
    [
        ANCESTOR[:40_000],
        *(repeated(unit, 1500) for unit in (b"A", b"AT", b"ACGT", b"GATC", b"AAAAAC")),
        np.tile(ANCESTOR[:171], 20),
    ]
)


@st.composite
def pieces(draw):
    start = draw(st.integers(0, 200) | st.integers(0, len(_POOL) - 1))
    length = draw(st.integers(1, 70) | st.integers(1, 35_000))
    seed, rate = draw(st.integers(0, 99)), draw(st.sampled_from([0, 0.001, 0.02, None]))
    if rate is None:
        return random_bases(length, 100 + seed)
    bases = _POOL[start : start + length]
    bases = mutate(bases, seed, rate, rate / 4) if rate and length > 70 else bases
    return reverse_complement(bases) if draw(st.booleans()) else bases


sequences = st.lists(pieces(), min_size=1, max_size=5).map(np.concatenate)
_gaps = st.integers(1, 300).map(lambda length: repeated(b"N", length))
_contigs = st.lists(pieces() | pieces() | _gaps, min_size=1, max_size=3).map(np.concatenate)
drafts = st.lists(_contigs, min_size=1, max_size=4).map(lambda all: fasta(("c", c) for c in all))


def pulled(folder, archive, references, **options):
    (folder / "a.gpz").write_bytes(archive)
    gpucomp.pull(folder / "a.gpz", folder / "a.fa", references, force=True, **options)
    return (folder / "a.fa").read_bytes()


@given(source=drafts, references=st.lists(drafts, min_size=1, max_size=3))
def test_any_draft_is_pulled_against_any_others(tmp_path, source, references):
    assert pulled(tmp_path, gpucomp.compress(source), references, backend="cpu") == source


def test_it_restores_what_the_numpy_back_end_does_from_no_more_bytes(tmp_path, monkeypatch):
    bases = mutate(ANCESTOR, 2, 0.002, 0.0005)
    contigs = [
        reverse_complement(bases[40_000:]),
        np.concatenate([bases[:9_000], repeated(b"N", 100), bases[9_300:20_000]]),
        np.concatenate([bases[20_000:30_000], random_bases(2_001, 3), bases[30_000:40_000]]),
        bases[500:1_700],
    ]
    text, reference = fasta(("c", each) for each in contigs), fasta([("r", ANCESTOR)])
    (tmp_path / "a.gpz").write_bytes(gpucomp.compress(text))
    descents, descend, moved = [], lookup.descend, {}
    monkeypatch.setattr(lookup, "descend", lambda *how: descents.append(how[-1]) or descend(*how))
    for name in "numpy", "cpu":
        moved[name] = gpucomp.pull(tmp_path / "a.gpz", tmp_path / name, reference, backend=name)
        assert (tmp_path / name).read_bytes() == text
    assert [backend.name for backend in descents] == ["cpu"]
    assert moved["cpu"].bytes_read < 1.1 * moved["numpy"].bytes_read < len(bases) / 4 / 3


@given(
    source=sequences,
    relatives=st.lists(sequences, max_size=3),
    learnt=st.lists(sequences, max_size=3),
    cap=st.sampled_from([SMALLEST_CAP, 1 << 17, LARGE_CAP]),
    care=st.sampled_from(Care),
    first_scan=st.sampled_from(SIZES),
    data=st.data(),
)
def test_every_build_and_every_replay_makes_the_same_search(
    source, relatives, learnt, cap, care, first_scan, data
):
    places = st.lists(st.integers(0, len(source)), max_size=6).map(sorted).map(np.int64)
    cuts = Cuts(data.draw(places), data.draw(places))
    view = pangenome(*learnt, cap=cap).view()
    how = {"view": view, "cuts": cuts, "care": care, "first_scan": first_scan}
    first = descended(source, relatives, **how)
    assert descended(source, relatives, backend=PORTABLE, **how) == first
    replayed = descended(source, relatives, held=[*first.needs], trace=first.trace, **how)
    assert replayed.needs == first.needs


def test_every_small_length(stride):
    ends = [size + step for size in SIZES for step in (-17, -1, 0, 1, 16) if size > 32]
    for length in [*range(1, 35), *range(35, 300, stride), *ends]:
        source = ANCESTOR[:length]
        for relative in source, reverse_complement(ANCESTOR[1 : length + 3]), ANCESTOR[:1]:
            assert descended(source, [relative]).bytes <= length / 4 + 4


def test_a_stranger_costs_no_more_than_the_archive():
    assert descended(random_bases(50_001, 9), [ANCESTOR]).bytes <= 50_016 / 4


@pytest.mark.parametrize("backend", [CPU, PORTABLE], ids=["fast", "portable"])
@pytest.mark.parametrize("size", SIZES[:-1])
def test_a_scan_finds_lone_nodes_at_each_offset_and_on_each_strand(backend, size):
    """All else is a stranger, except an anchor without which the last scan is not worth making."""
    source, level = random_bases(7 * TOP_SIZE, size), SIZES.index(size) + 1
    nodes = [source[number * TOP_SIZE :][:size] for number in (5, 3, 1, 4)]

    def need(*parts):
        relative = np.concatenate([*parts, ANCESTOR[-2000:], source[-1024:]])
        return descended(source, [relative], backend=backend).needs[level]

    without = need(ANCESTOR[:3000])
    for offset in range(4):
        for turn in np.array, reverse_complement:
            parts = [part for node in nodes for part in (turn(node), ANCESTOR[4000:6000])]
            # Each node saves a symbol, and a match by chance may cost one.
            assert need(ANCESTOR[: 3000 + offset], *parts) <= without - 2


def test_variants_of_several_relatives_are_combined():
    parents = [substitute(ANCESTOR, 0.01, seed) for seed in (1, 2)]
    child = np.where(np.arange(len(ANCESTOR)) // 150 % 2, *parents)
    assert descended(child, parents).bytes < descended(child, parents[:1]).bytes * 0.7


GENE = random_bases(8_000, 7)
WITH_GENE = np.insert(ANCESTOR, 30_000, GENE)


@pytest.mark.parametrize("turn", [np.array, reverse_complement])
def test_a_gene_in_the_pangenome_is_not_paid_for_again(turn):
    view = pangenome(ANCESTOR, turn(mutate(WITH_GENE, 1))).view()
    assert descended(WITH_GENE, [ANCESTOR], view).bytes < len(GENE) / 4 / 3
    assert descended(WITH_GENE, [ANCESTOR]).bytes > len(GENE) / 4


def test_the_pangenome_keeps_only_what_is_new():
    once = pangenome(ANCESTOR).view().bases
    assert len(ANCESTOR) * 0.95 < once < len(ANCESTOR) * 1.05
    assert pangenome(ANCESTOR, ANCESTOR[5:], reverse_complement(ANCESTOR)).view().bases == once
    assert 0.9 < (pangenome(ANCESTOR, WITH_GENE).view().bases - once) / len(GENE) < 1.3


def has_gene(view):
    return descended(WITH_GENE, [ANCESTOR], view).bytes < len(GENE) / 4 / 2


@pytest.mark.parametrize("is_seen_again", [False, True])
def test_the_cap_drops_what_was_seen_longest_ago(is_seen_again):
    cap = 1 << 19
    learner = pangenome(WITH_GENE, cap=cap)
    early = learner.view()
    for seed in range(100, 130):
        learner.learn(lookup.cut(genome(random_bases(40_000, seed))))
        assert learner.view().bases <= cap
        if is_seen_again:
            before = learner.view().bases
            learner.learn(lookup.cut(genome(WITH_GENE)))
            assert learner.view().bases == before
    assert has_gene(learner.view()) == is_seen_again
    assert has_gene(early)


def test_a_view_shows_nothing_that_is_learnt_after_it():
    learner = pangenome(ANCESTOR)
    early = learner.view()
    before = descended(WITH_GENE, [ANCESTOR], early)
    learner.learn(lookup.cut(genome(WITH_GENE)))
    assert descended(WITH_GENE, [ANCESTOR], early) == before
    assert has_gene(learner.view())


def test_a_saved_pangenome_is_loaded_whole_and_a_false_table_is_refused():
    table, words = (np.frombuffer(part, np.uint32) for part in pangenome(WITH_GENE).save())
    (loaded := pangenome()).load(table, words)
    assert has_gene(loaded.view())
    for wrong in table[2:], table + np.uint32(1), table + np.uint32(2**31):
        with pytest.raises(ValueError, match="stretch"):
            loaded.load(wrong, words)


@cache
def traced():
    source = mutate(np.roll(ANCESTOR[:20_000], 7_001), 1, 0.004, 0.001)
    return source, descended(source, [ANCESTOR]).trace


@given(st.data())
def test_a_damaged_or_foreign_trace_costs_only_bytes(data):
    source, trace = traced()
    start = data.draw(st.integers(0, len(trace)))
    stop = data.draw(st.integers(start, len(trace)))
    damaged = trace[:start] + data.draw(st.binary(max_size=40)) + trace[stop:]
    relatives = data.draw(st.sampled_from([[], [ANCESTOR], [ANCESTOR[:9]], [GENE, ANCESTOR]]))
    descended(source, relatives, trace=damaged)


def test_a_trace_of_other_sources_is_found_out():
    source, trace = traced()
    relatives = [reverse_complement(ANCESTOR)]
    assert (
        descended(source, relatives, trace=trace).bytes < 1.1 * descended(source, relatives).bytes
    )


def test_damage_gives_the_original_or_a_clear_error(tmp_path, stride):
    gap = repeated(b"N", 40)
    text = fasta([("a", np.insert(ANCESTOR[:900], 500, gap)), ("b", ANCESTOR[2000:2300] | 0x20)])
    archive, refused = gpucomp.compress(text), 0
    reference = fasta([("r", mutate(ANCESTOR[:3000], 1, 0.01))])
    for bit in range(0, 8 * len(archive), 7 * stride):
        damaged = bytearray(archive)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            assert pulled(tmp_path, bytes(damaged), reference) == text
        except DataError:
            refused += 1
    assert refused


def test_short_records_that_keep_their_order_are_matched_across_their_ends(tmp_path):
    records = [(f"gene{number}", random_bases(1000, number)) for number in range(400)]
    text = fasta(record for number, record in enumerate(records) if number % 50)
    (tmp_path / "new.gpz").write_bytes(gpucomp.compress(text))
    exact, plain = (
        gpucomp.pull(tmp_path / "new.gpz", tmp_path / name, fasta(records), backend=name)
        for name in ("cpu", "numpy")
    )
    assert (tmp_path / "cpu").read_bytes() == text
    assert exact.bytes_read < 1.1 * plain.bytes_read
