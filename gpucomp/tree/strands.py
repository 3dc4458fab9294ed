"""Reference genomes laid out for the search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Words, ceil_div
from gpucomp.tree.kernels import LEAF_SIZE, MARGIN, TOP_SIZE

PAD = 2 * TOP_SIZE
"""Bases of A at each end, so that a window may hang over the end of a genome."""

_PAD_WORDS = PAD // LEAF_SIZE
_MIRROR_WORDS = 1 << 14  # at a time, so that the temporaries stay in cache


def _reverse_complement(words: Words) -> Words:
    for bits, mask in ((2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF)):
        words = np.asarray(words >> bits & mask | (words & mask) << bits, np.uint32)
    return ~words[::-1]


@dataclass(frozen=True)
class Strands:
    """Both strands of each genome in one string, so that a position also names a strand.

    pad | genome 1 | its reverse complement | genome 2 | its reverse complement | ... | pad
    """

    words: Words
    counts: tuple[int, ...]
    """Bases in each genome. Each strand takes a whole number of words."""

    @classmethod
    def pool(cls, genomes: Sequence[tuple[Words, int]]) -> "Strands":
        """Lay out (packed bases, count) pairs."""
        words = np.zeros(2 * sum(len(strand) for strand, _ in genomes) + 2 * _PAD_WORDS, np.uint32)
        start = _PAD_WORDS
        for strand, _ in genomes:
            stop = start + 2 * len(strand)
            words[start : start + len(strand)] = strand
            for offset in range(0, len(strand), _MIRROR_WORDS):
                mirrored = _reverse_complement(strand[offset : offset + _MIRROR_WORDS])
                words[stop - offset - len(mirrored) : stop - offset] = mirrored
            start = stop
        return cls(words, tuple(count for _, count in genomes))

    def members(self) -> Iterator["Strands"]:
        """Each genome as a reference of its own."""
        start = _PAD_WORDS
        for count in self.counts:
            length = ceil_div(count, LEAF_SIZE)
            yield Strands.pool([(self.words[start : start + length], count)])
            start += 2 * length

    @property
    def length(self) -> int:
        """Positions between the pads."""
        return len(self.words) * LEAF_SIZE - 2 * PAD

    def last_start(self, size: int) -> int:
        """The last position at which a window of this size may be tried."""
        return len(self.words) * LEAF_SIZE - size - MARGIN
