"""The sequence of a file, as the schemes see it."""

from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Indices, Words


@dataclass(frozen=True)
class Bases:
    """The A, C, G and T (or U) of all records, end to end.

    A position is a base or another sequence symbol, such as N, an IUPAC code or "-". A gap is a
    maximal run of positions that are not bases, and is given in positions.
    """

    words: Words
    count: int
    positions: int
    gap_starts: Indices
    gap_lengths: Indices
    records: int


def gaps_of(run_skips: Indices, run_lengths: Indices) -> tuple[Indices, Indices]:
    """The starts and lengths of the gaps: runs of symbols, joined where no base parts them."""
    if not len(run_skips):
        return run_skips, run_lengths
    opens_gap = run_skips > 0
    opens_gap[0] = True
    starts = np.cumsum(run_skips + run_lengths) - run_lengths
    return starts[opens_gap], np.add.reduceat(run_lengths, np.flatnonzero(opens_gap))
