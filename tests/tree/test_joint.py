"""The joint descent, against the rules that archives are planned for."""

import numpy as np
import pytest

import gpucomp
from bench.simulate import mutate, random_bases, reverse_complement
from gpucomp import sequence
from gpucomp.tree.backends.kernels import SIZES, tree_kernels
from gpucomp.tree.backends.on_cpu import CpuMatcher
from gpucomp.tree.fast import joint
from gpucomp.tree.fast.hints import is_colinear, locate, narrowed
from gpucomp.tree.format import seeds
from gpucomp.tree.rules import decoder
from gpucomp.tree.rules.strands import PAD, Strands
from tests.tree.test_scheme import Held, one

ANCESTOR = random_bases(60_000, 5)


class Metered(Held):
    metered = True

    def __init__(self, levels, backend):
        super().__init__(levels, [len(level) for level in levels], backend)
        self.read = [0] * len(levels)

    def prefix(self, level, count):
        self.read[level] = max(self.read[level], count)
        return super().prefix(level, count)


def packed(letters, backend):
    bases = sequence.parse_reference([one(letters)], backend)
    return bases.words, bases.count


def member_of(letters, reference, backend):
    words, count = packed(letters, backend)
    (levels,) = tree_kernels(backend).analyse([words])
    return joint.Member(count, Metered(levels, backend), reference), words


def relatives():
    lengths = [60_000, 16_384, 16_385, 1, 17, 32_767, 40_001]
    found = [mutate(ANCESTOR, seed, 0.004, 0.0005)[:n] for seed, n in enumerate(lengths)]
    return [*found, reverse_complement(found[0]), random_bases(5_000, 99)]


def test_members_read_and_restore_the_same_together_as_alone(cpu, plain):
    reference = Strands([packed(ANCESTOR, cpu)])
    read = []
    for backend, together in [(cpu, True), (cpu, False), (plain, True)]:
        members, truths = zip(*(member_of(r, reference, cpu) for r in relatives()), strict=True)
        for group in [members] if together else [[member] for member in members]:
            joint.descend(group, backend)
        for member, truth in zip(members, truths, strict=True):
            assert np.array_equal(member.words, truth)
        read.append([sum(member.supply.read) for member in members])
    assert read[0] == read[2]
    assert sum(read[0]) <= 1.03 * sum(read[1])
    assert read[0][0] < 60_000 // 16 // 2


def test_a_member_whose_parity_falls_short_does_not_hold_back_the_others(cpu):
    reference = Strands([packed(ANCESTOR, cpu)])
    members, truths = zip(*(member_of(r, reference, cpu) for r in relatives()), strict=True)
    members[-1].supply.counts = [count // 2 + 1 for count in members[-1].supply.counts]
    joint.descend(members, cpu)
    assert members[-1].is_tried
    assert members[-1].words is None
    for member, truth in zip(members[:-1], truths, strict=False):
        assert np.array_equal(member.words, truth)


@pytest.mark.parametrize("size", [8192, 512])
def test_a_chance_match_that_shows_only_on_a_lower_level_is_mended(cpu, monkeypatch, size):
    level = CpuMatcher.level

    def spoiled(matcher, at, *arguments):
        symbols = level(matcher, at, *arguments)
        if at == size:  # under top node 0, which matched exactly
            symbols[1] ^= 1
        return symbols

    monkeypatch.setattr(CpuMatcher, "level", spoiled)
    member, truth = member_of(ANCESTOR[:32_768], Strands([packed(ANCESTOR, cpu)]), cpu)
    joint.descend([member], cpu)
    assert np.array_equal(member.words, truth)
    assert member.supply.read[SIZES.index(size) + 1] > member.supply.read[-1]


def test_an_archive_that_the_joint_descent_cannot_open_is_opened_by_the_rules(monkeypatch):
    sample = one(mutate(ANCESTOR, 1, 0.002, 0.0002))
    archive = gpucomp.compress(sample, distance="0.3%")
    decode, calls = decoder.decode, []
    monkeypatch.setattr(decoder, "decode", lambda *given: calls.append(1) or decode(*given))
    assert gpucomp.decompress(archive, one(ANCESTOR)) == sample
    assert not calls
    monkeypatch.setattr(joint._Descent, "run", lambda self, progress: [None])
    assert gpucomp.decompress(archive, one(ANCESTOR)) == sample
    assert calls


@pytest.mark.parametrize("reverse", [False, True])
def test_a_narrowed_reference_has_the_windows_that_the_hints_name(cpu, reverse):
    genome = random_bases(3_000_000, 7)
    piece = genome[1_000_003:1_600_000]
    words, count = packed(reverse_complement(piece) if reverse else piece, cpu)
    whole = Strands([packed(genome, cpu)])
    chosen = seeds.choose(words, count, seeds.sample_of(words, count, cpu), 30, cpu)
    hints = locate(chosen, whole, cpu)
    assert is_colinear(hints, 30, 1)
    narrow, (moved,) = narrowed(whole, [hints], [count])
    assert narrow.length < whole.length // 4
    (diagonal,) = set(moved[1].tolist())
    assert diagonal >= PAD

    def bases(packed_words):
        return (packed_words[:, None] >> np.arange(0, 32, 2, dtype=np.uint32) & 3).ravel()

    assert np.array_equal(bases(narrow.words)[diagonal : diagonal + count], bases(words)[:count])
