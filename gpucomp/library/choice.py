"""Choosing references by their seeds: for one genome, or for each genome of a mirror."""

from collections.abc import Sequence

import numpy as np

from gpucomp.arrays import Flags, Indices
from gpucomp.library.index import SEED_BYTES, unpack_sketch
from gpucomp.limits import MOST_CHOSEN

_OWNER_BITS, _CONTEXT_BITS = 24, 8
_SHORTLIST = 64
_LOOKED_AT = 1 << 13  # holders of a genome's seeds, at each of the two grains
_KEY_WORTH = 3  # a shared key, against a shared context: it may stand for a whole stretch
_POOLED_MARKS = 1 << 14  # 2^28 bases: past that, another genome costs more memory than it saves
_FIRST_DEPTH = 5


class Catalogue:
    """Who holds each mark, among genomes that are numbered in the order given."""

    def __init__(self, genomes: Sequence[bytes]) -> None:
        self._counts = np.fromiter(map(len, genomes), np.int64, len(genomes)) // SEED_BYTES
        self._stops = np.cumsum(self._counts)
        self._marks = unpack_sketch(b"".join(genomes))
        owners = np.repeat(np.arange(len(genomes)), self._counts)
        self._holders = [
            np.sort(self._marks >> shift << _OWNER_BITS | owners) for shift in (0, _CONTEXT_BITS)
        ]

    def choose(
        self, marks: Indices, before: int | None = None, usable: Flags | None = None
    ) -> list[int]:
        """The genome that holds most of the marks, then the one that holds most of the rest."""
        keys, firsts = np.unique(marks >> _CONTEXT_BITS, return_index=True)
        marks = marks[firsts]
        shortlist = self._shortlist(marks, len(self._counts) if before is None else before, usable)
        if not len(shortlist):
            return []
        counts = self._counts[shortlist]
        theirs = self._marks[_ranges(self._stops[shortlist], counts)]
        rows, columns = (
            np.repeat(np.arange(len(counts)), counts),
            keys.searchsorted(theirs >> _CONTEXT_BITS),
        )
        differences = marks.take(columns, mode="clip") ^ theirs
        worth = np.zeros((len(counts), len(marks)), np.int8)
        for matches, value in (
            (differences >> _CONTEXT_BITS == 0, _KEY_WORTH),
            (differences == 0, _KEY_WORTH + 1),
        ):
            worth[rows[matches], columns[matches]] = value

        chosen = [int(worth.sum(axis=1).argmax())]
        held = worth[chosen[0]]
        # An edit spoils a key a sixteenth as often as a context. Such a loss is no missing stretch.
        intact = np.count_nonzero(held > _KEY_WORTH) / np.count_nonzero(held)
        by_edits = len(marks) * (1 - max(intact, 0.01) ** (1 / 16))
        while len(chosen) < MOST_CHOSEN:
            gains = np.count_nonzero((worth > 0) & (held == 0), axis=1)
            best = int(gains.argmax())
            if gains[best] <= by_edits or counts[[*chosen, best]].sum() > _POOLED_MARKS:
                break
            chosen.append(best)
            held = np.maximum(held, worth[best])
        numbers: list[int] = shortlist[chosen].tolist()
        return numbers

    def _shortlist(self, marks: Indices, before: int, usable: Flags | None) -> Indices:
        """Rare marks count most. Of a common one only the last holders count, to bound the time."""
        owners, weights = [], []
        most = max(_LOOKED_AT // max(len(marks), 1), _SHORTLIST // 2)
        for holders, shift in zip(self._holders, (0, _CONTEXT_BITS), strict=True):
            sought = marks >> shift << _OWNER_BITS
            stops = holders.searchsorted(sought | before)
            counts = stops - holders.searchsorted(sought)
            taken = np.minimum(counts, most)
            owners.append(holders[_ranges(stops, taken)] % (1 << _OWNER_BITS))
            weights.append(np.repeat(1 / np.maximum(counts, 1), taken))
        found, which = np.unique(np.concatenate(owners), return_inverse=True)
        ranked: Indices = found[
            np.argsort(-np.bincount(which, np.concatenate(weights)), kind="stable")
        ]
        return (ranked if usable is None else ranked[usable[ranked]])[:_SHORTLIST]


def _ranges(stops: Indices, lengths: Indices) -> Indices:
    """Every index of the ranges with these ends and lengths."""
    indices: Indices = np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
    return indices


def plan_mirror(held: Sequence[bytes], wanted: Sequence[bytes], at_once: int) -> list[list[int]]:
    """For each wanted genome, those that it leans on, numbered through `held` and then `wanted`.

    A genome waits for its references. So chains may grow only as fast as the queue moves anyway,
    by one link for each `at_once` genomes.
    """
    catalogue = Catalogue([*held, *wanted])
    depths = np.zeros(len(held) + len(wanted), np.int64)
    usable = np.ones(len(depths), np.bool_)
    plans = []
    for done, marks in enumerate(wanted):
        number, deepest = len(held) + done, _FIRST_DEPTH + done // at_once
        if done % at_once == 0:
            usable = depths < deepest
        plans.append(catalogue.choose(unpack_sketch(marks), number, usable))
        depths[number] = 1 + depths[plans[-1]].max(initial=0)
        usable[number] = depths[number] < deepest
    return plans
