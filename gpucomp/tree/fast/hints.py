"""Hints from seeds: where a sequence lies in the reference, and which parts it needs."""

from collections.abc import Sequence

import numpy as np

from gpucomp.arrays import Flags, Indices
from gpucomp.device import Backend
from gpucomp.tree.backends.kernels import LEAF_SIZE, SEED_SIZE, TOP_SIZE
from gpucomp.tree.format import seeds as stored
from gpucomp.tree.rules.strands import Strands

TELLING_SEEDS = 32
"""A reference that has none of so many seeds is taken to be unrelated."""

_SPACING = 1 << 17  # bases for each seed that a pull reads: a diagonal serves far, so few will do
_FEWEST = 16
_SEEDS_PER_RECORD = 8  # with fewer, many records have no seed
_DRIFT = 16  # neighbours on one diagonal differ by at most one part in this many of their distance


def wanted_count(count: int) -> int:
    """How many of a frame's seeds to read."""
    return max(count // _SPACING, _FEWEST)


def locate(blocks: Sequence[stored.Seeds], reference: Strands, backend: Backend) -> Indices:
    """A hint from each seed that the reference has. Rows: positions, in order, and diagonals."""
    keys, places = reference.seeds(backend)
    sought = stored.keys_of(np.concatenate(blocks))
    ours = np.concatenate(
        [stored.places_of(each) + 2 * stored.BLOCK_BASES * n for n, each in enumerate(blocks)]
    )
    found = keys.searchsorted(sought)
    is_hit = keys.take(found, mode="clip") == sought if len(keys) else found < 0
    ours, theirs = ours[is_hit], places[found[is_hit]]
    mirrored = reference.mirrors_at(theirs // 2) - SEED_SIZE - theirs // 2
    windows = np.where((ours ^ theirs) & 1, mirrored, theirs // 2)
    hints: Indices = np.array([ours // 2, windows - ours // 2])[:, ours.argsort()]
    return hints


def is_colinear(hints: Indices, seeds: int, records: int) -> bool:
    """Whether nearly all hints share a neighbour's diagonal, and so speak for the bases between."""
    count, agrees = hints.shape[1], _agreements(hints)
    confirmed = hints[:, (np.append(agrees, False) | np.append(False, agrees))[:count]]
    breaks = max(int(np.count_nonzero(~_agreements(confirmed))), records - 1)
    return 4 * confirmed.shape[1] >= 3 * count > 0 and breaks * _SEEDS_PER_RECORD <= seeds


def _agreements(hints: Indices) -> Flags:
    distances, drifts = np.diff(hints)
    agrees: Flags = abs(drifts) <= distances // _DRIFT + TOP_SIZE
    return agrees


def narrowed(
    reference: Strands, hints: Sequence[Indices], counts: Sequence[int]
) -> tuple[Strands, list[Indices]]:
    """A working reference for some sequences, and their hints in it.

    It has each hint's diagonal as far as the next hints, on both strands.
    """
    forwards = []
    edges: list[tuple[int, int]] = []
    for (positions, diagonals), count in zip(hints, counts, strict=True):
        before = np.diff(positions, prepend=0) + TOP_SIZE
        after = np.diff(positions, append=count) + TOP_SIZE
        windows = positions + diagonals
        mirrors = reference.mirrors_at(windows)
        is_reverse = 2 * windows >= mirrors
        forward = np.where(is_reverse, mirrors - 1 - windows, windows)
        forwards.append((forward, is_reverse))
        starts = np.maximum(
            forward - np.where(is_reverse, after, before), reference.starts_at(forward)
        )
        stops = np.minimum(forward + np.where(is_reverse, before, after), mirrors // 2)
        edges += zip((starts // LEAF_SIZE * LEAF_SIZE).tolist(), stops.tolist(), strict=True)

    stretches: list[list[int]] = []
    for start, stop in sorted(edges):
        if stretches and start <= stretches[-1][1]:
            stretches[-1][1] = max(stop, stretches[-1][1])
        else:
            stretches.append([start, stop])
    excerpt = reference.excerpt([range(*stretch) for stretch in stretches])
    firsts = np.array(stretches)[:, 0]
    moves = excerpt.starts - firsts
    moved = []
    for (positions, _), (forward, is_reverse) in zip(hints, forwards, strict=True):
        forward = forward + moves[firsts.searchsorted(forward, "right") - 1]
        windows = np.where(is_reverse, excerpt.mirrors_at(forward) - 1 - forward, forward)
        moved.append(np.array([positions, windows - positions]))
    return excerpt, moved
