"""What guides the search for a level's open nodes: anchors, limits on edits, and scans.

How much parity an archive needs depends on what this search finds, so every rule and constant here
and in `descent` is part of the format. None looks at the parity, the back end or the clock.
"""

from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Flags, Indices, Symbols, ceil_div
from gpucomp.tree.backends.kernels import MAX_SHIFT, NOWHERE, EditLimits, Matcher
from gpucomp.tree.backends.rounds import REACH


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

    def plus(self, stretches: Indices) -> "Anchors":
        table = np.concatenate([self.table, stretches], axis=1)
        return Anchors(table.take(table[0].argsort(kind="stable"), axis=1))

    def without(self, positions: Indices) -> "Anchors":
        """Drop the stretches that hold these positions."""
        holder = self.table[0].searchsorted(positions, side="right") - 1
        return Anchors(np.delete(self.table, holder[self.table[1, holder] > positions], axis=1))

    def around(self, starts: Indices) -> "Anchors":
        """Only the ends and the stretches next to these nodes: all that a level can consult."""
        after = self.table[0].searchsorted(starts)
        wanted = np.zeros(self.table.shape[1], dtype=np.bool_)
        wanted[after] = wanted[after - 1] = wanted[[0, -1]] = True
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


SEGMENT = 1 << 26
"""A scan keeps each syndrome's first hit in each segment, where 1 hit in 64 is by chance."""
SMALL_REFERENCE = 1 << 25
"""Positions up to which a scan is too cheap to skip."""
SKIPPED_SHARE = 4096
"""In a larger reference, no scan is made for less than one part in this many of the sequence."""


def limits_for(size: int) -> EditLimits:
    """Each step tries at most about 2^23 candidates, so it matches by chance once in 500 times."""
    return EditLimits(
        shift=MAX_SHIFT,
        free=(23 - size.bit_length()) // 2,
        indel=8 if size <= 1024 else 0,
        edits=3 if size <= 128 else 2 if size <= 1024 else 1,
    )


def scan_may_pay(unmatched: Indices, size: int, count: int, positions: int) -> bool:
    """For the nodes that no diagonal has served, of a sequence of `count` bases."""
    matched = ceil_div(count, size) - len(unmatched)
    if positions <= SMALL_REFERENCE or len(unmatched) > 3 * matched:
        return True
    return size > 32 and lost_nodes(unmatched, matched) * size * SKIPPED_SHARE >= count


def scan_hits(
    matcher: Matcher, size: int, nodes: Indices, syndromes: Symbols, scanned: range
) -> tuple[Indices, Indices]:
    """Which of these whole nodes have an exact copy that can be believed, and where."""
    targets, target_of = np.unique(syndromes, return_inverse=True)
    hit_rows, hit_positions = [np.arange(0)], [np.arange(0)]
    for start in scanned[::SEGMENT] if len(nodes) else ():
        stop = min(start + SEGMENT, scanned.stop)
        positions = matcher.scan(size, targets, start, stop)[target_of]
        hit_rows.append((positions != NOWHERE).nonzero()[0])
        hit_positions.append(positions[hit_rows[-1]])
    rows, positions = np.concatenate(hit_rows), np.concatenate(hit_positions)

    confirmed = _confirmed(nodes[rows], positions - nodes[rows] * size)
    lone = len(rows) - int(np.count_nonzero(confirmed))
    trust_lone = lone << 32 >= 4 * len(targets) * len(scanned)  # 4 times chance
    # A node takes its first confirmed hit, or failing that its first.
    order = np.argsort(~confirmed, kind="stable")[: len(rows) - (0 if trust_lone else lone)]
    rows, chosen = np.unique(rows[order], return_index=True)
    return rows, positions[order[chosen]]


def lost_nodes(nodes: Indices, matched: int) -> int:
    """Scattered edits make short runs of open nodes. A longer one has lost its diagonal."""
    runs = run_lengths(nodes)
    return int(runs[runs >= min(4 + 16 * len(nodes) // matched, 32)].sum())


def run_lengths(nodes: Indices) -> Indices:
    """The lengths of the runs of consecutive nodes."""
    return np.diff(np.flatnonzero(np.diff(nodes, prepend=-2, append=-2) != 1))


def _confirmed(nodes: Indices, diagonals: Indices) -> Flags:
    """The hits that have another within reach on nearly the same diagonal."""
    bands = diagonals // MAX_SHIFT
    order = np.lexsort((nodes, bands))
    apart = np.diff(nodes[order])
    paired = (np.diff(bands[order]) == 0) & (apart > 0) & (apart <= REACH)
    confirmed = np.zeros(len(nodes), dtype=np.bool_)
    confirmed[order[:-1][paired]] = confirmed[order[1:][paired]] = True
    return confirmed
