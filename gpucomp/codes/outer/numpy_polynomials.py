"""Syndromes and polynomials over one field, in plain numpy. `kernels` defines their basis."""

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, ceil_div
from gpucomp.codes.outer.numpy_field import Field

# Welch-Berlekamp takes up to this many points one by one, and halves longer runs.
_LEAF = 128


class Polynomials(Field):
    def syndromes(self, vector: Symbols, count: int) -> Symbols:
        return self._syndromes(vector, _power_of_two(count), 0)[:count].copy()

    def _syndromes(self, vector: Symbols, size: int, first: int) -> Symbols:
        """The syndromes of a block of `size` are its interpolant's coefficients, from the top."""
        blocks = self.inverse_fft(_padded(vector, size), size, first).reshape(-1, size)
        total: Symbols = np.bitwise_xor.reduce(blocks)
        return total[::-1]

    def from_syndromes(self, syndromes: Symbols, first: int = 0) -> Symbols:
        """Split the vector into a head of 2^k symbols and a shorter tail, with syndromes A and B.

        Then S_j = A_j + B_j and S_(2^k + j) = (1 + w_k(first))·S_j + B_j, for j < 2^k.
        """
        if len(syndromes) == 0:
            return syndromes.copy()
        k = len(syndromes).bit_length() - 1
        size = 1 << k
        low, high = syndromes[:size], syndromes[size:]
        tail = high
        if len(high):
            b = high ^ self.multiply(low[: len(high)], 1 ^ self.w(k, first))
            tail = self.from_syndromes(b, first + size)
            low = low ^ self._syndromes(tail, size, first + size)
        return np.concatenate([self.fft(low[::-1], size, first), tail])

    def evaluate(self, polynomial: Symbols, count: int) -> Symbols:
        """The values at the first `count` points."""
        size = _power_of_two(len(polynomial))
        copies = np.tile(_padded(polynomial, size), ceil_div(max(count, 1), size))
        return self.fft(copies, size)[:count]

    def evaluate_at(self, polynomial: Symbols, points: Indices) -> Symbols:
        return self.evaluate(polynomial, int(points.max(initial=0)) + 1)[points]

    def roots(self, polynomial: Symbols, count: int) -> Indices:
        return np.flatnonzero(self.evaluate(polynomial, count) == 0)

    def derivative(self, polynomial: Symbols) -> Symbols:
        """By the product rule, X_j' = Σ w_k'·X_(j - 2^k) over the set bits k of j."""
        result = np.zeros_like(polynomial)
        for k, slope in enumerate(self.slopes[: len(polynomial).bit_length()]):
            terms = np.flatnonzero(np.arange(len(polynomial)) >> k & 1)
            result[terms - (1 << k)] ^= self.multiply(polynomial[terms], slope)
        return result

    def vanishing(self, points: Indices) -> Symbols:
        """∏ (x + point), by a product tree. A row holds n factors' product as n of its values."""
        size = _power_of_two(len(points) + 1)
        values = np.ones((size, 1), np.uint32)
        values[: len(points), 0] = points
        full = np.arange(size) < len(points)
        while len(values) > 1:
            both = np.hstack([values, self._extend(values, full, 0)])
            values = self.multiply(both[0::2], both[1::2])
            full = full[0::2] & full[1::2]
        return self.inverse_fft(values[0], size)[: len(points) + 1]

    def _extend(self, values: Symbols, full: Flags, first: int) -> Symbols:
        """From polynomials' values on a block of n points, those on the block's sibling.

        Each has degree below n or, where `full`, is monic of degree n. Such a one is its
        interpolant plus W_k(x + first), which is W_k(2^k) all over the sibling.
        """
        size = values.shape[-1]
        sibling = self.fft(self.inverse_fft(values, size, first), size, first ^ size)
        sibling[full] ^= self.norms[size.bit_length() - 1]
        return sibling

    def welch_berlekamp(self, y: Symbols, u: Symbols) -> Symbols:
        """σ of a pair (σ, z) ≠ 0 with σ(i)·y_i = z(i)·u_i and the least max(deg σ, deg z + 1).

        There are 1 to 2^bits - 1 points. The result has their number of coefficients, plus one.
        """
        size = _power_of_two(len(y) + 1)
        weights = [0, 1]  # of the rows (σ, z) = (1, 0) and (0, 1)
        basis, _ = self._reduce(np.stack([_padded(y, size), _padded(u, size)]), 0, weights)
        return self.inverse_fft(basis[int(weights[1] < weights[0]), 0], size)[: len(y) + 1]

    def _reduce(self, residuals: Symbols, first: int, weights: list[int]) -> tuple[Symbols, Flags]:
        """The 2 × 2 polynomial matrix that clears two rows' residuals on a block of points.

        Returns its values on the block, and which entries are `full`. Updates the rows' weights.
        """
        half = residuals.shape[1] // 2
        if 2 * half <= _LEAF or not residuals.any():
            return self._reduce_one_by_one(residuals, first, weights)
        left, left_full = self._reduce(residuals[:, :half], first, weights)
        left_beyond = self._extend(left, left_full, first)
        remaining = self._matrix_product(left_beyond, residuals[:, None, half:])[:, 0]
        right, right_full = self._reduce(remaining, first + half, weights)
        right_before = self._extend(right, right_full, first + half)
        halves = self._matrix_product(right_before, left), self._matrix_product(right, left_beyond)
        return np.concatenate(halves, axis=-1), left_full & right_full

    def _matrix_product(self, left: Symbols, right: Symbols) -> Symbols:
        terms = self.multiply(left[:, :, None], right)
        return np.bitwise_xor(terms[:, 0], terms[:, 1])

    def _reduce_one_by_one(
        self, residuals: Symbols, first: int, weights: list[int]
    ) -> tuple[Symbols, Flags]:
        """At each point, the lighter row that misses cancels the other's miss and gains a root."""
        size = residuals.shape[1]
        points = np.arange(first, first + size, dtype=np.uint32)
        rows = np.zeros((2, 3, size), np.uint32)  # two matrix entries and the residual
        rows[0, 0] = rows[1, 1] = 1
        rows[:, 2] = residuals
        before = np.array(weights)
        for i in np.flatnonzero(residuals.any(axis=0)):
            miss = rows[:, 2, i].copy()
            pivot = int(miss[0] == 0 or (miss[1] != 0 and weights[1] < weights[0]))
            other = 1 - pivot
            factors = np.broadcast_arrays(miss[pivot], miss[other], points ^ points[i])
            terms = self.multiply(rows[[other, pivot, pivot]], np.stack(factors)[:, None])
            rows[other], rows[pivot] = terms[0] ^ terms[1], terms[2]
            weights[pivot] += 1
        # An entry reaches degree `size` only on the diagonal of a row that was always the pivot.
        return rows[:, :2], np.diag(weights - before == size)


def _power_of_two(at_least: int) -> int:
    return 1 << max(at_least - 1, 0).bit_length()


def _padded(vector: Symbols, size: int) -> Symbols:
    """With zeros up to a positive multiple of `size`."""
    return np.pad(vector, (0, -len(vector) % size if len(vector) else size))
