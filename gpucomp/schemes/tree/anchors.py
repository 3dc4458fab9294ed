"""Matched stretches of the sequence, which lend their diagonals to the nodes around them."""

from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Indices


@dataclass(frozen=True)
class Anchors:
    """Disjoint stretches in order. The two outermost hold no base: they mark the two ends."""

    table: Indices
    """Rows: start, stop, the diagonal at the start, the diagonal at the stop.

    A diagonal is a position in the reference minus the position in the sequence.
    """

    @classmethod
    def ends(cls, count: int, first_diagonal: int, last_diagonal: int) -> "Anchors":
        diagonals = [first_diagonal, last_diagonal]
        return cls(np.array([[-1, count], [0, count], diagonals, diagonals], dtype=np.int64))

    def plus(self, *stretches: Indices) -> "Anchors":
        table = np.concatenate([self.table, *stretches], axis=1)
        return Anchors(table.take(table[0].argsort(kind="stable"), axis=1))

    def without(self, positions: Indices) -> "Anchors":
        """Drop the stretches that hold these positions."""
        holder = self.table[0].searchsorted(positions, side="right") - 1
        return Anchors(np.delete(self.table, holder[self.table[1, holder] > positions], axis=1))

    def around(self, starts: Indices) -> "Anchors":
        """Only the stretches next to these nodes: all that one level's search can consult."""
        after = self.table[0].searchsorted(starts)
        wanted = np.zeros(self.table.shape[1], dtype=np.bool_)
        wanted[after] = wanted[after - 1] = True
        return Anchors(self.table.compress(wanted, axis=1))

    def sides(self, starts: Indices, size: int) -> tuple[Indices, Indices]:
        """The diagonal of each open node's neighbour, and the bases between them: left, right."""
        start, stop, first_diagonal, last_diagonal = self.table
        after = start.searchsorted(starts)
        before = after - 1
        return (
            np.array([last_diagonal[before], first_diagonal[after]]),
            np.array([starts - stop[before], start[after] - starts - size]),
        )
