"""The proof against brute force, the planner against every plan, and the sizes it must reach."""

import json
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpucomp import hamming
from gpucomp.codes import bch
from gpucomp.errors import DataError, UsageError
from gpucomp.hamming.layout import MAX_LENGTH, Adversary, Cut, Plan, UnsoundPlanError
from gpucomp.hamming.planner import BLOCKS
from gpucomp.wire import varints

CONTAINER_BYTES = 100
MODELS = pytest.mark.parametrize(("width", "erasures"), list(product([1, 2], [False, True])))


def size(plan):
    return plan.parity_bytes + 2 * len(plan.cuts)


@MODELS
def test_checks_are_the_most_that_any_spread_of_letters_costs(width, erasures):
    for distance in range(1, 15):
        for radius in range((distance + 1) // 2):
            # The most that a sub-block with so many changed letters can cost.
            costs = [
                0 if bits <= radius else 1 if erasures and bits < distance - radius else 2
                for bits in range(0, 31 * width, width)
            ]
            worst = [0]
            for budget in range(1, 31):
                worst.append(max(costs[n] + worst[budget - n] for n in range(1, budget + 1)))
            adversaries = (Adversary(budget, width, erasures) for budget in range(31))
            assert [adversary.checks(distance, radius) for adversary in adversaries] == worst


@MODELS
def test_the_radius_is_the_best_and_never_shrinks(width, erasures):
    adversary = Adversary(10**9, width, erasures)
    distances = [1, *range(2, 1025, 2)]
    radii = [adversary.radius(distance) for distance in distances]
    assert radii == sorted(radii)
    for distance, radius in zip(distances, radii, strict=True):
        least = min(adversary.checks(distance, other) for other in range((distance + 1) // 2))
        assert adversary.checks(distance, radius) <= least + 1  # the budget's remainder may buy one


def test_the_papers_lemmas_are_never_exceeded():
    for distance, budget in product(range(2, 200, 2), [1, 50, 8388]):
        for share, erasures in [(4, False), (3, True)]:
            adversary = Adversary(budget, 1, erasures)
            checks = adversary.checks(distance, adversary.radius(distance))
            assert checks * (distance - 1) <= share * budget


def every_plan(length, width, budget, block, cuts=()):
    """Every sound way to cut a sub-block, at the planner's radii."""
    start = sum(cut.bits for cut in cuts)
    if start == block:
        try:
            yield Plan(length, width, budget, block, True, cuts)
        except UnsoundPlanError:
            return
    radius = Adversary(budget, width, True).radius(bch.strongest(block, start).distance)
    for bits, whole in product(range(1, block - start + 1), [False, True]):
        yield from every_plan(length, width, budget, block, (*cuts, Cut(bits, whole, radius)))


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("budget", [0, 30, 150, 600])
def test_no_way_to_cut_is_smaller(width, budget):
    least = min(map(size, every_plan(4001, width, budget, 8)))
    assert size(hamming.plan(4001, width, budget, block=8)) == least


@pytest.mark.parametrize("construction", [None, 4, 5])
@pytest.mark.parametrize(
    ("length", "width", "budget"),
    [(30_000, 2, 30), (10**6, 2, 50_000), (2**23, 1, 20_971), (10**5, 1, 4000), (99, 1, 2)],
)
def test_no_block_length_is_passed_over(length, width, budget, construction):
    plans = [
        hamming.plan(length, width, budget, construction=construction, block=block)
        for block in BLOCKS
        if block % width == 0
    ]
    chosen = hamming.plan(length, width, budget, construction=construction)
    assert size(chosen) == min(map(size, plans))
    assert size(chosen) >= size(hamming.plan(length, width, budget))


@pytest.mark.parametrize(
    ("construction", "budget", "papers_rate"),
    [(5, 8388, 0.0990), (5, 20_971, 0.1845), (4, 8388, 0.1209), (4, 20_971, 0.2221)],
)
def test_the_papers_shape_beats_the_papers_rate(construction, budget, papers_rate):
    plan = hamming.plan(2**23, 1, budget, construction=construction)
    assert plan.describe()["construction"] == construction
    assert 8 * (plan.parity_bytes + len(plan.to_bytes()) + CONTAINER_BYTES) < papers_rate * 2**23


@pytest.mark.parametrize("positions", [2_800_000, 4_639_675, 5_400_000, 33_600_000, 70_000_000])
@pytest.mark.parametrize("per_ten_thousand", [3, 10, 25, 80, 100])
def test_dna_takes_at_most_fifty_bits_a_difference(positions, per_ten_thousand):
    budget = positions * per_ten_thousand // 10_000
    for length in (positions, positions * 9 // 10):  # N counts towards the budget, but is not sent
        plan = hamming.plan(length, 2, budget)
        assert 8 * (plan.parity_bytes + len(plan.to_bytes()) + CONTAINER_BYTES) <= 50 * budget


@settings(max_examples=60)
@given(
    length=st.integers(0, 300) | st.integers(0, MAX_LENGTH[2]),
    width=st.sampled_from([1, 2]),
    budget=st.integers(0, 300) | st.integers(0, 2**40),
    construction=st.sampled_from([None, 4, 5]),
    pairs=st.none() | st.integers(1, 512),
)
def test_any_request_has_a_plan_that_survives_its_bytes(length, width, budget, construction, pairs):
    block = pairs and 2 * pairs
    plan = hamming.plan(length, width, budget, construction=construction, block=block)
    assert Plan.from_bytes(plan.to_bytes()) == plan
    assert json.loads(json.dumps(plan.describe()))["parity_bytes"] == plan.parity_bytes
    assert plan.block == (block or plan.block)
    assert plan.erasures == (construction != 4)
    assert plan.levels[0].whole or construction is None
    assert block or plan.parity_bytes <= -(-length * width // 8)


def test_the_longest_input_has_a_useful_plan():
    length = MAX_LENGTH[1]
    assert hamming.plan(length, 1, length // 1000).parity_bytes < length // 8 // 10


@pytest.mark.parametrize(
    ("request_", "options", "message"),
    [
        ((100, 3, 1), {}, "1 or 2 bits"),
        ((-1, 1, 1), {}, "length must be"),
        ((MAX_LENGTH[2] + 1, 2, 1), {}, "length must be"),
        ((100, 1, -1), {}, "differences must be"),
        ((100, 1, 1), {"construction": 3}, "4 and 5"),
        ((100, 1, 1), {"block": 0}, "from 1 to 1024"),
        ((100, 1, 1), {"block": 1025}, "from 1 to 1024"),
        ((100, 2, 1), {"block": 63}, "even number"),
    ],
)
def test_an_impossible_request_says_what_is_possible(request_, options, message):
    with pytest.raises(UsageError, match=message):
        hamming.plan(*request_, **options)


def plan_bytes(*cuts, width=1, length=8000, budget=5, block=8):
    entries = (bits | whole << 6 | radius << 7 for bits, whole, radius in cuts)
    head = varints(width, length, budget, block << 1 | 1)
    return head + b"".join(entry.to_bytes(2, "little") for entry in entries)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "ends early"),
        (plan_bytes((4, 1, 0)), "ends early"),
        (plan_bytes((8, 0, 0)) + b"\0", "left over"),
        (plan_bytes((8, 0, 0), width=3), "letters of 3 bits"),
        (plan_bytes((8, 0, 0), length=MAX_LENGTH[1] + 1), "limit"),
        (plan_bytes((8, 0, 0), width=2, length=MAX_LENGTH[2] + 1), "limit"),
        (plan_bytes((0, 0, 0), block=1025), "limit"),
        (plan_bytes(block=0), "whole letters"),
        (plan_bytes((7, 0, 0), width=2, block=7), "whole letters"),
        (plan_bytes((4, 1, 0), (5, 0, 1)), "add up"),
        (plan_bytes((4, 1, 0), (4, 0, 2)), "half its distance"),
        (plan_bytes((4, 1, 0), (3, 0, 1), (1, 0, 0)), "shrinks"),
        (plan_bytes((8, 0, 0), budget=501), "more checks than symbols"),
        (plan_bytes((0, 0, 0), block=64), "more than 32 bits"),
        (plan_bytes((0, 1, 0), block=64), "more than 32 bits"),
        (plan_bytes((40, 0, 0), (24, 0, 0), block=64, budget=0), "more than 32 bits"),
        (plan_bytes((8, 0, 0), length=2**40), "more than 32 bits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsound_bytes_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        Plan.from_bytes(data)
