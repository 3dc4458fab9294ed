"""Reading one frame: its layout and copies, and as much of each level's parity as is asked for."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from gpucomp.archive.container import Archive
from gpucomp.arrays import Symbols, Words
from gpucomp.device import Backend
from gpucomp.sequence import Layout
from gpucomp.tree.backends.kernels import level_lengths
from gpucomp.tree.fast import lookup
from gpucomp.tree.format.frames import COPIES, MASK, PARITY, RUNS, Table
from gpucomp.tree.format.parts import SYMBOL
from gpucomp.tree.format.planner import Shape
from gpucomp.tree.rules import decoder

Forecast: TypeAlias = Callable[[Sequence[int], Sequence[int]], Sequence[int]]
"""From what the first levels need and what all levels have, the symbols to read of each."""


def only_needs(needs: Sequence[int], counts: Sequence[int]) -> Sequence[int]:
    return needs


def everything(needs: Sequence[int], counts: Sequence[int]) -> Sequence[int]:
    return counts


class DecodedFrame(NamedTuple):
    """What restores a frame, not yet checked."""

    number: int
    mask: bytes
    runs: bytes
    copies: bytes
    words: Words
    """Its literals, or all its bases if there are no copies."""
    layout: Layout | None = None
    """If it has been unpacked already."""


class OpenFrame:
    """The `Supply` of a frame's parity. No byte of it is read twice."""

    metered = True

    def __init__(
        self, archive: Archive, table: Table, number: int, first: int, forecast: Forecast
    ) -> None:
        """Its parts from `first` on are read now, with level 0 and what the forecast adds."""
        self._archive, self._table, self._number, self._forecast = archive, table, number, forecast
        self.row = table.frames[number]
        self.counts = level_lengths(self.row.symbols)
        self.needs = [self.counts[0]]
        """The symbols that each level so far has asked for."""
        self.words: Words | None = None
        """Its literals, once a search has found them."""
        *edges, parity = (table.offsets[number] + edge for edge in self.row.edges[: PARITY + 1])
        edges += accumulate((count * SYMBOL.itemsize for count in self.counts), initial=parity)
        self._spans = [range(max(start, edges[first]), stop) for start, stop in pairwise(edges)]
        self.held = [b""] * len(self._spans)
        """The start of each part, and then of each level."""
        self._layout: Layout | None = None
        self._read_ahead()

    def spans_for(self, counts: Sequence[int]) -> list[range]:
        """Where the parts are in the archive's parity, and so many symbols of the first levels."""
        levels = zip(self._spans[PARITY:], counts, strict=False)
        return [*self._spans[:PARITY], *(span[: count * SYMBOL.itemsize] for span, count in levels)]

    def prefix(self, level: int, count: int) -> Symbols:
        self.needs[level:] = [count]
        if len(self.held[PARITY + level]) < count * SYMBOL.itemsize:
            self._read_ahead()
        return np.frombuffer(self.held[PARITY + level], SYMBOL, count)

    def look_up(self, search: lookup.Search, backend: Backend) -> bytes:
        """Find its literals by the look-up descent, and give the trace of that."""

        def prefixes(needs: Sequence[int]) -> list[Symbols]:
            if needs:
                self.needs = list(needs)
                self._read_ahead()
            return [np.frombuffer(level, SYMBOL) for level in self.held[PARITY:]]

        cuts = lookup.Cuts()
        if not self.row.copied:  # or else the layout's places are not those of the literals
            self._layout = self._table.layout(self._number, self.held[RUNS], self.held[MASK])
            cuts = lookup.Cuts(self._layout.contig_starts, self._layout.gap_places)
        found = lookup.descend(self.row.coded, cuts, prefixes, search, backend)
        self.words, self.needs = found.words, found.needs
        return found.trace

    def decoded(self, backend: Backend) -> DecodedFrame:
        """If no search has found its literals, all the parity gives them."""
        words = self.words
        if words is None:
            found = decoder.decode(Shape(self.row.coded, 0), self, None, backend)
            assert isinstance(found, np.ndarray)
            words = found
        held = self.held
        return DecodedFrame(self._number, held[MASK], held[RUNS], held[COPIES], words, self._layout)

    def _read_ahead(self) -> None:
        spans = self.spans_for(self._forecast(self.needs, self.counts))
        lacking = {n: rest for n, span in enumerate(spans) if (rest := span[len(self.held[n]) :])}
        parts = self._archive.read_parity_ranges([*lacking.values()])
        for number, part in zip(lacking, parts, strict=True):
            self.held[number] += part
