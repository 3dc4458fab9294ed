"""Arithmetic in GF(2^bits), and the additive FFT of Lin, Chung and Han."""

import numpy as np
from numpy.typing import ArrayLike

from gpucomp.arrays import Symbols

_EVERY_FOURTH_BIT = [np.uint64(0x1111_1111_1111_1111 << phase) for phase in range(4)]


class Field:
    def __init__(self, modulus: int) -> None:
        self.bits = modulus.bit_length() - 1
        self._tail = [power for power in range(self.bits) if modulus >> power & 1]

        # W_k is linear over GF(2), so its values at the points 2^j give all the others.
        # W_0(x) = x and W_(k+1)(x) = W_k(x)·(W_k(x) + W_k(2^k)).
        rows = [np.uint32(1) << np.arange(self.bits, dtype=np.uint32)]
        slopes = [np.ones((), np.uint32)]
        for k in range(self.bits - 1):
            slopes.append(self.multiply(slopes[k], rows[k][k]))
            rows.append(self.multiply(rows[k], rows[k] ^ rows[k][k]))
        self.norms: Symbols = np.diagonal(rows)  # W_k(2^k)
        self.slopes = self.divide(slopes, self.norms)  # the derivative of w_k, a constant
        self._w = self.divide(rows, self.norms[:, None])  # w_k(2^j)

    def multiply(self, left: ArrayLike, right: ArrayLike) -> Symbols:
        """Element by element, with broadcasting.

        An integer product is carry-less if the carries have room: with only every fourth bit of
        each factor kept, at most 8 ones meet in a column, and their sum fits in its 4 bits.
        """
        a = [np.asarray(left, np.uint64) & mask for mask in _EVERY_FOURTH_BIT]
        b = [np.asarray(right, np.uint64) & mask for mask in _EVERY_FOURTH_BIT]
        terms = (
            (a[0] * b[i] ^ a[1] * b[i - 1] ^ a[2] * b[i - 2] ^ a[3] * b[i - 3]) & mask
            for i, mask in enumerate(_EVERY_FOURTH_BIT)
        )
        product = np.asarray(sum(terms))
        for _ in range(2):  # x^bits = the tail of the modulus, which is short enough for two folds
            overflow = product >> self.bits
            product = product & (1 << self.bits) - 1
            for power in self._tail:
                product ^= overflow << power
        return np.asarray(product, np.uint32)

    def divide(self, left: ArrayLike, right: ArrayLike) -> Symbols:
        """1 / b = b^(2^bits - 2) = b^2 · b^4 ··· b^(2^(bits - 1))."""
        quotient = np.array(left, np.uint32)
        for _ in range(self.bits - 1):
            right = self.multiply(right, right)
            quotient = self.multiply(quotient, right)
        return quotient

    def w(self, k: int, point: int) -> int:
        terms = [j for j in range(self.bits) if point >> j & 1]
        return int(np.bitwise_xor.reduce(self._w[k, terms]))

    def fft(self, polynomials: Symbols, size: int, first: int = 0) -> Symbols:
        """Replace each run of `size` coefficients on the last axis by its values.

        Element i of the result is a value at the point first + i. `size` is a power of two, and
        `first` is a multiple of a power of two that is no less than the length of the axis.
        """
        data = polynomials.copy()
        for k in reversed(range(size.bit_length() - 1)):
            low, high, twiddles = self._layer(data, k, first)
            low ^= self.multiply(high, twiddles)
            high ^= low
        return data

    def inverse_fft(self, values: Symbols, size: int, first: int = 0) -> Symbols:
        data = values.copy()
        for k in range(size.bit_length() - 1):
            low, high, twiddles = self._layer(data, k, first)
            high ^= low
            low ^= self.multiply(high, twiddles)
        return data

    def _layer(self, data: Symbols, k: int, first: int) -> tuple[Symbols, Symbols, Symbols]:
        """Views of the halves of each block of 2^(k+1), and w_k at the block's first point."""
        blocks = data.shape[-1] >> (k + 1)
        twiddles = np.array([self.w(k, first)], np.uint32)
        for j in range((blocks - 1).bit_length()):
            twiddles = np.concatenate([twiddles, twiddles ^ self._w[k, k + 1 + j]])
        halves = data.reshape(*data.shape[:-1], blocks, 2, 1 << k)
        return halves[..., 0, :], halves[..., 1, :], twiddles[:blocks, None]
