"""Arithmetic modulo the tree's polynomial, and the look-up tables that all back ends share."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Indices, Symbols
from gpucomp.tree.backends.kernels import MAX_SHIFT, NOWHERE, SIZES, TOP_SIZE

# The CRC-32 polynomial. It is primitive and has no multiple of weight 3 below degree 91,639, so
# every single substitution in a node has a syndrome of its own.
MODULUS = 0x104C11DB7
_ORDER = 2**32 - 1


def multiply(a: int, b: int) -> int:
    product = 0
    for bit in range(32):
        if b >> bit & 1:
            product ^= a
        a = a << 1 ^ (MODULUS if a >> 31 else 0)
    return product


@cache
def power(exponent: int) -> int:
    """x^exponent; the exponent may be negative."""
    exponent %= _ORDER
    if exponent < 32:
        return 1 << exponent
    root = power(exponent // 2)
    return multiply(multiply(root, root), 1 + exponent % 2)


@cache
def shifter(bases: int) -> Symbols:
    """Byte tables that move a syndrome right by `bases`: [k][v] = v·x^(8k)·x^(2·bases)."""
    images = [power(2 * bases)]
    for _ in range(31):
        images.append(images[-1] << 1 ^ (MODULUS if images[-1] >> 31 else 0))
    bits = np.arange(256, dtype=np.uint32)[:, None] >> np.arange(8, dtype=np.uint32) & 1
    table: Symbols = np.bitwise_xor.reduce(
        np.array(images, dtype=np.uint32).reshape(4, 1, 8) * bits, axis=2
    )
    return table


def shifted(syndromes: Symbols, bases: int) -> Symbols:
    """The syndromes of the same strings, moved right by `bases`."""
    table = shifter(bases)
    result: Symbols = table[0].take(syndromes & 255)
    for byte in (1, 2, 3):
        result ^= table[byte].take(syndromes >> 8 * byte & 255)
    return result


@cache
def level_shifters() -> Symbols:
    """`shifter(size)` for each level below the top: parent = left + x^(2·size)·right."""
    return np.stack([shifter(size) for size in SIZES[1:]])


@cache
def search_shifters() -> Symbols:
    """The shifters of `Algebra` in kernels/tree/search.cuh, in its order."""
    return np.stack([shifter(16), shifter(32), shifter(-8)])


@cache
def terms() -> Symbols:
    """[i][base] = base·x^(2i), for every offset in a top node and the shifts around it."""
    table = np.arange(4, dtype=np.uint32)[None, :]
    while len(table) < TOP_SIZE + 2 * MAX_SHIFT:
        table = np.concatenate([table, shifted(table, len(table))])
    return table[: TOP_SIZE + 2 * MAX_SHIFT]


class SyndromeSet(NamedTuple):
    """Sorted keys, hashed by their top bits. `SyndromeSet` in kernels/tree/set.cuh reads it."""

    keys: Symbols
    sieve: Symbols
    """One word a bucket, in which each key sets two bits, so that most misses cost one load."""
    first: Symbols
    """The index of each bucket's first key, and then the number of keys."""


def syndrome_set(keys: Symbols) -> SyndromeSet:
    """Index sorted keys. The hash leaves out the two lowest bits, which a look-up may ignore."""
    bucket_bits = max((3 * len(keys) // 2).bit_length(), 8)
    buckets = keys >> 32 - bucket_bits
    sieve = np.zeros(1 << bucket_bits, dtype=np.uint32)
    np.bitwise_or.at(sieve, buckets, 1 << (keys >> 2 & 31) | 1 << (keys >> 7 & 31))
    first = np.zeros(len(sieve) + 1, dtype=np.uint32)
    np.cumsum(np.bincount(buckets, minlength=len(sieve)), out=first[1:])
    return SyndromeSet(keys, sieve, first)


class Patterns(NamedTuple):
    """Substitution patterns by syndrome."""

    syndromes: SyndromeSet
    edits: Symbols
    """Each pattern's last substitution in the high half, and any other in the low half.

    A substitution is offset << 2 | the bits it flips.
    """
    ignored: int
    """The syndrome bits that a look-up leaves out."""

    def find(self, syndromes: Symbols) -> Indices:
        keys = self.syndromes.keys | self.ignored
        wanted = syndromes | self.ignored
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, found, NOWHERE)


@cache
def patterns(size: int, substitutions: int) -> Patterns:
    """The table that finds 1, 2 or 3 substitutions in a node.

    One substitution is looked up directly. For more, the syndrome is moved left until the first
    substitution is at offset 0, as in Meggitt's decoder. That one then changes only the two lowest
    bits, and the table lists the others. At the sizes in use, no two patterns share a key.
    """
    single = np.arange(0 if substitutions == 1 else 4, 4 * size, dtype=np.uint32)
    single = single[single & 3 != 0]
    if substitutions < 3:
        edits = single << 16
    else:
        last, other = np.nonzero(single[:, None] >> 2 > single[None, :] >> 2)
        edits = single[last] << 16 | single[other]
    flat = terms().ravel()
    syndromes = flat[edits >> 16] ^ flat[edits & 0xFFFF]
    order = syndromes.argsort()
    return Patterns(syndrome_set(syndromes[order]), edits[order], 0 if substitutions == 1 else 3)
