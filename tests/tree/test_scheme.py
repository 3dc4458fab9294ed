"""The tree scheme on simulated pairs."""

import re
from fractions import Fraction

import numpy as np
import pytest

import gpucomp
from bench.pairs import STYLES, boundary_pair, simulated_pair
from bench.simulate import fasta, mutate, random_bases, reverse_complement
from gpucomp import sequence
from gpucomp.tree.backends.kernels import tree_kernels
from gpucomp.tree.format import codec, planner
from gpucomp.tree.format.planner import Allowance, Shape
from gpucomp.tree.rules import decoder, descent, search
from gpucomp.tree.rules.descent import Guess
from gpucomp.tree.rules.strands import Strands
from gpucomp.tree.small import shape_of


def one(bases):
    return fasta([("genome", bases)])


def prepared(source, reference, backend):
    bases, other = (sequence.parse_reference([text], backend) for text in (source, reference))
    (levels,) = tree_kernels(backend).analyse([bases.words])
    return bases, shape_of(bases), levels, Strands([(other.words, other.count)])


class Held:
    metered = False

    def __init__(self, levels, counts, backend):
        self.counts = counts
        self.parity = codec.encode(levels, counts, backend)

    def prefix(self, level, count):
        return self.parity[level][:count]


@pytest.mark.parametrize("as_if_large", [False, True])
@pytest.mark.parametrize("seed", range(72))
def test_a_pair_at_its_stated_limits_opens(seed, as_if_large, monkeypatch):
    if as_if_large:
        monkeypatch.setattr(search, "SMALL_REFERENCE", 0)
    pair = simulated_pair(seed, largest=200_000)
    archive = gpucomp.compress(pair.source, distance=pair.distance, novel=pair.novel)
    assert gpucomp.decompress(archive, pair.reference) == pair.source


@pytest.mark.parametrize("length", [330, 450, 700])
def test_short_new_stretches_stay_within_the_plan(length):
    reference, count = random_bases(2_000_000, 1), 100_000 // length
    places = np.random.default_rng(2).integers(0, len(reference), count).repeat(length)
    sample = one(np.insert(reference, places, random_bases(count * length, 3)))
    archive = gpucomp.compress(sample, distance="0.001%", novel="5%")
    assert gpucomp.decompress(archive, one(reference)) == sample


@pytest.mark.parametrize(
    ("kind", "length"),
    [
        ("new stretches", 4),
        ("new stretches", 30),
        ("replaced stretches", 300),
        ("N runs in the reference", 100),
        ("N runs in the reference", 300),
        ("deletions", 65),
        ("inversions", 299),
        ("moves", 300),
        ("contigs in the reference", 1000),
        ("contigs in the input", 1000),
    ],
)
def test_a_pair_at_a_documented_boundary_opens(kind, length):
    pair = boundary_pair(kind, length, 0, smallest=400_000, largest=500_000)
    archive = gpucomp.compress(pair.source, distance=pair.distance, novel=pair.novel)
    assert gpucomp.info(archive).needs_reference
    assert gpucomp.decompress(archive, pair.reference) == pair.source


@pytest.mark.parametrize("distance", [0.0001, 0.0002, 0.0004])
def test_edits_that_are_all_indels_stay_within_the_plan(distance):
    reference = random_bases(4_000_000, 1)
    sample = one(mutate(reference, 2, substitutions=0, indels=distance))
    archive = gpucomp.compress(sample, distance=distance, novel=0)
    assert gpucomp.decompress(archive, one(reference)) == sample


@pytest.mark.parametrize("seed", range(len(STYLES)))
def test_every_back_end_needs_and_writes_the_same(seed):
    pair = simulated_pair(seed + 600, smallest=20_000, largest=40_000)
    archive = gpucomp.compress(pair.source, like=pair.reference, backend="cpu")
    assert gpucomp.compress(pair.source, like=pair.reference, backend="numpy") == archive
    assert gpucomp.decompress(archive, pair.reference, backend="numpy") == pair.source


def test_the_measured_need_is_exact(cpu):
    ancestor = random_bases(400_000, 1)
    source = one(mutate(ancestor, 2, substitutions=0.01, indels=0.003))
    bases, shape, levels, reference = prepared(source, one(ancestor), cpu)
    needs = decoder.measure(shape, levels, reference, cpu)
    assert np.array_equal(
        decoder.decode(shape, Held(levels, needs, cpu), reference, cpu), bases.words
    )
    for level in (7, 8, 9, 10):
        fewer = tuple(need - (i == level) for i, need in enumerate(needs))
        assert decoder.decode(shape, Held(levels, fewer, cpu), reference, cpu).level == level


def test_false_matches_are_exposed_and_reopened(cpu, monkeypatch):
    wrong = []
    errors = Guess.errors
    monkeypatch.setattr(Guess, "errors", lambda *args: wrong.append(errors(*args)) or wrong[-1])
    monkeypatch.setattr(descent, "limits_for", lambda size: search.EditLimits(64, 8, 8, 1))
    ancestor = random_bases(200_000, 3)
    source = one(mutate(ancestor, 4, substitutions=0.003))
    bases, shape, levels, reference = prepared(source, one(ancestor), cpu)
    needs = decoder.measure(shape, levels, reference, cpu)
    assert sum(map(len, wrong)) > 10
    assert np.array_equal(
        decoder.decode(shape, Held(levels, needs, cpu), reference, cpu), bases.words
    )


def test_the_rules_for_large_references_find_moved_sequence(cpu, monkeypatch):
    ancestor = random_bases(1_000_000, 5)
    pieces = np.split(mutate(ancestor, 6), [300_000, 300_900, 650_000])
    source = one(np.concatenate([pieces[2], reverse_complement(pieces[0]), pieces[3], pieces[1]]))
    _, shape, levels, reference = prepared(source, one(ancestor), cpu)
    always_scanning = sum(decoder.measure(shape, levels, reference, cpu))
    monkeypatch.setattr(search, "SMALL_REFERENCE", 0)
    monkeypatch.setattr(search, "SEGMENT", 1 << 18)
    assert sum(decoder.measure(shape, levels, reference, cpu)) < 1.05 * always_scanning


def test_a_skipped_scan_is_made_before_giving_up(monkeypatch):
    monkeypatch.setattr(search, "SMALL_REFERENCE", 0)
    ancestor = random_bases(200_000, 5)
    strays = [ancestor[start : start + 70] for start in range(100_000, 200_000, 1000)]
    places = np.arange(1000, 101_000, 1000).repeat(70) - 500
    source = one(np.insert(ancestor[:100_000], places, np.concatenate(strays)))
    archive = gpucomp.compress(source, distance="0.6%", novel=0)
    held = gpucomp.info(archive).plan["parity_symbols"]
    needed = gpucomp.info(gpucomp.compress(source, like=one(ancestor))).plan["parity_symbols"]
    assert held[-1] < needed[-1]
    assert gpucomp.decompress(archive, one(ancestor)) == source


@pytest.mark.parametrize("side", ["source", "reference"])
def test_n_runs_do_not_derail_it(side):
    ancestor = random_bases(300_000, 7)
    pair = {"source": mutate(ancestor, 8), "reference": ancestor.copy()}
    for start in range(1000, 290_000, 7000):
        pair[side][start : start + 100] = ord("N")
    source, reference = one(pair["source"]), one(pair["reference"])
    archive = gpucomp.compress(source, distance="0.12%", novel="1.5%")
    assert len(archive) < len(source) / 20
    assert gpucomp.decompress(archive, reference) == source


@pytest.mark.parametrize("unit", [b"A", b"AC", b"ACGTTGCATG" * 17 + b"A"])
def test_low_complexity_sequence(unit):
    ancestor = np.resize(np.frombuffer(unit, np.uint8), 100_000)
    source = one(mutate(ancestor, 9))
    archive = gpucomp.compress(source, distance="0.12%", novel=0)
    assert gpucomp.decompress(archive, one(ancestor)) == source


def test_references_are_pooled():
    first, second = random_bases(60_000, 10), random_bases(70_000, 11)
    source = one(mutate(np.concatenate([first, reverse_complement(second)]), 12))
    archive = gpucomp.compress(source, distance="0.15%", novel=0)
    assert gpucomp.decompress(archive, [one(first), one(second)]) == source
    with pytest.raises(gpucomp.ReferenceMismatchError):
        gpucomp.decompress(archive, one(first))


def test_more_references_never_hurt(cpu):
    ancestor = random_bases(100_000, 13)
    source, good = one(mutate(ancestor, 14, substitutions=0.004)), one(ancestor)
    decoy = one(mutate(ancestor, 15, substitutions=0.004, indels=0.002))
    archive = gpucomp.compress(source, like=good)
    # The decoy does mislead the pooled search, which then needs more than the archive holds.
    assert gpucomp.distance(source, [decoy, good]).needed_size > gpucomp.info(archive).parity_size
    assert gpucomp.decompress(archive, [decoy, good]) == source
    assert gpucomp.decompress(archive, [b"LOCUS       X 10 bp DNA\n", good]) == source


@pytest.mark.parametrize("seed", range(12))
def test_distance_is_enough_and_not_wasteful(seed):
    pair = simulated_pair(seed, smallest=50_000, largest=200_000)
    found = gpucomp.distance(pair.source, pair.reference)
    archive = gpucomp.compress(pair.source, distance=found.distance, novel=found.novel)
    assert gpucomp.decompress(archive, pair.reference) == pair.source
    stated = gpucomp.compress(pair.source, distance=pair.distance, novel=pair.novel)
    assert len(archive) < 1.25 * len(stated)


@pytest.mark.parametrize(
    ("substitutions", "new", "asks"),
    [(0.001, 0, 1), (0.01, 0, 1), (0.0002, 30_000, 1), (0.75, 0, 3)],
)
def test_following_the_suggestion_ends_in_success(substitutions, new, asks):
    ancestor = random_bases(300_000, 16)
    changed = mutate(ancestor, 17, substitutions=substitutions)
    source = one(np.insert(changed, 100_000, random_bases(new, 18)))
    options = ("0.01%", "0")
    for _ in range(asks):
        with pytest.raises(gpucomp.ReferenceMismatchError) as failure:
            gpucomp.decompress(
                gpucomp.compress(source, distance=options[0], novel=options[1]), one(ancestor)
            )
        options = re.search(r"-p (\S+) --novel (\S+)", str(failure.value)).groups()
        archive = gpucomp.compress(source, distance=options[0], novel=options[1])
        if not gpucomp.info(archive).needs_reference:
            break
    assert gpucomp.decompress(archive, one(ancestor)) == source


def test_a_larger_allowance_never_plans_less():
    shares = [Fraction(0), *(Fraction(1, 3**power) for power in range(12, -1, -1))]
    for count in (0, 1, 30_000, 5_000_000, 2**33):
        shape = Shape(count, 3)
        plans = np.array(
            [[planner.plan(shape, Allowance(p, new)) for new in shares] for p in shares]
        )
        assert (np.diff(plans, axis=0) >= 0).all()
        assert (np.diff(plans, axis=1) >= 0).all()
        assert tuple(plans[0, -1]) == shape.lengths
