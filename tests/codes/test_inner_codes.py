"""The BCH codes against galois, and the trellis against brute force."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gpucomp.codes import bch, trellis
from gpucomp.codes.binary import bits_of, integers_of
from gpucomp.codes.inner.kernels import empty_tiles, inner_kernels
from gpucomp.errors import UsageError
from gpucomp.hamming.kernels import hamming_kernels


@cache
def oracle_field(degree):
    import galois

    galois.GF(2, compile="python-calculate")  # compiling takes longer than these tests
    modulus = galois.primitive_poly(2, degree)
    return galois.GF(2**degree, irreducible_poly=modulus, compile="python-calculate")


@cache
def oracle_code(degree, distance):
    import galois

    return galois.BCH(2**degree - 1, d=distance, extension_field=oracle_field(degree))


def matrix(columns):
    return bits_of(columns, len(columns)).T.astype(np.float32)


def every_vector(length):
    return (np.arange(1 << length)[:, None] >> np.arange(length) & 1).astype(np.uint8)


@pytest.mark.parametrize("degree", range(2, 12))
def test_the_fields_are_those_of_galois(degree):
    field = oracle_field(degree)
    powers, logs = bch._field(degree)
    assert powers == (field(2) ** np.arange(field.order - 1)).tolist()
    assert [logs[power] for power in powers] == list(range(field.order - 1))


@pytest.mark.parametrize(
    ("degree", "distance"), [(3, 3), (4, 5), (4, 7), (5, 11), (6, 11), (6, 21), (8, 9), (10, 5)]
)
def test_the_codes_are_those_of_galois(degree, distance):
    code = oracle_code(degree, distance)
    generator = np.array(code.G)[:, ::-1]  # galois puts the highest power first
    checks = bch.parity_check(code.n, distance)
    assert checks.shape == (code.n - code.k, code.n)
    assert not (generator.astype(np.float32) @ checks.T % 2).any()
    assert (np.tril(checks) == np.eye(*checks.shape)).all()  # so the rank is full
    assert (code.n - code.k + 1, distance + 1) in bch.chain(2**degree)


@cache
def decoded_by_galois(degree, distance):
    """Words on both sides of the radius, their codewords, and which of them have one."""
    code, block, rng = oracle_code(degree, distance), 2**degree, np.random.default_rng(0)
    received = np.zeros((2 * distance, block), np.uint8)
    for index, row in enumerate(received):
        row[1 + rng.choice(code.n, index // 2, replace=False)] = 1
    decoded, errors = code.decode(received[:, :0:-1], output="codeword", errors=True)
    # Give position 0 the parity of galois's codeword, so that extending it adds no error.
    expected = received.copy()
    expected[errors >= 0, :0:-1] = np.array(decoded)[errors >= 0]
    received[:, 0] = expected[:, 0] = expected.sum(axis=1) % 2
    return received, expected, errors >= 0


@pytest.mark.parametrize(("degree", "distance"), [(4, 5), (6, 11), (7, 7)])
def test_decoding_agrees_with_galois(backend, degree, distance):
    code = oracle_code(degree, distance)
    received, expected, decodable = decoded_by_galois(degree, distance)
    (count, block), known = received.shape, code.n - code.k + 1
    given = np.packbits(received, bitorder="little").view(np.uint32)
    blocks, everything = (
        hamming_kernels(backend).split(given, count, bch.transform(block)),
        np.arange(count),
    )
    for start in range(known):  # ask for the coset of zero
        blocks.amend(start, 1, everything, blocks.symbols(start, 1))
    solved = blocks.guess(bch.problem(block, known, code.t), everything)
    assert solved.tolist() == decodable.tolist()
    assert 0 < solved.sum() < count
    found = bits_of(blocks.words()[None], count * block).reshape(count, block)
    assert (found[solved] == expected[solved]).all()


@pytest.mark.parametrize("block", [1, 2, 3, 4, 5, 31, 32, 33, 100, 512, 1023, 1024])
def test_the_transform_is_triangular_and_has_its_inverse(block):
    transform = bch.transform(block)
    forward = matrix(transform.columns)
    assert (np.tril(forward) == np.eye(block)).all()
    assert (forward @ matrix(transform.inverse) % 2 == np.eye(block)).all()


@pytest.mark.parametrize("length", [1, 2, 3, 4, 7, 8, 9, 13, 16])
def test_every_short_code_has_its_distance(length):
    vectors = every_vector(length)[1:]
    weights = vectors.sum(axis=1)
    rows = matrix(bch.transform(length).columns)
    codes = [(rows[:redundancy], distance) for redundancy, distance in bch.chain(length)]
    codes += [(bch.parity_check(length, distance), distance) for distance in range(length + 3)]
    for checks, distance in codes:
        in_code = ~(vectors.astype(np.float32) @ checks.T % 2).any(axis=1)
        assert (weights[in_code] >= distance).all()


@pytest.mark.parametrize("seed", range(25))
def test_the_trellis_agrees_with_brute_force(backend, seed):
    rng = np.random.default_rng(seed)
    length = int(rng.integers(1, 12))
    # Sparse matrices have zero columns and dependent rows, and tall ones are past a word.
    shape = rng.integers(length + 2) if seed else 40, length
    checks = (rng.random(shape) < rng.choice([0.15, 0.5])).astype(np.uint8)
    vectors = every_vector(length)
    by_weight = vectors[np.argsort(vectors.sum(axis=1), kind="stable")]
    lightest = {}
    for vector, syndrome in zip(by_weight, integers_of(by_weight @ checks.T % 2), strict=True):
        lightest.setdefault(syndrome, vector)
    expected = np.array(list(lightest.values()))

    built, rank = trellis.build(checks), len(lightest).bit_length() - 1
    assert built.state_bits <= min(rank, length - rank + 1)
    assert (trellis.lightest(built, expected @ checks.T % 2, backend) == expected).all()


@pytest.mark.parametrize(
    ("length", "distance"), [(256, 4), (63, 5), (1024, 3), (31, 15), (300, 301)]
)
def test_the_trellis_corrects_what_a_long_code_promises(backend, length, distance):
    checks, rng = bch.parity_check(length, distance), np.random.default_rng(1)
    errors = np.zeros((3, length), np.uint8)
    for row in errors:
        row[rng.choice(length, (distance - 1) // 2, replace=False)] = 1
    found = trellis.lightest(trellis.build(checks), errors @ checks.T % 2, backend)
    assert (found == errors).all()


def test_limits_are_refused():
    with pytest.raises(UsageError, match=r"2\^24 states"):
        trellis.build(bch.parity_check(255, 7))
    with pytest.raises(UsageError, match="1,024"):
        trellis.build(np.ones((1, 1025), np.uint8))
    with pytest.raises(UsageError, match="1,024"):
        bch.parity_check(1025, 3)


def test_the_compiled_module_checks_its_arguments(cpu):
    long = bch.transform(64)
    on_trellis = bch.problem(32, 6, 1)
    by_algebra = bch.problem(64, 13, 2)

    def with_decoder(problem, **changes):
        return replace(problem, decoder=replace(problem.decoder, **changes))

    for problem, planes, indices, message in [
        (on_trellis, 1, [128], "indices"),
        (on_trellis, 1, [-1], "indices"),
        (on_trellis, 1, [3, 3], "indices"),
        (on_trellis, 2, [0], "does not match"),
        (replace(on_trellis, known=33), 1, [0], "out of range"),
        (replace(on_trellis, transform=long), 2, [0], "does not match"),
        (with_decoder(on_trellis, state_bits=5), 1, [0], "no state"),
        (with_decoder(on_trellis, state_bits=23), 1, [0], "too many states"),
        (replace(by_algebra, transform=bch.transform(128)), 4, [0], "does not match"),
        (with_decoder(by_algebra, sums=32), 2, [0], "too many power sums"),
        (with_decoder(by_algebra, logs=by_algebra.decoder.logs + 1), 2, [0], "out of range"),
    ]:
        with pytest.raises(ValueError, match=message):
            inner_kernels(cpu).decode(problem, empty_tiles(1, planes), np.array(indices))
