"""A frame's parity for the joint descent, read several levels to a request."""

from collections.abc import Sequence

from gpucomp.archive.container import Archive
from gpucomp.arrays import Symbols
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.tree.format.codec import Supply
from gpucomp.tree.format.frames import PARITY, Table
from gpucomp.tree.format.prefixes import Prefixes


class ParityAhead:
    """A `Supply` that, when it must read, also reads what the later levels are likely to need."""

    metered = True

    def __init__(
        self, archive: Archive, opened: Supply, at_hand: Sequence[int], forecaster: Forecaster
    ) -> None:
        """`opened` has read level 0. `at_hand` are the symbols of each level in the starter."""
        self._link, self._opened, self._forecaster = archive.source.link, opened, forecaster
        self._prefixes = Prefixes(archive, Table(archive), PARITY)
        self.counts = opened.counts
        self._needs = [self.counts[0]]
        self._held = self._prefixes.at_least([0, *at_hand[1:]])

    def prefix(self, level: int, count: int) -> Symbols:
        if level == 0:
            return self._opened.prefix(level, count)
        is_new = level == len(self._needs)
        self._needs[level:] = [count]
        if is_new and len(self._needs) == len(self.counts):
            self._forecaster.note(0, self._needs)
        if len(self._held[level]) < count:
            wanted = self._forecaster.counts(0, self._needs, self.counts, self._link)
            self._held = self._prefixes.at_least([0] * level + wanted[level:])
        return self._held[level][:count]
