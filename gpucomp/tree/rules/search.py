"""The inner decoder: finds one level's open nodes in the reference.

How much parity an archive needs depends on what this search finds, so every rule and constant here
is part of the format. None of them looks at the parity, the back end or the clock.
"""

from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Bytes, Flags, Indices, Symbols, ceil_div
from gpucomp.tree.backends.kernels import (
    MARGIN,
    MAX_SHIFT,
    NOWHERE,
    EditLimits,
    Effort,
    Matcher,
    Probes,
)
from gpucomp.tree.backends.rounds import EFFORT_BY_GAP, REACH, ROUNDS
from gpucomp.tree.rules.strands import PAD, Strands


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

_EXACT = EditLimits(shift=0, free=0, indel=0, edits=1)


def limits_for(size: int) -> EditLimits:
    """Each step tries at most about 2^23 candidates, so it matches by chance once in 500 times."""
    return EditLimits(
        shift=MAX_SHIFT,
        free=(23 - size.bit_length()) // 2,
        indel=8 if size <= 1024 else 0,
        edits=3 if size <= 128 else 2 if size <= 1024 else 1,
    )


class LevelSearch:
    """`nodes` are the open nodes of one size, in order, with their true syndromes."""

    def __init__(
        self,
        matcher: Matcher,
        reference: Strands,
        count: int,
        size: int,
        nodes: Indices,
        syndromes: Symbols,
        anchors: Anchors,
    ) -> None:
        self._matcher = matcher
        self._reference = reference
        self._count = count
        self._size = size
        self._syndromes = syndromes
        self._anchors = anchors.around(nodes * size)
        self._tried: Indices = np.zeros((2, len(nodes)), np.int64)  # 4·position + effort, by side
        self.nodes = nodes
        """Those still open."""
        self.matches: list[Indices] = []
        """Stretches for `Anchors.plus`."""
        self.skipped_scan = False

    def run(self, always_scan: bool) -> None:
        self._follow_diagonals()
        if not len(self.nodes):
            return
        self.skipped_scan = not (always_scan or self._scan_may_pay())
        if not self.skipped_scan and self._scan():
            self._follow_diagonals()

    def _follow_diagonals(self) -> None:
        """Each round searches, all at once, the nodes whose neighbours have changed."""
        limits = limits_for(self._size)
        for _ in range(ROUNDS):
            if not len(self.nodes):
                return
            starts = self.nodes * self._size
            diagonals, gaps = self._anchors.sides(starts, self._size)
            positions = starts + diagonals
            efforts: Bytes = EFFORT_BY_GAP.take(gaps // self._size, mode="clip")
            efforts *= (positions >= MARGIN) & (positions <= self._reference.last_start(self._size))
            asked: Indices = np.where(efforts, 4 * positions + efforts, 0)
            changed = asked != self._tried
            self._tried = asked
            # A side that has not changed still serves a splice, but its costly steps have failed.
            np.minimum(efforts, Effort.FAR.value, out=efforts, where=~changed)
            rows = (changed[0] | changed[1]).nonzero()[0]
            if not self._search(limits, rows, positions.take(rows, 1), efforts.take(rows, 1)):
                return

    def _search(
        self, limits: EditLimits, rows: Indices, positions: Indices, efforts: Bytes
    ) -> bool:
        """Search these open nodes. Positions and efforts have a row for each side."""
        if not len(rows):
            return False
        probes = Probes(self.nodes[rows], self._syndromes[rows], *positions, *efforts)
        head, tail = self._matcher.search(self._size, limits, probes)
        found = (head != NOWHERE).nonzero()[0]
        if not len(found):
            return False
        starts = probes.nodes[found] * self._size
        self.matches.append(
            np.array([starts, starts + self._size, head[found] - starts, tail[found] - starts])
        )
        still_open = np.ones(len(self.nodes), dtype=np.bool_)
        still_open[rows[found]] = False
        self.nodes = self.nodes[still_open]
        self._syndromes = self._syndromes[still_open]
        self._tried = self._tried.compress(still_open, axis=1)
        self._anchors = self._anchors.plus(self.matches[-1])
        return True

    def _scan_may_pay(self) -> bool:
        unmatched = len(self.nodes)
        matched = ceil_div(self._count, self._size) - unmatched
        if self._reference.length <= SMALL_REFERENCE or unmatched > 3 * matched:
            return True
        lost = lost_nodes(self.nodes, matched)
        return self._size > 32 and lost * self._size * SKIPPED_SHARE >= self._count

    def _scan(self) -> bool:
        whole = int(self.nodes.searchsorted(self._count // self._size))
        sought = self._size, self.nodes[:whole], self._syndromes[:whole]
        rows, positions = scan_hits(
            self._matcher, *sought, range(PAD, PAD + self._reference.length)
        )
        efforts = np.full((2, len(rows)), Effort.FAR, dtype=np.uint8)
        return self._search(_EXACT, rows, np.array([positions, positions]), efforts)


def scan_hits(
    matcher: Matcher, size: int, nodes: Indices, syndromes: Symbols, scanned: range
) -> tuple[Indices, Indices]:
    """Which of these whole nodes have an exact copy that can be believed, and where."""
    targets, target_of = np.unique(syndromes, return_inverse=True)
    hit_rows, hit_positions = [np.arange(0)], [np.arange(0)]
    for start in scanned[::SEGMENT] if len(nodes) else ():
        positions = matcher.scan(size, targets, start, min(start + SEGMENT, scanned.stop))[
            target_of
        ]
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
