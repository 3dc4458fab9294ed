"""Syndromes of stretches of bases and of substitutions (docs/internals/tree.md, Symbols)."""

import functools
import itertools

import numpy as np

from tests.second_decoder.field import Field

TOP = 16384
CRC = Field(0x104C11DB7)
UP = CRC.powers(4, TOP + 128)  # x^(2i), with room for a window's shifts
DOWN = CRC.powers(CRC.inverse(4), TOP)  # x^(-2i)
TERMS = CRC.times(UP[:, None], np.arange(4))  # b·x^(2i), at [i, b]


def syndrome(bases):
    """Along the last axis."""
    return np.bitwise_xor.reduce(TERMS[np.arange(bases.shape[-1]), bases], axis=-1)


def prefixes(bases):
    """Item i is the syndrome of the first i bases."""
    return np.append(0, np.bitwise_xor.accumulate(TERMS[np.arange(len(bases)), bases]))


def rolled(bases, size):
    """The syndrome of every window of `size` bases, a power of two."""
    if size == 1:
        return bases
    halves = rolled(bases, size // 2)
    table = CRC.times(np.arange(256) << np.arange(0, 32, 8)[:, None], UP[size // 2])
    windows = halves[: -size // 2].copy()
    for byte, products in enumerate(table):
        windows ^= products[halves[size // 2 :] >> 8 * byte & 255]
    return windows


@functools.lru_cache(32)
def singles(length):
    """The patterns of one substitution, by syndrome. A pattern lists (offset, bits flipped)."""
    rows = enumerate(TERMS[:length].tolist())
    return {row[bits]: ((offset, bits),) for offset, row in rows for bits in (1, 2, 3)}


@functools.cache
def pairs():
    """Each pair of substitutions in 128 bases, by its syndrome. No two pairs share one."""
    choices = itertools.combinations(singles(128).items(), 2)
    return {term ^ other: a + b for (term, a), (other, b) in choices if a[0][0] < b[0][0]}


def substitutions(residue, count, length):
    """The leftmost pattern of `count` substitutions in `length` bases with this syndrome."""
    table = singles(length)
    if count == 1:
        return table.get(residue)
    rests = table if count == 2 else pairs()
    for term, first in table.items():
        rest = rests.get(residue ^ term)
        if rest and first[0][0] < rest[0][0] and rest[-1][0] < length:
            return first + rest
    return None
