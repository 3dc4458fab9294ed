"""galois is the independent oracle for the fields, the syndromes and the decoder."""

from functools import cache

import galois
import numpy as np
import pytest

from gpucomp._native.outer import engines
from gpucomp.codes.field import MODULI
from gpucomp.codes.outer.on_numpy import NumpyField
from gpucomp.codes.reed_solomon import correct, parity
from tests.codes.cases import NO_ERASURES, damaged, galois_field, symbols
from tests.codes.steps import NativeSteps


@pytest.mark.parametrize("bits", range(2, 33))
def test_modulus_is_the_smallest_irreducible_with_fewest_terms(bits):
    assert MODULI[bits] == int(galois.irreducible_poly(2, bits, terms="min"))


@pytest.mark.parametrize("bits", MODULI)
def test_products_and_quotients(bits):
    top = 2**bits - 1
    left = np.append(symbols(20, bits), np.uint32([0, 1, top]))
    right = np.maximum(np.append(symbols(20, bits, 1), np.uint32([top] * 3)), 1)
    poly = galois.Poly.Int
    expected = [
        int(poly(a) * poly(b) % poly(MODULI[bits]))
        for a, b in zip(left.tolist(), right.tolist(), strict=True)
    ]
    native = [NativeSteps(MODULI[bits], engine, 1) for engine in engines()]
    for field in (NumpyField(MODULI[bits]), *native):
        assert field.multiply(left, right).tolist() == expected
        assert field.divide(np.uint32(expected), right).tolist() == left.tolist()


@cache
def syndromes_by_definition(length, bits):
    gf = galois_field(bits)
    points = gf(np.arange(length))
    rows = [gf(symbols(length, bits).tolist())]
    for k in range((length - 1).bit_length()):
        subspace = gf(np.arange(2**k))
        w = np.prod(points[:, None] + subspace, axis=1) / np.prod(gf(2**k) + subspace)
        rows += [row * (gf(1) + w) for row in rows]
    return [int(row.sum()) for row in rows[:length]]


@pytest.mark.parametrize(("length", "bits"), [(4, 2), (16, 4), (37, 8), (21, 19), (19, 32)])
def test_syndromes_follow_their_definition(backend, length, bits):
    found = parity(symbols(length, bits), length, bits, backend)
    assert found.tolist() == syndromes_by_definition(length, bits)


@cache
def decoded_by_galois(bits, checks):
    """(received, decoded or None) for 0 to checks - 1 errors, in gpucomp's order of points.

    galois's code is cyclic, with position i at the point α^(n - 1 - i) and nothing at the point 0.
    """
    gf, n = galois_field(bits), 2**bits - 1
    code = galois.ReedSolomon(n, n - checks, field=gf, c=0)
    points = np.array(code.alpha ** np.arange(n)[::-1])

    def reordered(word):
        result = np.zeros(n + 1, np.uint32)
        result[points] = word
        return result

    pairs = []
    for seed in range(3 * checks):
        word = np.array(code.encode(gf(symbols(code.k, bits, seed))), np.uint32)
        received, _ = damaged(word, 0, seed % checks, bits, seed)
        decoded, errors = code.decode(gf(received), output="codeword", errors=True)
        found = errors >= 0 and not code.detect(decoded)
        pairs.append((reordered(received), reordered(decoded) if found else None))
    return pairs


@pytest.mark.parametrize(("bits", "checks"), [(3, 4), (4, 6), (5, 7)])
def test_decoder_agrees_inside_and_outside_the_radius(backend, bits, checks):
    pairs = decoded_by_galois(bits, checks)
    assert {expected is None for _, expected in pairs} == {True, False}
    for received, expected in pairs:
        found = correct(received, NO_ERASURES, np.zeros(checks, np.uint32), bits, backend)
        if expected is None:
            assert found is None or found[0] != 0
        else:
            assert np.array_equal(found, expected)
