"""The decoders on matrices of zeros and ones: one row for each vector."""

from collections.abc import Iterator

import numpy as np

from gpucomp.arrays import Bytes, Flags, Indices, Words, ceil_div
from gpucomp.codes.binary import bits_of
from gpucomp.codes.inner.kernels import (
    Bch,
    DecodingProblem,
    InnerKernels,
    Trellis,
    get_rows,
    set_rows,
)
from gpucomp.device import Backend

_BATCH_CELLS = 1 << 22
_UNREACHED = 1 << 14


class NumpyInner(InnerKernels):
    def decode(self, problem: DecodingProblem, differences: Words, indices: Indices) -> Flags:
        decoder, transform, known = problem.decoder, problem.transform, problem.known
        states = 1 << decoder.state_bits if isinstance(decoder, Trellis) else 1
        solved = np.empty(len(indices), np.bool_)
        for batch in batches(len(indices), transform.block * states, multiple=1):
            syndromes = bits_of(get_rows(differences, indices[batch]), 32 * transform.planes)
            if isinstance(decoder, Trellis):
                errors = _viterbi(decoder, syndromes)
            else:
                errors = _bch(decoder, multiply(transform.inverse[:known], syndromes[:, :known]))
            errors = errors[:, : transform.block]
            found = multiply(transform.columns, errors)
            fits = (found[:, :known] == syndromes[:, :known]).all(axis=1)
            fits &= errors.sum(axis=1) <= problem.radius
            set_rows(differences, indices[batch][fits], packed_rows(found[fits], transform.planes))
            solved[batch] = fits
        return solved


def _viterbi(trellis: Trellis, syndromes: Bytes) -> Bytes:
    """The lightest path through the trellis for each syndrome."""
    count, length = len(syndromes), len(trellis.flips)
    each, states = np.arange(count), np.arange(1 << trellis.state_bits)
    # A check that ends must have summed to its target. Taking the target off frees its bit.
    targets = syndromes.astype(np.int64) @ bits_of(trellis.targets, syndromes.shape[1]).T % 2
    settled = targets * trellis.closes

    weights = np.full((count, len(states)), _UNREACHED, np.int16)
    weights[:, 0] = 0
    choices = []
    for i in range(length):
        before = states ^ settled[:, i, None]
        by_zero = np.take_along_axis(weights, before, axis=1)
        by_one = np.take_along_axis(weights, before ^ trellis.flips[i], axis=1) + 1
        choices.append(np.packbits(by_one < by_zero, axis=1, bitorder="little"))
        weights = np.where(states & trellis.closes[i], _UNREACHED, np.minimum(by_zero, by_one))

    errors = np.empty((count, length), np.uint8)
    state = np.zeros(count, np.int64)
    for i in reversed(range(length)):
        errors[:, i] = choices[i][each, state // 8] >> state % 8 & 1
        state ^= settled[:, i] ^ errors[:, i] * trellis.flips[i]
    return errors


def _bch(code: Bch, received: Bytes) -> Bytes:
    """The error in each received word, if it weighs at most `code.sums`; otherwise any vector."""
    order = len(code.powers)
    powers, logs = code.powers.astype(np.int64), code.logs.astype(np.int64)

    def times(a: Indices, b: Indices) -> Indices:
        return np.where((a != 0) & (b != 0), powers[(logs[a] + logs[b]) % order], 0)

    # 1. The power sums S_j = Σ α^(j·(i − 1)) over the ones at positions i ≥ 1.
    exponents = np.arange(min(order, received.shape[1] - 1))
    ones = received[:, 1 : len(exponents) + 1]
    sums = np.zeros((len(received), 2 * code.sums), np.int64)
    for j in range(1, 2 * code.sums):
        sums[:, j] = np.bitwise_xor.reduce(ones * powers[j * exponents % order], axis=1)

    # 2. Berlekamp–Massey finds the locator Λ. In a binary code every second step changes nothing.
    locator, spare = np.zeros((2, len(received), 2 * code.sums + 2), np.int64)
    locator[:, 0] = spare[:, 1] = 1
    degree = np.zeros((len(received), 1), np.int64)
    for j in range(1, 2 * code.sums, 2):
        terms = times(locator[:, :j], sums[:, j:0:-1])
        discrepancy = np.bitwise_xor.reduce(terms, axis=1, keepdims=True)
        grows = (discrepancy != 0) & (2 * degree < j)
        scaled = times(locator, powers[-logs[discrepancy] % order])
        locator = locator ^ times(discrepancy, spare)
        spare = np.roll(np.where(grows, scaled, spare), 2, axis=1)
        degree = np.where(grows, j - degree, degree)

    # 3. Position i ≥ 1 is in error where Λ(α^−(i − 1)) = 0.
    values = np.zeros(ones.shape, np.int64)
    for a in range(degree.max() + 1):
        values ^= times(locator[:, a, None], powers[-a * exponents % order])
    errors = np.zeros_like(received)
    errors[:, 1 : len(exponents) + 1] = values == 0

    # 4. Position 0 makes up the overall parity.
    errors[:, 0] = (errors.sum(axis=1) + received.sum(axis=1)) % 2
    return errors


def batches(count: int, cells: int, multiple: int = 32) -> Iterator[slice]:
    """Ranges of rows that bound the memory. Ranges of 32 rows start on a word, at any length."""
    size = max(1, _BATCH_CELLS // cells // multiple) * multiple
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def multiply(columns: Words, vectors: Bytes) -> Bytes:
    """The matrix times each vector, over GF(2). The sums are small, so floats hold them exactly."""
    matrix = bits_of(columns, 32 * columns.shape[1]).astype(np.float32)
    return ((vectors.astype(np.float32) @ matrix).astype(np.int32) & 1).astype(np.uint8)


def packed_rows(rows: Bytes, planes: int) -> Words:
    octets = np.zeros((len(rows), 4 * planes), np.uint8)
    octets[:, : ceil_div(rows.shape[1], 8)] = np.packbits(rows, axis=1, bitorder="little")
    return octets.view(np.uint32)


def load(backend: Backend) -> InnerKernels:
    return NumpyInner()
