"""The decoder's walk down the tree. The caller supplies each level's true symbols."""

from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Indices, Symbols
from gpucomp.device import Backend
from gpucomp.tree.backends.kernels import SIZES, tree_kernels
from gpucomp.tree.rules.search import Anchors, LevelSearch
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
        self._reference = reference
        self._backend = backend
        self._guess: Guess | None = None
        self._level = 0
        self.syndromes = top
        """Of every node at the current level. At the leaves, these are the packed bases."""
        self.open = np.arange(len(top))
        """The nodes of the current level that have no match."""
        self.skipped_scan = False
        if reference is not None:
            self._matcher = tree_kernels(backend).matcher(reference.words, count)
            # Related genomes often start and end together, which gives the first two diagonals.
            self._anchors = Anchors.ends(count, PAD, PAD + reference.counts[0] - count)

    def guess(self, always_scan: bool = False) -> Guess:
        """May be called again with `always_scan`, if `skipped_scan` is set."""
        assert self._reference is not None
        size = SIZES[self._level]
        self.skipped_scan = False
        if len(self.open):
            search = LevelSearch(
                self._matcher,
                self._reference,
                self._count,
                size,
                self.open,
                self.syndromes[self.open],
                self._anchors,
            )
            search.run(always_scan)
            self.open, self.skipped_scan = search.nodes, search.skipped_scan
            if search.matches:
                self._anchors = self._anchors.plus(*search.matches)
        symbols = self._matcher.predict(size // 2)
        self._guess = Guess(symbols, self.open[self.open < len(symbols)])
        return self._guess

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
