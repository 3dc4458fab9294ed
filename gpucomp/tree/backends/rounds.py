"""The table on which a level's rounds work. Its constants are part of the format's rules.

It has a row for each node that was open when the level began, in order of node. `Row` in
kernels/tree/rounds.cuh has the same columns.
"""

from enum import IntEnum

import numpy as np

from gpucomp.arrays import Indices, Symbols

NODE, LENGTH, SYNDROME = 0, 1, 2
DIAGONALS, GAPS = [3, 5], [4, 6]
"""Of the nearest anchor from before this level: on the left, and on the right."""
TRIED = [7, 8]
"""4·position + effort, when each side was last searched."""
HEAD, TAIL = 9, 10
"""A match starts as the reference's window at HEAD does, and ends as the one at TAIL."""
ROUND = 11
"""In which the node matched, or 0."""
COLUMNS = 12

ROUNDS = 12
HIT_ROUND = ROUNDS + 1
REACH = 256
"""Nodes across which an anchor lends its diagonal."""


class Effort(IntEnum):
    """How hard to search one side's diagonal: the closer its anchor, the more it is trusted."""

    NONE = 0
    FAR = 1
    NEAR = 2
    ADJACENT = 3


LEAST_GAPS = np.array([REACH + 1, 4, 1, 0])
"""For each effort, the fewest whole nodes between a node and its anchor."""


def table_of(
    nodes: Indices, lengths: Indices, syndromes: Symbols, diagonals: Indices, gaps: Indices
) -> Indices:
    rows = np.zeros((len(nodes), COLUMNS), np.int64)
    rows[:, NODE], rows[:, LENGTH], rows[:, SYNDROME] = nodes, lengths, syndromes
    rows[:, DIAGONALS], rows[:, GAPS] = diagonals.T, gaps.T
    return rows
