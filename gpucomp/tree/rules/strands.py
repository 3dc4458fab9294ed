"""Reference genomes laid out for the search."""

import threading
from collections.abc import Iterator, Sequence

import numpy as np

from gpucomp.arrays import Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.tree.backends.kernels import KEY_BITS, LEAF_SIZE, TOP_SIZE, tree_kernels

PAD = 2 * TOP_SIZE
"""Bases of A at each end, so that a window may hang over the end of a genome."""

_SEED_LIMIT = 1 << KEY_BITS - 4  # one in 2,048 bases, so that even a short frame has its seeds here
_MIRROR_WORDS = 1 << 15  # at a time, so that the temporaries stay in cache


def _reverse_complement(words: Words) -> Words:
    for bits, mask in ((2, 0x33333333), (4, 0x0F0F0F0F)):
        words = np.asarray(words >> bits & mask | (words & mask) << bits, np.uint32)
    return (~words).byteswap(inplace=True)[::-1]


class Strands:
    """Both strands of each genome in one string, so that a position also names a strand.

    pad | genome 1 | its reverse complement | genome 2 | its reverse complement | ... | pad

    The string is made only when it is asked for, since an excerpt of it often does.
    """

    def __init__(self, genomes: Sequence[tuple[Words, int]], name: str = "") -> None:
        """From (packed bases, count) pairs. `name` is of the file that a single one came from."""
        self.name = name
        self.counts = tuple(count for _, count in genomes)
        self._forwards = [words for words, _ in genomes]
        self._sizes = LEAF_SIZE * np.array([len(words) for words in self._forwards], np.int64)
        self.starts: Indices = PAD + 2 * (np.cumsum(self._sizes) - self._sizes)
        """Of each genome. Each strand takes a whole number of words."""
        self.length = 2 * int(self._sizes.sum())
        """Positions between the pads."""
        self._lock = threading.Lock()
        self._words: Words | None = None
        self._seeds: Indices | None = None

    @property
    def words(self) -> Words:
        with self._lock:
            if self._words is None:
                words = np.zeros((self.length + 2 * PAD) // LEAF_SIZE, np.uint32)
                for number, start in enumerate((self.starts // LEAF_SIZE).tolist()):
                    strand = words[start : start + len(self._forwards[number])]
                    strand[:], self._forwards[number] = self._forwards[number], strand
                    stop = start + 2 * len(strand)
                    for offset in range(0, len(strand), _MIRROR_WORDS):
                        mirrored = _reverse_complement(strand[offset : offset + _MIRROR_WORDS])
                        words[stop - offset - len(mirrored) : stop - offset] = mirrored
                self._words = words
            return self._words

    def members(self) -> Iterator["Strands"]:
        """Each genome as a reference of its own."""
        return (Strands([genome]) for genome in self.genomes())

    def genomes(self) -> Iterator[tuple[Words, int]]:
        return zip(self._forwards, self.counts, strict=True)

    def excerpt(self, stretches: Sequence[range]) -> "Strands":
        """Each stretch as a genome. It starts at a whole word, and is on one forward strand."""
        pieces = []
        for stretch in stretches:
            number = int(self._genomes_at(stretch.start))
            first = (stretch.start - self.starts[number]) // LEAF_SIZE
            words = self._forwards[number][first : first + ceil_div(len(stretch), LEAF_SIZE)]
            pieces.append((words, LEAF_SIZE * len(words)))
        return Strands(pieces)

    def starts_at(self, positions: Indices) -> Indices:
        """Of the genomes that these positions are in."""
        return self.starts[self._genomes_at(positions)]

    def mirrors_at(self, positions: Indices) -> Indices:
        """For each position p, the m for which the other strand has that base at m - 1 - p."""
        mirrors: Indices = 2 * (self.starts + self._sizes)[self._genomes_at(positions)]
        return mirrors

    def seeds(self, backend: Backend) -> Indices:
        """Rows, in order of key: keys, and their places in the first genome that has each once."""
        with self._lock:
            if self._seeds is None:
                found = []
                for (words, count), start in zip(self.genomes(), self.starts, strict=True):
                    keys, places = tree_kernels(backend).sample(words, count, _SEED_LIMIT).T
                    keys, firsts, copies = np.unique(keys, return_index=True, return_counts=True)
                    found.append(np.array([keys, places[firsts] + 2 * start])[:, copies == 1])
                table = np.concatenate(found, axis=1)
                self._seeds = table.take(np.unique(table[0], return_index=True)[1], axis=1)
            return self._seeds

    def _genomes_at(self, positions: Indices | int) -> Indices:
        return np.asarray(self.starts.searchsorted(positions, "right") - 1)
