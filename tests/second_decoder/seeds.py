"""Seeds (docs/internals/format.md, Seeds), and the ones that gpucomp's encoder chooses."""

import re

from tests.second_decoder.wire import join


def mix(value):
    for _ in range(2):
        value = (value ^ value >> 32) * 0x9E3779B97F4A7C15 % 2**64
    return value


def other_strand(bases):
    return [3 - base for base in reversed(bases)]


def context(bases, position, strand):
    if position < 240 or position + 272 > len(bases):
        return 0
    around, state = bases[position - 240 : position + 272], 0
    around = other_strand(around) if strand else around
    for start in range(0, 512, 32):
        state = mix(state ^ join(around[start : start + 32], 2))
    return state >> 56


def chosen(bases):
    """The stored seeds of a list of at most 2^25 bases."""
    letters, firsts = bytes(b"ACGT"[base] for base in bases), {}
    for found in re.finditer(rb"(?=.{14}(AGCT|TGCA).{14})", letters):
        word = bases[found.start() : found.start() + 32]
        forward, reverse = join(word, 2), join(other_strand(word), 2)
        firsts.setdefault(mix(min(forward, reverse)) >> 34, (found.start(), reverse < forward))
    limit = 2 ** (30 - min(max(len(bases).bit_length() - 18, 0), 4))
    keys = sorted(key for key in firsts if key < limit)[: max(len(bases) // 16384, 14)]
    return [
        key << 34 | context(bases, *firsts[key]) << 26 | firsts[key][0] << 1 | firsts[key][1]
        for key in keys
    ]
