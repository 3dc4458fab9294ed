"""Any reference within the budget decodes; past it, nothing crashes."""

from itertools import combinations, product
from math import comb

import numpy as np
import pytest

from gpucomp import hamming
from gpucomp.codes import bch, reed_solomon
from gpucomp.errors import DataError
from gpucomp.hamming.layout import Adversary, Cut, Plan
from tests.hamming.patterns import (
    against,
    assert_decodes,
    burst,
    random_value,
    scattered,
    words,
)

SHAPES = pytest.mark.parametrize("construction", [None, 4, 5])
WIDTHS = pytest.mark.parametrize("width", [1, 2])


def every_pattern(plan):
    for count in range(min(plan.budget, plan.length) + 1):
        for letters in combinations(range(plan.length), count):
            for changes in product(range(1, 1 << plan.width), repeat=count):
                yield sum(c << plan.width * at for at, c in zip(letters, changes, strict=True))


def ball_size(plan):
    others = (1 << plan.width) - 1
    return sum(comb(plan.length, count) * others**count for count in range(plan.budget + 1))


def level_for_each_code(length, width, budget, block, construction, first_whole):
    """The paper's own layout, which the planner would not choose at such small sizes."""
    adversary = Adversary(budget, width, erasures=construction == 5)
    codes = [code for code in bch.chain(block) if not 0 < code.redundancy < first_whole]
    ends = [code.redundancy for code in codes[1:]] + [block]
    cuts = tuple(
        Cut(end - start, start < first_whole, adversary.radius(distance))
        for (start, distance), end in zip(codes, ends, strict=True)
    )
    return Plan(length, width, budget, block, adversary.erasures, cuts)


@pytest.mark.parametrize("construction", [4, 5])
@pytest.mark.parametrize(
    ("length", "width", "budget", "block", "first_whole"),
    [
        (19, 1, 3, 8, 4),
        (33, 1, 2, 8, 0),  # the first level is outer-coded too
        (25, 1, 2, 10, 5),  # a shortened code
        (17, 2, 2, 16, 9),
        (13, 2, 2, 8, 4),
    ],
)
def test_every_pattern_at_tiny_sizes(
    cpu, each_decoder, construction, length, width, budget, block, first_whole
):
    plan = level_for_each_code(length, width, budget, block, construction, first_whole)
    assert any(level.sent and level.radius for level in plan.levels)
    assert assert_decodes(plan, cpu, every_pattern(plan)) == ball_size(plan)


@pytest.mark.parametrize("construction", [4, 5])
def test_every_pattern_on_numpy(plain, each_decoder, construction):
    plan = level_for_each_code(17, 1, 2, 8, construction, first_whole=4)
    assert assert_decodes(plan, plain, every_pattern(plan)) == ball_size(plan)


@SHAPES
@WIDTHS
def test_every_pattern_for_the_planners_tiny_plans(cpu, width, construction):
    for length, budget, block in product((0, 1, 2, 9 // width), range(4), [None, 2, 6]):
        plan = hamming.plan(length, width, budget, construction=construction, block=block)
        assert assert_decodes(plan, cpu, every_pattern(plan)) == ball_size(plan)


@pytest.fixture
def loads(monkeypatch):
    """For each call of the outer decoder: erasures + 2·errors, and the checks that it had."""
    seen, correct = [], reed_solomon.correct

    def spy(guess, erased, parity, bits, backend):
        symbols = correct(guess, erased, parity, bits, backend)
        errors = np.count_nonzero(np.delete(symbols != guess, erased))
        seen.append((len(erased) + 2 * errors, len(parity)))
        return symbols

    monkeypatch.setattr(reed_solomon, "correct", spy)
    return seen


@pytest.mark.parametrize("construction", [4, 5])
@pytest.mark.parametrize("block", [16, 32])
def test_the_worst_patterns_use_every_check(cpu, each_decoder, loads, construction, block):
    """So the proof is tight, and the attacks that the other tests use are the worst there are."""
    plan = level_for_each_code(100 * block, 1, 41, block, construction, first_whole=0)
    rng = np.random.default_rng(0)
    for index, level in enumerate(plan.levels):
        loads.clear()
        assert_decodes(plan, cpu, against(plan, level, rng, tries=40))
        assert max(loads[index :: len(plan.levels)]) == (level.sent, level.sent)


@SHAPES
@WIDTHS
@pytest.mark.parametrize("block", [24, 100, 256])
def test_patterns_built_against_each_level(cpu, width, construction, block):
    plan = hamming.plan(70_001 // width, width, 130, construction=construction, block=block)
    rng = np.random.default_rng(1)
    coded = [level for level in plan.levels if level.sent and not level.whole]
    assert coded
    assert_decodes(plan, cpu, [bad for level in coded for bad in against(plan, level, rng)])


@pytest.mark.parametrize(("construction", "width"), [(4, 2), (5, 1)])
def test_patterns_built_against_the_longest_chain(cpu, construction, width):
    plan = hamming.plan(500_000, width, 520, construction=construction, block=1024)
    rng = np.random.default_rng(1)
    # Each attack passes through some fifty levels, so take a sample from both ends.
    for level in (*plan.levels[1::12], plan.levels[-1]):
        assert_decodes(plan, cpu, against(plan, level, rng))


@SHAPES
@WIDTHS
@pytest.mark.parametrize("block", [None, 30, 64, 1024])
def test_all_in_one_spot_or_scattered(cpu, width, construction, block):
    plan = hamming.plan(100_003, width, 700, construction=construction, block=block)
    spots = [0, 12_345, plan.length - plan.budget]
    patterns = [burst(plan, first) for first in spots]
    assert_decodes(plan, cpu, [0, *patterns, scattered(plan, np.random.default_rng(2))])


@pytest.mark.parametrize("construction", [4, 5])
@pytest.mark.parametrize("budget", [8388, 20_971])
def test_the_plans_that_beat_the_papers_rates_decode(cpu, construction, budget):
    plan = hamming.plan(2**23, 1, budget, construction=construction)
    assert_decodes(plan, cpu, [burst(plan, 1), scattered(plan, np.random.default_rng(5))])


@SHAPES
@WIDTHS
def test_back_ends_decode_each_other(backend, cpu, width, construction):
    plan = hamming.plan(3001, width, 40, construction=construction, block=64)
    patterns = [burst(plan, 7), scattered(plan, np.random.default_rng(3))]
    assert_decodes(plan, backend, patterns, encoder=cpu)
    assert_decodes(plan, cpu, patterns, encoder=backend)


@SHAPES
@WIDTHS
def test_a_budget_past_the_length_needs_no_likeness(cpu, width, construction):
    plan = hamming.plan(1001, width, 10**12, construction=construction)
    assert plan.parity_bytes == -(-1001 * width // 8)
    assert_decodes(plan, cpu, [0, (1 << 1001 * width) - 1])


@SHAPES
@WIDTHS
@pytest.mark.parametrize("block", [None, 10, 70, 512])
def test_past_the_budget_or_damaged(cpu, width, construction, block):
    plan = hamming.plan(9001, width, 25, construction=construction, block=block)
    rng, bits = np.random.default_rng(4), 9001 * width
    value = random_value(rng, bits)
    parity = hamming.encode(words(value, plan), plan, cpu)
    trials = [(parity, scattered(plan, rng, count)) for count in (26, 40, 100, 1000, 9001)]
    trials += [(rng.bytes(len(parity)), 0) for _ in range(3)]
    results = [hamming.decode(p, plan, words(value ^ change, plan), cpu) for p, change in trials]
    for result in results:
        if result is not None:
            assert len(result) == len(words(value, plan))
            assert int.from_bytes(result.tobytes(), "little") >> bits == 0
    assert results[4] is None or results[4].tobytes() != words(value, plan).tobytes()


def test_a_damaged_plan_is_refused_or_keeps_its_own_promise(cpu):
    rng, accepted = np.random.default_rng(6), 0
    good = hamming.plan(3000, 2, 12, construction=5, block=100).to_bytes()
    for bit in range(8 * len(good)):
        data = (int.from_bytes(good, "little") ^ 1 << bit).to_bytes(len(good), "little")
        try:
            plan = Plan.from_bytes(data)
        except DataError:
            continue
        accepted += assert_decodes(plan, cpu, [scattered(plan, rng)])
    assert 0 < accepted < 8 * len(good)


def test_mismatched_arguments_are_refused(cpu):
    plan = hamming.plan(1000, 1, 5)
    zeros = words(0, plan)
    with pytest.raises(DataError, match="bytes of parity"):
        hamming.decode(bytes(plan.parity_bytes - 1), plan, zeros, cpu)
    with pytest.raises(ValueError, match="32 words"):
        hamming.encode(zeros[:-1], plan, cpu)


@SHAPES
def test_progress_runs_from_zero_to_one(cpu, construction):
    plan = hamming.plan(10_000, 2, 20, construction=construction)
    zeros, stages = words(0, plan), {"encoding": [], "decoding": []}

    def progress(stage, done):
        stages[stage].append(done)

    hamming.decode(hamming.encode(zeros, plan, cpu, progress), plan, zeros, cpu, progress)
    for shares in stages.values():
        assert (shares[0], shares[-1]) == (0, 1)
        assert shares == sorted(shares)
