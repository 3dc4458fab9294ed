"""All the rounds of one level, plainly. The cpu and cuda back ends run them without Python.

The state is a table with a row for each node that was open when the level began, in order of node.
`Row` in kernels/tree/rounds.cuh has the same columns.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gpucomp.arrays import Bytes, Indices, Symbols
from gpucomp.tree.backends.kernels import MARGIN, NOWHERE, EditLimits, Effort, Probes

NODE, LENGTH, SYNDROME = 0, 1, 2
DIAGONALS, GAPS = [3, 5], [4, 6]
"""Of the nearest anchor from before this level: on the left, and on the right."""
TRIED = [7, 8]
"""4·position + effort, when each side was last searched."""
HEAD, TAIL = 9, 10
ROUND = 11
"""In which the node matched, or 0."""
COLUMNS = 12

ROUNDS = 12
HIT_ROUND = ROUNDS + 1
REACH = 256
"""Nodes across which an anchor lends its diagonal."""
NEAR = 3
"""Nodes across which that diagonal is worth the costly steps."""
EFFORT_BY_GAP = np.array(
    [Effort.ADJACENT] + [Effort.NEAR] * NEAR + [Effort.FAR] * (REACH - NEAR) + [Effort.NONE],
    dtype=np.uint8,
)


class Steps(Protocol):
    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices: ...
    def search(
        self, size: int, limits: EditLimits, probes: Probes, lengths: Indices | None = None
    ) -> tuple[Indices, Indices]: ...


def table_of(
    nodes: Indices, lengths: Indices, syndromes: Symbols, diagonals: Indices, gaps: Indices
) -> Indices:
    rows = np.zeros((len(nodes), COLUMNS), np.int64)
    rows[:, NODE], rows[:, LENGTH], rows[:, SYNDROME] = nodes, lengths, syndromes
    rows[:, DIAGONALS], rows[:, GAPS] = diagonals.T, gaps.T
    return rows


def run_level(
    steps: Steps, follow: Callable[[Indices | None], None], size: int, rows: Indices, scanned: range
) -> None:
    """Follow diagonals. Then scan for the whole nodes that are left, and follow from their hits."""
    follow(None)
    if len(scanned) and len(rows):
        sought = np.flatnonzero((rows[:, ROUND] == 0) & (rows[:, LENGTH] == size))
        hits = np.full(len(rows), NOWHERE, np.int64)
        if len(sought):
            targets, target_of = np.unique(
                rows[sought, SYNDROME].astype(np.uint32), return_inverse=True
            )
            hits[sought] = steps.scan(size, targets, scanned.start, scanned.stop)[target_of]
        follow(hits)


def follow(
    steps: Steps,
    size: int,
    limits: EditLimits,
    last_start: int,
    rows: Indices,
    hits: Indices | None,
) -> None:
    """Each round searches, all at once, the nodes whose neighbours have changed."""

    def search(number: int, due: Indices, positions: Indices, efforts: Bytes) -> None:
        syndromes = rows[due, SYNDROME].astype(np.uint32)
        probes = Probes(rows[due, NODE], syndromes, *positions.take(due, 1), *efforts.take(due, 1))
        head, tail = steps.search(size, limits, probes, rows[due, LENGTH])
        found = head != NOWHERE
        rows[due[found], HEAD], rows[due[found], TAIL] = head[found], tail[found]
        rows[due[found], ROUND] = number

    if hits is not None and len(due := np.flatnonzero(hits != NOWHERE)):
        search(
            HIT_ROUND, due, np.array([hits, hits]), np.full((2, len(hits)), Effort.FAR, np.uint8)
        )
    first = 1 if hits is None else HIT_ROUND + 1
    for number in range(first, first + ROUNDS):
        diagonals, gaps = _sides(rows, size)
        positions = rows[:, NODE] * size + diagonals
        efforts: Bytes = EFFORT_BY_GAP.take(gaps // size, mode="clip")
        efforts *= (positions >= MARGIN) & (positions <= last_start)
        asked = np.where(efforts, 4 * positions + efforts, 0)
        changed = (asked != rows[:, TRIED].T) & (rows[:, ROUND] == 0)
        rows[:, TRIED] = np.where(changed, asked, rows[:, TRIED].T).T
        # A side that has not changed still serves a splice, but its costly steps have failed.
        np.minimum(efforts, Effort.FAR.value, out=efforts, where=~changed)
        if not len(due := np.flatnonzero(changed.any(axis=0))):
            return
        search(number, due, positions, efforts)


def _sides(rows: Indices, size: int) -> tuple[Indices, Indices]:
    """Each row's nearest anchors: those from before, unless a row that has matched is nearer."""
    diagonals, gaps = rows[:, DIAGONALS].T, rows[:, GAPS].T
    if len(matched := rows[rows[:, ROUND] > 0]):
        after = matched[:, NODE].searchsorted(rows[:, NODE])
        for side, (index, end, sign) in enumerate([(after - 1, TAIL, 1), (after, HEAD, -1)]):
            nearest = matched.take(index, axis=0, mode="clip")
            gap = (sign * (rows[:, NODE] - nearest[:, NODE]) - 1) * size
            is_nearer = (gap >= 0) & (gap < gaps[side])
            diagonals[side, is_nearer] = (nearest[:, end] - nearest[:, NODE] * size)[is_nearer]
            gaps[side, is_nearer] = gap[is_nearer]
    return diagonals, gaps
