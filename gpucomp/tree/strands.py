"""Reference genomes laid out for the search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpucomp.arrays import Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.tree.kernels import KEY_BITS, LEAF_SIZE, MARGIN, TOP_SIZE, tree_kernels

PAD = 2 * TOP_SIZE
"""Bases of A at each end, so that a window may hang over the end of a genome."""

_PAD_WORDS = PAD // LEAF_SIZE
_SEED_LIMIT = 1 << KEY_BITS - 4  # one in 2,048 bases, so that even a short frame has its seeds here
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
    name: str = ""
    """Of the file that a single genome came from."""
    _seeds: list[Indices] = field(default_factory=list, repr=False)

    @classmethod
    def pool(cls, genomes: Sequence[tuple[Words, int]], name: str = "") -> "Strands":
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
        return cls(words, tuple(count for _, count in genomes), name)

    def members(self) -> Iterator["Strands"]:
        """Each genome as a reference of its own."""
        return (Strands.pool([genome]) for genome in self.genomes())

    def genomes(self) -> Iterator[tuple[Words, int]]:
        start = _PAD_WORDS
        for count in self.counts:
            length = ceil_div(count, LEAF_SIZE)
            yield self.words[start : start + length], count
            start += 2 * length

    def mirrors_at(self, positions: Indices) -> Indices:
        """For each position p, the m for which the other strand has that base at m - 1 - p."""
        strands = LEAF_SIZE * -(-np.array(self.counts) // LEAF_SIZE)
        stops = PAD + 2 * np.cumsum(strands)
        mirrors: Indices = (2 * (stops - strands)).take(
            stops.searchsorted(positions, "right"), mode="clip"
        )
        return mirrors

    def seeds(self, backend: Backend) -> Indices:
        """Rows, in order of key: keys, and their places in the first genome that has each once."""
        if not self._seeds:
            found, start = [], PAD
            for words, count in self.genomes():
                keys, places = tree_kernels(backend).sample(words, count, _SEED_LIMIT).T
                keys, firsts, copies = np.unique(keys, return_index=True, return_counts=True)
                found.append(np.array([keys, places[firsts] + 2 * start])[:, copies == 1])
                start += 2 * LEAF_SIZE * len(words)
            table = np.concatenate(found, axis=1)
            self._seeds.append(table[:, np.unique(table[0], return_index=True)[1]])
        return self._seeds[0]

    @property
    def length(self) -> int:
        """Positions between the pads."""
        return len(self.words) * LEAF_SIZE - 2 * PAD

    def last_start(self, size: int) -> int:
        """The last position at which a window of this size may be tried."""
        return len(self.words) * LEAF_SIZE - size - MARGIN
