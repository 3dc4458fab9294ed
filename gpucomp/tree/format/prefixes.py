"""Reading the start of each level of a frame, in as few requests as the reader can foresee."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from gpucomp.archive.container import Archive
from gpucomp.arrays import Indices, Symbols
from gpucomp.sequence import Layout
from gpucomp.tree.backends.kernels import level_lengths
from gpucomp.tree.format.frames import COPIES, MASK, MASK_DIGEST_BYTES, PARITY, RUNS, Table
from gpucomp.tree.format.parts import SYMBOL


class Prefixes:
    """Of an archive's only frame. Its parts from `first` on come with the first request."""

    def __init__(self, archive: Archive, table: Table, first: int) -> None:
        self._archive, self._lines, (self.frame,) = archive, table.lines[0], table.frames
        self.counts = level_lengths(self.frame.symbols)
        edges = self.frame.edges
        self._parts = [range(max(a, edges[first]), b) for a, b in pairwise(edges)]
        self._starts = list(accumulate(self.counts[:-1], _after, initial=edges[PARITY]))
        self._held = [b""] * len(self.counts)
        self.mask = self.runs = self.copies = b""

    def ranges_for(self, wanted: Sequence[int]) -> list[range]:
        """What is still to be read: the mask, the runs, the copies and each of the first levels."""
        parts = [range(0) if self._held[0] else self._parts[part] for part in (MASK, RUNS, COPIES)]
        return parts + [
            range(start + len(held), _after(start, min(most, count)))
            for start, held, most, count in zip(
                self._starts, self._held, wanted, self.counts, strict=False
            )
        ]

    def at_least(self, wanted: Sequence[int]) -> list[Symbols]:
        """Each level's symbols so far, once the first few levels have so many, or all."""
        mask, runs, copies, *levels = self._archive.read_parity_ranges(self.ranges_for(wanted))
        if not self._held[0]:
            self.mask, self.runs, self.copies = mask, runs, copies
        for level, more in enumerate(levels):
            self._held[level] += more
        return [np.frombuffer(held, SYMBOL) for held in self._held]

    @cached_property
    def layout(self) -> Layout:
        frame = self.frame
        return Layout(
            self._lines, frame.size, frame.bases, self.runs, self.mask[:-MASK_DIGEST_BYTES]
        )

    def cuts(self) -> tuple[Indices, Indices]:
        """With copies, the tree holds only some of the bases, and these places are not known."""
        if self.frame.copied:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        return self.layout.contig_starts, self.layout.gap_places


def _after(start: int, symbols: int) -> int:
    return start + symbols * SYMBOL.itemsize
