"""Constructions 1 and 2, Theorems 1 to 3, and the hash family."""

from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import product
from math import log2
from random import Random
from statistics import fmean

import pytest

from bench.clusters import adversarial_set, clustered_set, flipped
from gpucomp import vectors
from gpucomp.errors import ReferenceMismatchError, UsageError
from gpucomp.vectors import linear
from gpucomp.vectors.bounds import ball_rate
from gpucomp.vectors.counting import FieldReader
from gpucomp.vectors.geometry import clustering, within
from gpucomp.vectors.hashing import Combination, InputHashing, ReferenceHashing
from gpucomp.vectors.linear import Matrix, seeded_hash
from tests.vectors.searches import ball_by_definition
from tests.vectors.sets import EXAMPLE_1


def set_of(length, values):
    return vectors.ReferenceSet(f"{value:0{length}b}" for value in values)


SMALL_SETS = {
    "example 1": (vectors.ReferenceSet(EXAMPLE_1), 3),
    "odd diameter": (set_of(7, [0b0, 0b1, 0b10, 0b11, 0b100, 0b101, 0x7F]), 2),
    "scattered": (set_of(7, Random(1).sample(range(128), 12)), 1),
    "everything": (set_of(5, range(32)), 1),
    "radius zero": (set_of(4, [1, 2, 3]), 0),
}
small_sets = pytest.mark.parametrize(("references", "radius"), SMALL_SETS.values(), ids=SMALL_SETS)


def union_of_balls(references, radius, y):
    ball = ball_by_definition(references.length, radius)
    return {z ^ v for z in within(references, y, radius) for v in ball}


def rivals_of_z1(references, radius, y):
    """Step 3 of Construction 2's encoder, as the paper writes it."""
    diameter = clustering(references, 2 * radius).diameter
    centres = within(references, y, radius)
    z1 = min(centres, key=lambda z: (z ^ y).bit_count())
    return z1, {
        zj
        for zi in centres
        for zj in within(references, zi, diameter)
        if (zj ^ y ^ z1 ^ zi).bit_count() <= radius
    }


@small_sets
def test_zero_error_for_every_y_and_z(cpu, references, radius):
    """On the bare constructions: no digest stands behind them here."""
    length = references.length
    flags = Counter()
    for seed in range(2688 >> length):  # 21 seeds at n = 7, and more where y has fewer values
        width = seed % length
        first = InputHashing(length, radius, length - 1 - width, seed)
        second = ReferenceHashing(length, radius, width, seed)
        for y, scheme in product(range(1 << length), [first, second, Combination(first, second)]):
            code = scheme.encode(y, references, cpu)
            assert len(code) <= length + 1 + isinstance(scheme, Combination)
            for z in within(references, y, radius):
                flags[type(scheme), code[0]] += 1
                reader = FieldReader(code)
                known = None if scheme is first else references
                assert scheme.decode(reader, z, known, cpu) == y
                reader.finish()
    assert flags[InputHashing, "0"] and flags[ReferenceHashing, "0"]
    assert radius == 0 or (flags[InputHashing, "1"] and flags[ReferenceHashing, "1"])


def test_zero_error_of_construction_2_where_its_codes_are_short_enough_to_use(cpu):
    members = clustered_set(12, 2, 5, 1, Random(0))
    references, sent = vectors.ReferenceSet(members), Counter()
    for seed, y in product(range(12), range(1 << 12)):
        scheme = ReferenceHashing(12, 2, seed % 4, seed)
        if centres := within(references, y, 2):
            code = scheme.encode(y, references, cpu)
            assert {scheme.decode(FieldReader(code), z, references, cpu) for z in centres} == {y}
            sent[code[0]] += 1
    assert min(sent["0"], sent["1"]) > 1000


@small_sets
def test_construction_1_falls_back_exactly_on_a_collision(backend, references, radius):
    length = references.length
    scheme = InputHashing(length, radius, length - 2, seed=5)
    for y in range(1 << length):
        union = union_of_balls(references, radius, y)
        unique = [x for x in union if scheme.hash(x) == scheme.hash(y)] == [y]
        assert (scheme.encode(y, references, backend)[0] == "0") == unique


def test_construction_2_falls_back_exactly_on_a_collision(cpu):
    rng = Random(2)
    members = clustered_set(40, 2, 12, 2, rng)
    references, outcomes = vectors.ReferenceSet(members), set()
    for seed in range(300):
        scheme = ReferenceHashing(40, 4, 2, seed)
        y = int(flipped(rng.choice(members), seed % 5, rng), 2)
        z1, rivals = rivals_of_z1(references, 4, y)
        unique = [z for z in rivals if scheme.hash(z) == scheme.hash(z1)] == [z1]
        code = scheme.encode(y, references, cpu)
        assert (code[0] == "0") == unique
        for z in within(references, y, 4):
            assert scheme.decode(FieldReader(code), z, references, cpu) == y
        outcomes.add(unique)
    assert outcomes == {True, False}


@small_sets
def test_the_counts_behind_the_widths_hold_for_every_y(references, radius):
    for y in range(1 << references.length):
        if within(references, y, radius):
            union, (_, rivals) = (f(references, radius, y) for f in (union_of_balls, rivals_of_z1))
            assert len(union) <= InputHashing.most_hashed(references, radius)
            assert len(rivals) <= ReferenceHashing.most_hashed(references, radius)


def test_the_count_for_construction_1_meets_the_converse():
    references = set_of(12, ball_by_definition(12, 1))
    assert (
        InputHashing.most_hashed(references, 3)
        == len(union_of_balls(references, 3, 0))
        == vectors.ball_size(12, 4)
    )


def test_the_family_is_universal():
    """Over all 2 × 4 matrices, every pair of vectors collides in exactly a quarter."""
    family = [Matrix(4, rows) for rows in product(range(16), repeat=2)]
    for x, y in product(range(16), repeat=2):
        assert sum(u(x) == u(y) for u in family) == (256 if x == y else 64)


@pytest.mark.parametrize("difference", [1, 1 << 66, 2**67 - 1])
def test_seeds_sample_the_family_evenly(difference):
    images = Counter(seeded_hash(67, 3, seed)(difference) for seed in range(2400))
    assert all(abs(images[image] - 300) < 70 for image in range(8))  # 4.3 standard deviations


def test_mean_lengths_are_within_theorems_1_and_3():
    length, radius, rng = 64, 3, Random(3)
    members = clustered_set(length, 4, 30, 1, rng)
    references, p = vectors.ReferenceSet(members), Fraction(radius, length)
    y = flipped(members[0], 1, rng)
    bounds = vectors.rates(p, references.spread(p), levels=1)
    codes = {
        construction: [
            vectors.encode(y, p, construction=construction, references=references, seed=seed)
            for seed in range(100)
        ]
        for construction in (1, 2, "best")
    }
    mean = {key: fmean(len(code.bits) for code in some) for key, some in codes.items()}
    spare = log2(length)  # nε
    assert mean[1] <= length * bounds.c1 + spare
    assert mean[2] <= length * (bounds.c2_least + ball_rate(1 / length)) + spare
    for first, second, best in zip(*codes.values(), strict=True):
        assert len(best.bits) == 1 + min(len(first.bits), len(second.bits))


def test_collisions_turn_over_at_the_converses_width():
    y = "0110" * 6
    encode = partial(vectors.encode, y, "2/24", construction=1, references=adversarial_set(y, 1))
    width = round(log2(vectors.ball_size(24, 2 + 1)))
    narrow, level, wide = (
        fmean(encode(hash_bits=width + extra, seed=seed).fallback for seed in range(150))
        for extra in (-4, 0, 4)
    )
    assert narrow > 0.9 and 0.45 < level < 0.85 and wide < 0.15


def test_the_combination_takes_construction_1_when_y_is_far_from_every_reference():
    z, near, far = "0" * 64, "1" + "0" * 63, "1111" + "0" * 60
    encode = partial(vectors.encode, p="4/64", construction="best", references=[z], epsilon=0)
    assert encode(near).construction == 2
    codes = (encode(far, seed=seed) for seed in range(20))  # with no spare bit, half collide
    first = next(code for code in codes if code.construction == 1)
    assert (len(first.bits), first.hash_bits) == (22, 20)
    assert vectors.decode(first, z) == far


@pytest.mark.parametrize("construction", [1, 2, "best"])
@pytest.mark.parametrize("hash_bits", [None, 32, 33, 65, 200])
@pytest.mark.parametrize("name", ["numpy", "cpu"])
def test_long_vectors_and_wide_hashes(name, construction, hash_bits):
    rng = Random(4)
    members = clustered_set(259, 2, 3, 1, rng)
    y = flipped(members[0], 2, rng)
    request = {"construction": construction, "references": members, "hash_bits": hash_bits}
    code = vectors.encode(y, "2/259", backend=name, **request)
    assert not code.fallback
    assert code == vectors.encode(y, "2/259", **request)
    restored = vectors.Code.from_bytes(code.to_bytes())
    assert vectors.decode(restored, members[0], references=members, backend=name) == y
    with pytest.raises(ReferenceMismatchError, match="within 2 of its 259 bits"):
        vectors.decode(restored, members[-1], references=members, backend=name)


def test_a_search_continues_from_one_kernel_call_to_the_next(monkeypatch, cpu):
    monkeypatch.setattr(linear, "_SLICE", 7)
    matrix = seeded_hash(10, 40, seed=0)
    for vector in ball_by_definition(10, 2):
        assert linear.find_preimage(matrix, matrix(vector), [1023, 0], 2, cpu) == vector


@pytest.mark.parametrize("construction", [1, 2, "best"])
def test_a_vector_with_no_reference_near_it_is_sent_whole(construction):
    code = vectors.encode("1" * 40, "1/40", construction=construction, references=["0" * 40])
    assert code.fallback
    assert vectors.decode(code, "0" * 40) == "1" * 40


@pytest.mark.parametrize(("epsilon", "spare"), [(None, 6), (0, 0), ("1%", 1), (0.25, 16), (1, 52)])
def test_epsilon_widens_the_hash(epsilon, spare):
    y = "0" * 64  # |B_2| = 2,081, which takes 12 bits
    code = vectors.encode(y, "2/64", construction=1, references=[y], epsilon=epsilon)
    assert code.hash_bits == 12 + spare


def test_a_job_past_the_limit_is_refused_with_its_count():
    references = ["0" * 256, "1" + "0" * 255]
    count = f"{2 * vectors.ball_size(256, 25):,} candidates"
    with pytest.raises(UsageError, match=count):
        vectors.encode(references[0], 0.1, construction=1, references=references)
    # Construction 2 hashes no ball, and here it is the shorter whatever the search would find.
    code = vectors.encode(references[0], 0.1, construction="best", references=references)
    assert vectors.decode(code, references[1], references=references) == references[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"construction": 4}, "unknown construction"),
        ({"references": None}, "need the set"),
        ({"references": ["01"]}, "4 bits, but the set's vectors have 2"),
        ({"seed": -1}, "--seed"),
        ({"seed": 2**64}, "--seed"),
        ({"hash_bits": 5}, "0 to 4"),
        ({"hash_bits": 1, "epsilon": 0}, "give one"),
        ({"epsilon": -0.1}, "--epsilon"),
        ({"matrix": "bch"}, "only Construction 3"),
        ({"construction": 3, "epsilon": 0}, "no hash"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        vectors.encode("0101", 0.25, **{"construction": 1, "references": ["0101"], **options})
