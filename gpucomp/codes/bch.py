"""The nested inner codes: every extended BCH code of one length, in one triangular matrix.

Take bits 1, 2, … of a sub-block as the coefficients of a polynomial y(x), and write it in the mixed
radix of the minimal polynomials M₁, M₃, M₅, … of α, α³, α⁵, …:

    y = u₁ + M₁·(u₃ + M₃·(u₅ + …)),    deg u_j < deg M_j.

The first digits are y modulo M₁·M₃·…, which generates a BCH code, so they are a syndrome in that
code. With the overall parity in front, every prefix of (parity, u₁, u₃, …) is a syndrome in an
extended BCH code, and the whole is the sub-block again.
"""

from bisect import bisect_right
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Bytes, ceil_div
from gpucomp.codes import trellis
from gpucomp.codes.binary import bits_of, words_of
from gpucomp.codes.inner.kernels import MAX_BLOCK, Bch, Decoder, DecodingProblem, Transform
from gpucomp.errors import UsageError

# The least primitive polynomial of each degree from 1 to 11.
_PRIMITIVE = (0x3, 0x7, 0xB, 0x13, 0x25, 0x43, 0x83, 0x11D, 0x211, 0x409, 0x805)

# Past these a trellis takes many times longer than algebra. Both find the same vector.
_TRELLIS_BLOCK = 32
_TRELLIS_STATE_BITS = 8


class BchParameters(NamedTuple):
    redundancy: int
    distance: int
    """The designed distance. The true one is no less."""


@cache
def chain(block: int) -> tuple[BchParameters, ...]:
    """The nested codes of length `block`, from the one with no checks at all."""
    degree = _degree(block)
    codes = [BchParameters(0, 1)]
    redundancy = 1
    # The roots α¹ … α^(j − 1) give distance j, and the overall parity adds one.
    for coset in _cosets(degree):
        codes.append(BchParameters(redundancy, coset[0] + 1))
        redundancy += len(coset)
    codes.append(BchParameters(redundancy, 1 << degree))
    return tuple(code for code in codes if code.redundancy < block)


def strongest(block: int, known: int) -> BchParameters:
    """The last code of the chain whose syndrome lies within the first `known` bits."""
    codes = chain(block)
    return codes[bisect_right(codes, known, key=lambda code: code.redundancy) - 1]


@lru_cache(maxsize=8)
def transform(block: int) -> Transform:
    """The matrix T that takes a sub-block to (parity, u₁, u₃, …)."""
    degree = _degree(block)
    # Column b of T⁻¹ is the polynomial whose only digit bit is b: a power of x times M₁·M₃·….
    basis: list[int] = []
    generator = 1
    # For each size of digit, the top bits of those digits. Beneath each, M_j without its top term.
    tops: dict[int, int] = {}
    feedback = 0
    for coset in _cosets(degree):
        minimal, size = _minimal_polynomial(degree, coset), len(coset)
        feedback |= (minimal ^ 1 << size) << len(basis)
        basis += (generator << power for power in range(size))
        tops[size] = tops.get(size, 0) | 1 << len(basis) - 1
        generator = _product(generator, minimal)
    basis.append(generator)

    # Column i + 1 of T holds the digits of x^i. Times x, a digit that overflows carries into the
    # next one and takes its own M_j off.
    columns, digits = [1], 1
    for _ in range(1, block):
        columns.append(digits << 1 | 1)
        overflowing = sum(
            ((digits & top) << 1) - ((digits & top) >> size - 1) for size, top in tops.items()
        )
        digits = digits << 1 ^ overflowing & feedback
    inverse = [1, *(word << 1 | word.bit_count() & 1 for word in basis[: block - 1])]
    planes = ceil_div(block, 32)
    return Transform(words_of(columns, planes), words_of(inverse, planes))


def problem(block: int, known: int, radius: int) -> DecodingProblem:
    """That of finding up to `radius` errors from the first `known` bits of a syndrome."""
    return DecodingProblem(_decoder(block, known, radius), transform(block), known, radius)


@lru_cache(maxsize=1024)
def _decoder(block: int, known: int, radius: int) -> Decoder:
    redundancy, distance = strongest(block, known)
    if block <= _TRELLIS_BLOCK and min(redundancy, block - redundancy + 1) <= _TRELLIS_STATE_BITS:
        return trellis.build(_rows(block, redundancy))
    # One sum to spare turns most hopeless sub-blocks away before the search for roots.
    powers, logs = (np.array(table, np.uint16) for table in _field(_degree(block)))
    return Bch(min(radius + 1, (distance - 1) // 2), powers, logs)


def parity_check(length: int, distance: int) -> Bytes:
    """A full-rank parity-check matrix of a BCH code with at least that distance.

    The code is shortened to `length`, and extended if the distance is even. Where no such code has
    a word but zero, the matrix is square.
    """
    if not 1 <= length <= MAX_BLOCK:
        raise UsageError(f"a BCH code may be 1 to {MAX_BLOCK:,} bits long, not {length:,}")
    # An odd distance is the next even one without the overall parity and its position.
    punctured = distance % 2
    block = length + punctured
    enough = (code.redundancy for code in chain(block) if code.distance >= distance + punctured)
    return _rows(block, next(enough, block))[punctured:, punctured:].copy()


def _rows(block: int, count: int) -> Bytes:
    return bits_of(transform(block).columns, count).T


def _degree(block: int) -> int:
    """The least m whose field has a locator for every position."""
    return max(1, (block - 1).bit_length())


@cache
def _field(degree: int) -> tuple[list[int], list[int]]:
    """The powers of α in GF(2^degree), and their logarithms."""
    powers, logs = [], [0] * (1 << degree)
    element = 1
    for exponent in range((1 << degree) - 1):
        powers.append(element)
        logs[element] = exponent
        element <<= 1
        if element >> degree:
            element ^= _PRIMITIVE[degree - 1]
    return powers, logs


@cache
def _cosets(degree: int) -> list[list[int]]:
    """The cyclotomic cosets {j, 2j, 4j, …} modulo 2^degree − 1, but for {0}, by least member."""
    order = (1 << degree) - 1
    cosets: list[list[int]] = []
    for leader in range(1, order, 2):
        coset = [leader]
        while (member := 2 * coset[-1] % order) > leader:
            coset.append(member)
        if member == leader:
            cosets.append(coset)
    return cosets


def _minimal_polynomial(degree: int, coset: list[int]) -> int:
    """Π (x + α^j) over the coset. Its coefficients are zeros and ones."""
    powers, logs = _field(degree)
    coefficients = [1]
    for j in coset:
        scaled = [c and powers[(logs[c] + j) % len(powers)] for c in coefficients]
        coefficients = [a ^ b for a, b in zip([0, *coefficients], [*scaled, 0], strict=True)]
    return sum(c << power for power, c in enumerate(coefficients))


def _product(a: int, b: int) -> int:
    """Of two polynomials over GF(2)."""
    product = 0
    for power in range(b.bit_length()):
        if b >> power & 1:
            product ^= a << power
    return product
