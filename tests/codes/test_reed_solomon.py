"""The promises of parity and correct."""

import hashlib
import itertools

import numpy as np
import pytest

from gpucomp.codes.field import MODULI
from gpucomp.codes.reed_solomon import correct, parity
from tests.codes.cases import NO_ERASURES, damaged, symbols


def every_vector(length, bits):
    vectors = list(itertools.product(range(2**bits), repeat=length))
    return np.array(vectors, np.uint32).reshape(len(vectors), length)


def subsets(length):
    for size in range(length + 1):
        yield from (np.int64(chosen) for chosen in itertools.combinations(range(length), size))


def check_against_brute_force(backend, length, bits, counts, spares):
    """Every parity and every set of erasures: by linearity, one guess covers all."""
    vectors = every_vector(length, bits)
    syndromes = np.array([parity(vector, length, bits, backend) for vector in vectors])
    guess = symbols(length, bits)
    for count, erased, spare in itertools.product(counts, subsets(length), spares):
        errors = np.delete(vectors != guess, erased, axis=1).sum(axis=1)
        close = (len(erased) + 2 * errors + spare <= count) | (count == length)
        answers = dict(zip(map(bytes, syndromes[close, :count]), vectors[close], strict=True))
        assert len(answers) == close.sum(), "two close vectors share their parity"
        for sent in every_vector(count, bits):
            found = correct(guess, erased, sent, bits, backend, spare)
            assert np.array_equal(found, answers.get(bytes(sent)))


@pytest.mark.parametrize(("length", "bits"), [(0, 1), (1, 1), (2, 1), (1, 2), (2, 2), (3, 2)])
def test_every_tiny_case(backend, length, bits):
    check_against_brute_force(backend, length, bits, range(length + 1), (0, 1))


def test_every_small_case(cpu):
    check_against_brute_force(cpu, 4, 2, range(5), (0, 1))
    check_against_brute_force(cpu, 5, 3, [3], [0])


def test_every_parity_decodes_for_exactly_the_ball(cpu):
    decoded = [
        correct(np.zeros(8, np.uint32), NO_ERASURES, sent, 3, cpu) for sent in every_vector(4, 3)
    ]
    weights = [np.count_nonzero(vector) for vector in decoded if vector is not None]
    assert np.bincount(weights).tolist() == [1, 8 * 7, 28 * 7**2]


@pytest.mark.parametrize("length", [1, 2, 3, 64, 65, 1000, 4097, 9000])
def test_parity_is_a_prefix_of_the_whole_which_inverts(backend, length):
    truth = symbols(length, 14)
    whole = parity(truth, length, 14, backend)
    for count in {0, 1, length // 3, length // 2, length - 1}:
        assert np.array_equal(parity(truth, count, 14, backend), whole[:count])
    restored = correct(~truth, np.arange(length), whole, 14, backend, spare=5)
    assert np.array_equal(restored, truth)


def test_every_length_inverts_and_every_prefix_fills_that_many_erasures(cpu):
    for length in range(65):
        truth = symbols(length, 6)
        whole = parity(truth, length, 6, cpu)
        for count in range(length + 1):
            guess, erased = damaged(truth, count, 0, 6, seed=count)
            assert np.array_equal(correct(guess, erased, whole[:count], 6, cpu), truth)


@pytest.mark.parametrize("bits", MODULI)
def test_every_field_at_the_radius(backend, bits):
    truth = symbols(min(2**bits, 40), bits)
    errors = min(3, (len(truth) - 2) // 2)
    guess, erased = damaged(truth, 1, errors, bits)
    sent = parity(truth, 1 + 2 * errors, bits, backend)
    assert np.array_equal(correct(guess, erased, sent, bits, backend), truth)


@pytest.mark.parametrize(("erasures", "errors"), [(0, 1), (0, 70), (150, 0), (33, 16), (64, 32)])
def test_at_the_radius_and_one_past_it(backend, erasures, errors):
    truth = symbols(700, 32)
    guess, erased = damaged(truth, erasures, errors, 32)
    need = erasures + 2 * errors
    sent = parity(truth, need + 2, 32, backend)
    assert np.array_equal(correct(guess, erased, sent[:need], 32, backend), truth)
    assert np.array_equal(correct(guess, erased, sent, 32, backend, spare=2), truth)
    assert correct(guess, erased, sent[: need - 1], 32, backend) is None
    assert correct(guess, erased, sent, 32, backend, spare=3) is None


@pytest.mark.parametrize("place", ["first", "last", "strided"])
@pytest.mark.parametrize(
    ("length", "bits", "erasures", "errors"),
    [(1024, 10, 1, 511), (2**16, 16, 0, 2048), (300_000, 19, 5000, 4000), (70_001, 32, 16_384, 1)],
)
def test_damage_in_one_spot_or_on_a_lattice(cpu, place, length, bits, erasures, errors):
    truth, every = symbols(length, bits), np.arange(length)
    stride = 1 << (length // (erasures + errors)).bit_length() - 1
    positions = {"first": every, "last": every[::-1], "strided": every[::stride]}[place]
    guess, erased = damaged(truth, erasures, errors, bits, positions=positions)
    sent = parity(truth, erasures + 2 * errors, bits, cpu)
    assert np.array_equal(correct(guess, erased, sent, bits, cpu), truth)


@pytest.mark.parametrize("errors", [1, 15, 16, 17, 63, 64, 65, 256, 999])
def test_few_errors_with_much_parity(cpu, errors):
    truth = symbols(20_000, 15)
    guess, erased = damaged(truth, 100, errors, 15)
    assert np.array_equal(correct(guess, erased, parity(truth, 9000, 15, cpu), 15, cpu), truth)


@pytest.mark.parametrize("decoys", [0, 3])
def test_errors_that_mislead_a_short_prefix(cpu, decoys):
    """The first 200 syndromes show only the decoys: the other 201 errors form a codeword there."""
    truth = symbols(5000, 20)
    guess, _ = damaged(truth, 0, decoys, 20, positions=np.arange(4000, 5000))
    last = np.eye(201, dtype=np.uint32)[-1]
    guess[:201] ^= correct(last, NO_ERASURES, last, 20, cpu)
    sent = parity(truth, 3000, 20, cpu)
    assert np.array_equal(correct(guess, NO_ERASURES, sent, 20, cpu), truth)


def test_damage_to_the_last_unused_syndrome_is_noticed(cpu):
    truth = symbols(5000, 32)
    guess, erased = damaged(truth, 10, 2, 32)
    sent = parity(truth, 1000, 32, cpu)
    sent[-1] ^= 1
    assert correct(guess, erased, sent, 32, cpu) is None


def test_inputs_may_be_read_only_unaligned_or_strided_and_stay_untouched(backend):
    truth = symbols(50, 32)
    guess, erased = damaged(truth, 3, 2, 32)
    sent = parity(np.repeat(truth, 2)[::2], 7, 32, backend)
    unaligned = np.frombuffer(b"\0" + sent.tobytes(), np.uint32, offset=1)
    for array in (guess, erased, truth):
        array.flags.writeable = False
    assert np.array_equal(correct(guess, erased, unaligned, 32, backend), truth)
    assert not np.shares_memory(correct(truth, NO_ERASURES, sent, 32, backend), truth)


@pytest.mark.parametrize("order", "<>")
def test_symbols_may_state_their_byte_order(backend, order):
    truth = symbols(9, 32)
    stated = truth.astype(truth.dtype.newbyteorder(order))
    assert np.array_equal(parity(stated, 4, 32, backend), parity(truth, 4, 32, backend))


@pytest.mark.parametrize(
    ("values", "count", "bits", "complaint"),
    [
        ([0], 1, 0, "1 to 32 bits"),
        ([0], 1, 33, "1 to 32 bits"),
        ([0] * 5, 1, 2, "too many"),
        ([0], 2, 8, "do not have 2"),
        ([0], -1, 8, "do not have -1"),
        ([256], 1, 8, "more than 8 bits"),
    ],
)
def test_parity_refuses_bad_arguments(backend, values, count, bits, complaint):
    with pytest.raises(ValueError, match=complaint):
        parity(np.uint32(values), count, bits, backend)


@pytest.mark.parametrize("erased", [[-1], [9], [2, 2], [3, 1]])
def test_correct_refuses_bad_positions(backend, erased):
    with pytest.raises(ValueError, match="erased positions"):
        correct(symbols(9, 8), np.int64(erased), symbols(4, 8), 8, backend)


def test_correct_refuses_negative_spare(backend):
    with pytest.raises(ValueError, match="negative"):
        correct(symbols(9, 8), NO_ERASURES, symbols(4, 8), 8, backend, spare=-1)


@pytest.mark.parametrize(
    ("length", "count", "bits", "digest"),
    [
        (256, 256, 8, "c0de632741951174"),
        (3_000, 100, 13, "50959125913e2b5c"),
        (40_000, 5_000, 24, "1b1b53b025e43bf3"),
        (70_001, 70_001, 32, "dafe8e25424f810e"),
    ],
)
def test_the_format_is_pinned(backend, length, count, bits, digest):
    sent = parity(symbols(length, bits), count, bits, backend)
    assert hashlib.sha256(sent.astype("<u4").tobytes()).hexdigest()[:16] == digest
