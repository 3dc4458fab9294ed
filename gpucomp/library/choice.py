"""Choosing references by their seeds: for one genome, or for each genome of a mirror."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Flags, Indices
from gpucomp.library.index.entries import SEED_BYTES, unpack_sketch
from gpucomp.limits import MOST_CHOSEN
from gpucomp.tree.format.seeds import CONTEXT_BITS

_OWNER_BITS = 24
_SHORTLIST = 64
_LOOKED_AT = 1 << 13  # holders of a genome's seeds, at each of the two grains
_KEY_WORTH = 3  # a shared key, against a shared context: it may stand for a whole stretch
_POOLED_SEEDS = 1 << 14  # 2^28 bases: past that, another genome costs more memory than it saves
_SEARCHED_SEEDS = 1 << 10  # 2^24 bases: a longer genome gains only from what the nearest lacks
_NEARNESS_WEIGHT = 10  # shared contexts that are worth one which no earlier choice has


class Catalogue:
    """Who holds each seed, among genomes that are numbered in the order given."""

    def __init__(self, genomes: Sequence[bytes]) -> None:
        self._counts = np.fromiter(map(len, genomes), np.int64, len(genomes)) // SEED_BYTES
        self._stops = np.cumsum(self._counts)
        self._seeds = unpack_sketch(b"".join(genomes))
        owners = np.repeat(np.arange(len(genomes)), self._counts)
        self._holders = [
            np.sort(self._seeds >> shift << _OWNER_BITS | owners) for shift in (0, CONTEXT_BITS)
        ]

    def choose(
        self, sketch: Indices, before: int | None = None, usable: Flags | None = None
    ) -> list[int]:
        """The genome that holds most of the seeds, then the one that holds most of the rest."""
        shortlist, worth = self._compared(sketch, before, usable)
        if not len(shortlist):
            return []
        counts = self._counts[shortlist]
        chosen = [int(worth.sum(axis=1).argmax())]
        held = worth[chosen[0]]
        # An edit spoils a key a sixteenth as often as a context. Such a loss is no missing stretch.
        intact = np.count_nonzero(held > _KEY_WORTH) / np.count_nonzero(held)
        by_edits = len(held) * (1 - max(intact, 0.01) ** (1 / 16))
        while len(chosen) < MOST_CHOSEN:
            gains = np.count_nonzero((worth > 0) & (held == 0), axis=1)
            best = int(gains.argmax())
            if gains[best] <= by_edits or counts[[*chosen, best]].sum() > _POOLED_SEEDS:
                break
            chosen.append(best)
            held = np.maximum(held, worth[best])
        numbers: list[int] = shortlist[chosen].tolist()
        return numbers

    def relatives(
        self,
        sketch: Indices,
        before: int | None = None,
        settled: int | None = None,
        usable: Flags | None = None,
    ) -> list[int]:
        """For a pull, in which each of several relatives saves bytes. The nearest comes first.

        A genome from `settled` on is taken only as the nearest, and only if none before is as near.
        """
        if len(sketch) > _SEARCHED_SEEDS:
            return self.choose(sketch, before, usable)
        shortlist, worth = self._compared(sketch, before, usable)
        order = shortlist.argsort()[::-1]  # of equals, the latest has the latest variants
        shortlist, worth = shortlist[order], worth[order]
        is_open = np.ones(len(shortlist), np.bool_) if settled is None else shortlist < settled
        nearness = np.count_nonzero(worth > _KEY_WORTH, axis=1) / _NEARNESS_WEIGHT
        chosen: list[int] = []
        held, room = np.zeros_like(worth[:1]), _POOLED_SEEDS
        while len(chosen) < min(MOST_CHOSEN, len(shortlist)):
            gains = np.maximum(worth - held, 0).sum(axis=1) + nearness + is_open / 64
            best = int((gains * is_open if chosen else gains).argmax())
            room -= self._counts[shortlist[best]]
            if chosen and (not is_open[best] or room < 0):
                break
            chosen.append(int(shortlist[best]))
            held, is_open[best] = np.maximum(held, worth[best]), False
        return chosen

    def kin(self, sketch: Indices, before: int) -> int:
        """About how many of the genomes before that one are of its species."""
        sought = sketch >> CONTEXT_BITS << _OWNER_BITS
        counts = self._holders[1].searchsorted(sought | before) - self._holders[1].searchsorted(
            sought
        )
        return int(np.sort(counts)[len(counts) // 2])

    def _compared(
        self, sketch: Indices, before: int | None, usable: Flags | None
    ) -> tuple[Indices, NDArray[np.int8]]:
        """A shortlist, and what each genome on it is worth at each of the seeds."""
        keys, firsts = np.unique(sketch >> CONTEXT_BITS, return_index=True)
        sketch = sketch[firsts]
        shortlist = self.shortlist(sketch, len(self._counts) if before is None else before, usable)
        counts = self._counts[shortlist]
        theirs = self._seeds[_ranges(self._stops[shortlist], counts)]
        rows, columns = (
            np.repeat(np.arange(len(counts)), counts),
            keys.searchsorted(theirs >> CONTEXT_BITS),
        )
        differences = sketch.take(columns, mode="clip") ^ theirs
        worth = np.zeros((len(counts), len(sketch)), np.int8)
        for matches, value in (
            (differences >> CONTEXT_BITS == 0, _KEY_WORTH),
            (differences == 0, _KEY_WORTH + 1),
        ):
            worth[rows[matches], columns[matches]] = value
        return shortlist, worth

    def shortlist(self, sketch: Indices, before: int, usable: Flags | None = None) -> Indices:
        """Rare seeds count most. Of a common one only the last holders count, to bound the time."""
        owners, weights = [], []
        most = max(_LOOKED_AT // max(len(sketch), 1), _SHORTLIST // 2)
        for holders, shift in zip(self._holders, (0, CONTEXT_BITS), strict=True):
            sought = sketch >> shift << _OWNER_BITS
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
