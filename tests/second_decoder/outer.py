"""The outer code (docs/internals/outer-code.md, Definition), by power sums and Berlekamp-Massey."""

import numpy as np

from tests.second_decoder.wire import TooFarError


def basis(field, count):
    """Row j has the coefficients of P_j."""
    rows = np.zeros((count, count), np.int64)
    rows[:1, :1] = 1
    for k in range((count - 1).bit_length()):
        vanishing = field.with_roots(range(2**k))
        factor = field.times(vanishing, field.inverse(field.evaluate(vanishing, np.int64(2**k))))
        factor[0] ^= 1
        higher = rows[2**k : 2 ** (k + 1)]  # P_(2^k + j) = (1 + w_k)·P_j
        size = len(higher)
        for degree in np.flatnonzero(factor):
            higher[:, degree : degree + size] ^= field.times(rows[:size, :size], factor[degree])
    return rows


def sums_from_syndromes(field, syndromes):
    """S_j is the dot product of P_j and the power sums, which is a triangular system."""
    rows = basis(field, len(syndromes))
    sums = np.zeros_like(syndromes)
    for j, scale in enumerate(field.inverse(rows.diagonal())):
        sums[j] = field.times(syndromes[j] ^ field.dot(rows[j, :j], sums[:j]), scale)
    return sums


def power_sums(field, values, points, count):
    sums = np.zeros(count, np.int64)
    for j in range(count):
        sums[j] = np.bitwise_xor.reduce(values)
        values = field.times(values, points)
    return sums


def locate(field, sums, points):
    """The indices at which a vector with these sums is not 0, if there are at most half as many."""
    current = previous = np.append(1, np.zeros_like(sums))
    length, previous_miss = 0, 1
    for j in range(len(sums)):
        previous = np.append(0, previous[:-1])
        miss = field.dot(current[: j + 1], sums[j::-1])
        if miss:
            mended = field.times(current, previous_miss) ^ field.times(previous, miss)
            if 2 * length <= j:
                previous, previous_miss, length = current, miss, j + 1 - length
            current = mended
    roots = np.flatnonzero(field.evaluate(current[length::-1], points) == 0)
    if len(roots) != length or 2 * length > len(sums):
        raise TooFarError
    return roots


def values_at(field, sums, points):
    """The vector on these points with these sums: each is picked out by Λ / (x + its point)."""
    quotient = numerator = denominator = np.zeros_like(points)
    locator = field.with_roots(points)
    for degree in reversed(range(len(points))):
        quotient = field.times(quotient, points) ^ locator[degree + 1]
        numerator = numerator ^ field.times(quotient, sums[degree])
        denominator = field.times(denominator, points) ^ quotient
    return field.times(numerator, field.inverse(denominator))


def correct(field, syndromes, guess, erased, spare):
    """The vector with these syndromes that has e + 2v + spare ≤ r, or any at all if r = t."""
    points = np.arange(len(guess))
    count = len(syndromes)
    wrong = points if count == len(guess) else np.flatnonzero(erased)
    if count < len(guess) and len(wrong) + spare > count:
        raise TooFarError
    sums = sums_from_syndromes(field, syndromes) ^ power_sums(field, guess, points, count)
    if count < len(guess):
        rest = sums
        for point in wrong:  # multiplying the error vector by (x + point) removes that erasure
            rest = rest[1:] ^ field.times(rest[:-1], point)
        errors = points[~erased][locate(field, rest, points[~erased])]
        if len(wrong) + 2 * len(errors) + spare > count:
            raise TooFarError
        wrong = np.append(wrong, errors)
    repaired = guess.copy()
    repaired[wrong] ^= values_at(field, sums, wrong)
    return repaired
