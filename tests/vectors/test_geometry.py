import doctest
from fractions import Fraction
from itertools import product
from random import Random

import pytest

from bench.clusters import clustered_set
from gpucomp import vectors
from gpucomp.errors import DataError, UsageError
from tests.vectors.sets import EXAMPLE_1, distance, space


def test_example_1():
    references = vectors.ReferenceSet(EXAMPLE_1)
    assert references.d_p("3/7") == 4
    assert references.spread("3/7") == Fraction(2, 7)
    assert references.near("0000000", "4/7") == EXAMPLE_1[:4]
    assert references.near("1111111", "4/7") == EXAMPLE_1[1:]


def test_a_set_offers_only_what_the_manual_names():
    references = vectors.ReferenceSet(EXAMPLE_1)
    assert {name for name in dir(references) if name[0] != "_"} == {
        "length",
        "d_p",
        "spread",
        "near",
    }
    with pytest.raises(AttributeError):
        references.length = 8


def test_d_p_reaches_to_2pn_and_not_twice_the_radius():
    references = vectors.ReferenceSet(["00000000", "00000111"])
    assert [references.d_p(p) for p in ["1/8", "3/16", "1"]] == [0, 3, 3]


@pytest.mark.parametrize("length", [9, 64, 65, 256, 700])
def test_d_p_follows_its_definition(length):
    members = clustered_set(length, 3, 6, 3, Random(length))
    distances = {distance(x, y) for x, y in product(members, repeat=2)}
    references = vectors.ReferenceSet(members * 2)
    assert list(references) == sorted(set(members))
    for reach in [0, 1, 4, 5, 6, length // 2, length]:
        expected = max(d for d in distances if d <= reach)
        assert references.d_p(Fraction(reach, 2 * length)) == expected


def test_ranks_fill_each_ball_in_turn():
    centre = "101100"
    order = [vectors.unrank(index, centre) for index in range(64)]
    assert [vectors.rank(vector, centre) for vector in order] == list(range(64))
    for radius in range(7):
        ball = {vector for vector in space(6) if distance(vector, centre) <= radius}
        assert set(order[: vectors.ball_size(6, radius)]) == ball


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: vectors.ReferenceSet([]), DataError, "holds no vector"),
        (lambda: vectors.ReferenceSet("0101"), UsageError, "not one string"),
        (lambda: vectors.ReferenceSet([5]), UsageError, "not int"),
        (lambda: vectors.ReferenceSet(["01", "011"]), DataError, "vector 2: .* 3 bits"),
        (lambda: vectors.ReferenceSet(["0"] * 65_537), UsageError, "limit of 65,536"),
        (lambda: vectors.ReferenceSet(["01"]).near("011", 1), UsageError, "3 bits"),
        (lambda: vectors.rank("0_1", "001"), DataError, "character 2"),
        (lambda: vectors.rank("01", "001"), UsageError, "2 bits"),
        (lambda: vectors.unrank(8, "000"), UsageError, "from 0 to 2"),
        (lambda: vectors.unrank(0, "0" * 4097), UsageError, "1 to 4,096 bits"),
        (lambda: vectors.ball_size(5, -1), UsageError, "negative"),
    ],
)
def test_bad_arguments_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_example_in_the_docstring():
    assert doctest.testmod(vectors) == (0, 5)
