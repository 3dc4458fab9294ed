"""Polynomials over GF(2), and GF(2^f) on arrays (docs/internals/outer-code.md, Field)."""

import functools

import numpy as np

# The modulus of GF(2^f) is x^f plus these terms, for f = 1 to 32.
LOW_TERMS = bytes.fromhex(
    "01 03 03 03 05 03 03 1b 03 09 05 09 1b 21 03 2b "
    "09 09 27 09 05 03 21 1b 09 1b 27 03 05 03 09 8d"
)
xor = np.bitwise_xor.reduce


def multiply(a, b):
    return functools.reduce(int.__xor__, (a << i for i in range(b.bit_length()) if b >> i & 1), 0)


def divide(dividend, divisor):
    quotient = 0
    while (shift := dividend.bit_length() - divisor.bit_length()) >= 0:
        quotient |= 1 << shift
        dividend ^= divisor << shift
    return quotient, dividend


class Field:
    def __init__(self, modulus):
        self.bits = modulus.bit_length() - 1
        self.masks = 1 << np.arange(self.bits)
        self.overflow = [
            np.array([divide(byte << self.bits + shift, modulus)[1] for byte in range(256)])
            for shift in range(0, self.bits, 8)
        ]

    def times(self, a, b):
        a, b = np.asarray(a, np.int64), np.asarray(b, np.int64)
        product = xor(a[..., None] * (b[..., None] & self.masks), axis=-1)
        high, low = product >> self.bits, product & (1 << self.bits) - 1
        for index, table in enumerate(self.overflow):
            low ^= table[high >> 8 * index & 255]
        return low

    def dot(self, a, b):
        return xor(self.times(a, b), axis=-1)

    def inverse(self, a):
        """a^(2^f - 2), the product of a^2, a^4, ..."""
        result = np.ones_like(a)
        for _ in range(self.bits - 1):
            a = self.times(a, a)
            result = self.times(result, a)
        return result

    def powers(self, a, count):
        result = np.array([1])
        while len(result) < count:
            result = np.concatenate([result, self.times(result, a)])
            a = self.times(a, a)
        return result[:count]

    def evaluate(self, polynomial, points):
        """Polynomials over the field are arrays, lowest coefficient first."""
        values = np.zeros_like(points)
        for coefficient in polynomial[::-1]:
            values = self.times(values, points) ^ coefficient
        return values

    def with_roots(self, roots):
        polynomial = np.array([1])
        for root in roots:
            polynomial = np.append(0, polynomial) ^ np.append(self.times(polynomial, root), 0)
        return polynomial


@functools.cache
def outer_field(bits):
    return Field(1 << bits | LOW_TERMS[bits - 1])
