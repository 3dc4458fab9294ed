"""Seeds as a guide to a large reference, so that each frame need not scan all of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Flags, Indices, ceil_div
from gpucomp.device import Backend
from gpucomp.tree import seeds as stored
from gpucomp.tree.kernels import LEAF_SIZE, SEED_SIZE, TOP_SIZE
from gpucomp.tree.search import LevelSearch
from gpucomp.tree.strands import PAD, Strands

SPACING = 1 << 17
"""Bases for each seed that is read. An anchor's diagonal serves far, so few will do."""

_FEWEST = 16
_SHORT_NODE = 1024
_WIDE_SIZES = (512, 64)  # the two that may be looked for in all of the reference
_POSITIONS_PER_LOST = 512  # that such a scan may try for each base that it might save
_DRIFT = 16  # neighbours on one diagonal differ by at most one part in this many of their distance


class Guide(NamedTuple):
    """Where a sequence seems to lie in the reference."""

    hints: Indices
    """Rows, in order of position: positions in the sequence, and their diagonals."""
    stretches: list[range] | None
    """The parts of the reference that are worth a scan; None for all of it."""


class GuidedSearch(LevelSearch):
    """Scans only the guide's stretches, unless so much is lost that it may lie elsewhere."""

    stretches: list[range]

    def _worth_scanning(self) -> list[range]:
        unmatched = len(self.nodes)
        if 4 * unmatched > 3 * ceil_div(self._count, self._size):
            # Hints have tried most long nodes where they belong, so their edits are to blame.
            lost = unmatched if self._size <= _SHORT_NODE else 0
        else:
            lost = self._lost_nodes()
        if (
            self._size in _WIDE_SIZES
            and lost * self._size * _POSITIONS_PER_LOST >= self._reference.length
        ):
            return [self._everywhere]
        return self.stretches if self._repays(lost) else []


def wanted_count(count: int) -> int:
    """How many of a frame's seeds to read."""
    return max(count // SPACING, _FEWEST)


def locate(seeds: stored.Seeds, reference: Strands, backend: Backend) -> Indices:
    """A hint from each seed that the reference has."""
    keys, places = reference.seeds(backend)
    found = keys.searchsorted(stored.keys_of(seeds)).clip(max=max(len(keys) - 1, 0))
    is_hit = keys[found] == stored.keys_of(seeds) if len(keys) else np.zeros(len(seeds), np.bool_)
    ours, found = stored.places_of(seeds)[is_hit], found[is_hit]
    theirs = places[found] // 2
    theirs = np.where(
        (ours ^ places[found]) & 1, reference.mirrors_at(theirs) - SEED_SIZE - theirs, theirs
    )
    hints: Indices = np.array([ours // 2, theirs - ours // 2])[:, ours.argsort()]
    return hints


def is_orderly(hints: Indices) -> bool:
    """Whether nearly all hints share a neighbour's diagonal, and so speak for the bases between."""
    agrees = _agreements(hints)
    is_confirmed = np.append(agrees, False) | np.append(False, agrees)
    confirmed = hints[:, is_confirmed[: hints.shape[1]]]
    breaks = np.count_nonzero(~_agreements(confirmed))
    return bool(4 * confirmed.shape[1] >= 3 * hints.shape[1] and 8 * breaks <= hints.shape[1])


def _agreements(hints: Indices) -> Flags:
    distances, drifts = np.diff(hints)
    agrees: Flags = abs(drifts) <= distances // _DRIFT + TOP_SIZE
    return agrees


def stretches_round(hints: Indices, count: int, reference: Strands) -> list[range]:
    """Each hint's diagonal as far as its neighbours, and the other strand of that."""
    positions, diagonals = hints
    starts = np.append(0, positions)[:-1] + diagonals - TOP_SIZE
    stops = np.append(positions, count)[1:] + diagonals + TOP_SIZE
    mirrors = reference.mirrors_at(positions + diagonals)
    edges = np.array([[*starts, *(mirrors - stops)], [*stops, *(mirrors - starts)]], np.int64)
    stretches: list[range] = []
    for start, stop in sorted(edges.clip(PAD, PAD + reference.length).T.tolist()):
        if stretches and start <= stretches[-1].stop:
            stretches[-1] = range(stretches[-1].start, max(stop, stretches[-1].stop))
        else:
            stretches.append(range(start - start % LEAF_SIZE, stop))
    return stretches


def joined(hints: Sequence[Indices], starts: Sequence[int]) -> Indices:
    """The hints of sequences that lie at these starts in a longer one."""
    moved = [
        each + np.array([[start], [-start]]) for each, start in zip(hints, starts, strict=True)
    ]
    return np.concatenate(moved, axis=1)
