"""The decoder's walk down the tree. The caller supplies each level's true symbols."""

from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Indices, Symbols
from gpucomp.device import Backend
from gpucomp.tree.backends import rounds
from gpucomp.tree.backends.kernels import NOWHERE, SIZES, tree_kernels
from gpucomp.tree.rules.search import Anchors, limits_for, scan_hits, scan_may_pay
from gpucomp.tree.rules.strands import PAD, Strands


class Guess(NamedTuple):
    """What the reference says about a level. Symbol j is the right child of node j above it."""

    symbols: Symbols
    erased: Indices

    def errors(self, truth: Symbols) -> Indices:
        wrong = self.symbols != truth
        wrong[self.erased] = False
        return np.flatnonzero(wrong)


class Descent:
    """Call `guess`, then `descend`, for each level below the top.

    With no reference every symbol is erased. A caller that has no more use for guesses may stop
    asking for them.
    """

    def __init__(
        self, top: Symbols, count: int, reference: Strands | None, backend: Backend
    ) -> None:
        self._count = count
        self._backend = backend
        self._guess: Guess | None = None
        self._level = 0
        self.syndromes = top
        """Of every node at the current level. At the leaves, these are the packed bases."""
        self.open = np.arange(len(top))
        """The nodes of the current level that have no match."""
        self.skipped_scan = False
        if reference is not None:
            self._scanned = range(PAD, PAD + reference.length)
            self._matcher = tree_kernels(backend).matcher(reference.words, count)
            # Related genomes often start and end together, which gives the first two diagonals.
            self._anchors = Anchors.ends(count, PAD, PAD + reference.counts[0] - count)

    def guess(self, always_scan: bool = False) -> Guess:
        """May be called again with `always_scan`, if `skipped_scan` is set."""
        size = SIZES[self._level]
        self.skipped_scan = False
        if len(self.open):
            self._search(size, always_scan)
        symbols = self._matcher.predict(size // 2)
        self._guess = Guess(symbols, self.open[self.open < len(symbols)])
        return self._guess

    def _search(self, size: int, always_scan: bool) -> None:
        """Follow diagonals, scan for the nodes that are left, and follow again if any has a hit."""
        nodes, limits = self.open, limits_for(size)
        lengths = np.minimum(size, self._count - nodes * size)
        sides = self._anchors.sides(nodes * size, size)
        rows = rounds.table_of(nodes, lengths, self.syndromes[nodes], *sides)
        del lengths, sides  # these tables are the peak of a large genome's memory
        self._matcher.follow(size, limits, rows)

        left = nodes[rows[:, rounds.ROUND] == 0]
        if len(left) and not always_scan:
            self.skipped_scan = not scan_may_pay(left, size, self._count, len(self._scanned))
        if len(whole := left[left < self._count // size]) and not self.skipped_scan:
            hit, at = scan_hits(self._matcher, size, whole, self.syndromes[whole], self._scanned)
            if len(hit):
                hits = np.full(len(rows), NOWHERE, np.int64)
                hits[nodes.searchsorted(whole[hit])] = at
                self._matcher.follow(size, limits, rows, hits)

        is_matched = rows[:, rounds.ROUND] > 0
        self.open, starts = nodes[~is_matched], nodes[is_matched] * size
        head, tail = rows[is_matched, rounds.HEAD : rounds.TAIL + 1].T - starts
        del rows
        self._anchors = self._anchors.plus(np.array([starts, starts + size, head, tail]))

    def descend(self, symbols: Symbols) -> None:
        self._level += 1
        size = SIZES[self._level]
        self.syndromes = tree_kernels(self._backend).split(self.syndromes, symbols, size)
        if self._guess is None:
            return
        # A corrected symbol shows that its parent matched only by chance.
        false_matches = self._guess.errors(symbols)
        if len(false_matches):
            self._anchors = self._anchors.without(false_matches * 2 * size)
            self.open = np.sort(np.concatenate([self.open, false_matches]))
        children = (2 * self.open[:, None] + (0, 1)).ravel()
        self.open = children[children < len(self.syndromes)]
        self._guess = None
