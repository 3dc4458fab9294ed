"""Construction 3."""

from fractions import Fraction
from itertools import product
from math import comb
from random import Random

import pytest

from bench.clusters import flipped
from gpucomp import vectors
from gpucomp.errors import ReferenceMismatchError, UsageError
from gpucomp.vectors.coset import CosetCoding
from gpucomp.vectors.counting import FieldReader
from gpucomp.vectors.linear import Matrix, seeded_hash
from gpucomp.vectors.matrices import bch_code, greedy_matrix, named_matrix
from tests.vectors.searches import ball_by_definition

HAMMING_7 = ["1010101", "0110011", "0001111"]


def rows_of(matrix):
    return [f"{row:0{matrix.length}b}" for row in matrix.rows]


@pytest.mark.parametrize("family", ["bch", "greedy"])
@pytest.mark.parametrize(("length", "radius"), [(1, 0), (1, 1), (4, 4), (5, 2), (6, 0), (7, 1)])
def test_zero_error_for_every_y_and_z(cpu, family, length, radius):
    coding = CosetCoding(named_matrix(family, length, radius), radius)
    for y, v in product(range(1 << length), ball_by_definition(length, radius)):
        code = FieldReader(coding.encode(y, None, cpu))
        assert coding.decode(code, y ^ v, None, cpu) == y


@pytest.mark.parametrize(
    ("length", "radius", "family", "checks"),
    [
        (7, 1, "auto", 3),  # Hamming
        (23, 3, "auto", 11),  # Golay, which the greedy rule finds
        (23, 3, "bch", 15),
        (63, 2, "auto", 12),
        (255, 4, "auto", 32),
        (256, 4, "auto", 33),
        (4096, 1, "auto", 13),
    ],
)
def test_known_codes_are_chosen(length, radius, family, checks):
    code = vectors.encode("1" * length, Fraction(radius, length), construction=3, matrix=family)
    assert len(code.bits) == checks


@pytest.mark.parametrize(("length", "radius"), [(9, 2), (16, 2), (20, 3), (40, 2), (100, 1)])
def test_greedy_codes_meet_the_gilbert_varshamov_bound(length, radius):
    matrix = greedy_matrix(length, radius, 24)
    sums = sum(comb(length - 1, count) for count in range(2 * radius))
    assert len(matrix.rows) <= sums.bit_length()
    ball = ball_by_definition(length, radius)
    assert len({matrix(v) for v in ball}) == len(ball)


@pytest.mark.parametrize(("length", "radius"), [(15, 2), (16, 2), (20, 2)])
def test_algebra_finds_every_vector_within_the_radius(cpu, length, radius):
    code = bch_code(length, radius)
    for v in ball_by_definition(length, radius):
        assert code.correct(code.matrix(v), cpu) == v


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize(
    ("length", "radius", "matrix"),
    [
        (23, 3, "greedy"),  # on the trellis
        (41, 20, [f"{3 << shift:041b}" for shift in range(40)]),  # the same, with a huge ball
        (100, 7, "bch"),  # by algebra
        (256, 20, "bch"),
        (1024, 9, "bch"),
        (64, 2, rows_of(seeded_hash(64, 34, seed=1))),  # by hashing the ball
        (1100, 1, "greedy"),
    ],
    ids=lambda value: value if not isinstance(value, list) else "given",
)
def test_each_decoder_works_up_to_the_radius_and_no_further(name, length, radius, matrix):
    rng = Random(length)
    y = f"{rng.getrandbits(length):0{length}b}"
    code = vectors.encode(y, Fraction(radius, length), construction=3, matrix=matrix)
    code = vectors.Code.from_bytes(code.to_bytes())
    for differences in (0, radius - 1, radius):
        assert vectors.decode(code, flipped(y, differences, rng), backend=name) == y
    with pytest.raises(ReferenceMismatchError):
        vectors.decode(code, flipped(y, radius + 1, rng), backend=name)


def test_the_code_is_the_syndrome_under_the_given_rows():
    redundant = [*HAMMING_7, "1100110", "0000000"]
    code = vectors.encode("0000110", "1/7", construction=3, matrix=redundant)
    assert code.bits == "11000"
    assert vectors.decode(code, "1000110") == "0000110"


@pytest.mark.parametrize("on_trellis", [False, True])
def test_a_given_matrix_is_accepted_exactly_when_its_distance_suffices(
    cpu, monkeypatch, on_trellis
):
    monkeypatch.setattr(CosetCoding, "_trellis_is_quicker", lambda *_, **__: on_trellis)
    rng, verdicts = Random(0), set()
    for _ in range(60):
        radius = rng.randint(1, 2)
        matrix = Matrix(8, tuple(rng.getrandbits(8) for _ in range(rng.randint(5, 9))))
        weak = any(matrix(x) == 0 and x.bit_count() <= 2 * radius for x in range(1, 256))
        verdicts.add((radius, weak))
        if weak:
            with pytest.raises(UsageError, match="has a codeword of weight"):
                CosetCoding(matrix, radius).check_distance(cpu)
        else:
            CosetCoding(matrix, radius).check_distance(cpu)
    assert len(verdicts) == 4


@pytest.mark.parametrize(
    ("length", "p", "matrix", "message"),
    [
        (7, "2/7", HAMMING_7, "distance above 4, and it has a codeword of weight 3"),
        (8, "1/8", HAMMING_7, "8 bits, but the matrix's rows have 7"),
        (7, "1/7", "golay", "unknown code"),
        (256, 0.1, "greedy", "up to 24 checks"),
        (2000, 0.1, "auto", "up to 1,024 bits"),
        (256, 0.05, rows_of(seeded_hash(256, 128, seed=0)), "distance would hash"),
    ],
    ids=["weak", "narrow", "unknown", "greedy", "long", "unverifiable"],
)
def test_a_code_that_cannot_keep_the_promise_is_refused(length, p, matrix, message):
    with pytest.raises(UsageError, match=message):
        vectors.encode("0" * length, p, construction=3, matrix=matrix)
