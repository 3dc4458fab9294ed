"""Foreseeing the parity that a genome will need, from the genomes that came before it.

A level's need is known only once the level above is decoded. Asking for it sooner saves a request
if the guess is high enough, and wastes whatever is too much.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from gpucomp.archive.container import FIRST_READ
from gpucomp.arrays import Indices
from gpucomp.transport.source import Link
from gpucomp.tree.format.parts import SYMBOL

_REMEMBERED, _CONSULTED, _FEWEST = 64, 12, 3
_GROWTH = np.array([0.8, 1.0, 1.2, 1.5, 1.9])  # of the need from level to level, with no history
_MARGIN = 2  # symbols: what one more false match takes
_FRONTS, _LEAST_FRONT, _STORED_PER_FRONT = 8, 192, 512
_MOST_FOR_WAITING = 300  # bytes: the link is shared, and it is bytes that a mirror is to save


class Forecaster:
    """May be used from many threads."""

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._history: deque[tuple[float, ...]] = deque(maxlen=_REMEMBERED)
        self._fronts = deque[int](maxlen=_FRONTS)

    def note_front(self, length: int) -> None:
        self._fronts.append(length)

    def front(self, stored: int, link: Link) -> int:
        """The first read of an archive: as much as others had before their parity."""
        if not link.request_bytes:
            return FIRST_READ
        guess = _LEAST_FRONT + stored // _STORED_PER_FRONT
        return max(min(max(self._fronts.copy(), default=guess), 4 * guess), FIRST_READ)

    def note(self, novelty: float, needs: Sequence[int]) -> None:
        self._history.append((novelty, *needs))

    def counts(
        self, novelty: float, needs: Sequence[int], counts: Sequence[int], link: Link
    ) -> list[int]:
        """The symbols to read of each level, from the top. See `Forecast`."""
        if not link.request_bytes:
            return list(needs)
        waiting = link.round_trip * link.bytes_per_second / self._at_once
        # The cost of asking for a level with this request, and of asking for it later.
        now = link.part_bytes if link.takes_many_ranges else link.request_bytes
        later = link.request_bytes + link.part_bytes * link.takes_many_ranges
        later += int(min(waiting, _MOST_FOR_WAITING)) if waiting > 0 else 0

        # Each sample is a count to consider, and one outcome against which to price the others.
        samples = np.minimum(self._samples(novelty, needs, len(counts)), counts[len(needs) :])
        excess = samples[:, None] - samples[None]
        costs = np.where(excess < 0, later, excess * SYMBOL.itemsize).mean(axis=1) + now
        best = samples[costs.argmin(axis=0), np.arange(samples.shape[1])] + _MARGIN
        is_worth = np.logical_and.accumulate(costs.min(axis=0) < later)
        return [*needs[:-1], needs[-1] + _MARGIN, *best[is_worth].tolist()]

    def _samples(self, novelty: float, needs: Sequence[int], levels: int) -> Indices:
        """A row for each way that the later levels may turn out."""
        known = len(needs)
        history = np.array(self._history.copy()).reshape(-1, 1 + levels)
        # Level 0 goes with the length, which tells bacteria from viruses.
        history = history[abs(np.log(history[:, 1] / needs[0])) < 1]
        if len(history) < _FEWEST:
            samples = needs[-1] * _GROWTH[:, None] ** np.arange(1, levels - known + 1)
            return np.asarray(samples, np.int64)
        if known == 1:
            distances = abs(np.log((history[:, 0] + 0.02) / (novelty + 0.02)))
        else:
            distances = abs(
                np.log(history[:, known - 1 : known + 1].clip(1) / np.maximum(needs[-2:], 1))
            ).sum(1)
        rows = history[distances.argsort()[:_CONSULTED]]
        scaled = rows[:, known + 1 :] * (needs[-1] + 1) / (rows[:, known, None] + 1)
        return np.asarray(np.ceil(scaled), np.int64)
