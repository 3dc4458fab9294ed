"""Lining a reference up with an input, position by position."""

import numpy as np

from gpucomp.arrays import Indices, Words
from gpucomp.device import Backend
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.layout import Layout
from gpucomp.sequence.parsing import Bases


def project(reference: Bases, layout: Layout, backend: Backend) -> Words:
    """The reference's base at each position where the input has one, and A where it has none."""
    ours, theirs = _Stretches(layout), _Stretches(reference)
    # Between two neighbouring edges, each side is all bases or has none.
    edges = np.union1d(ours.edges, theirs.edges)
    targets, sources = ours.bases_before(edges), theirs.bases_before(edges)
    shared = np.flatnonzero((np.diff(targets) > 0) & (np.diff(sources) > 0))
    return text_kernels(backend).copy_bases(
        reference.words, sources[shared], targets[shared], np.diff(edges)[shared], layout.count
    )


class _Stretches:
    """The stretches of bases between the gaps of a sequence."""

    def __init__(self, sequence: Bases | Layout) -> None:
        self._starts = np.append(0, sequence.gap_starts + sequence.gap_lengths)
        self._ends = np.append(sequence.gap_starts, sequence.positions)
        self._skipped = np.append(0, np.cumsum(sequence.gap_lengths))
        self.edges = np.append(self._starts, self._ends)

    def bases_before(self, positions: Indices) -> Indices:
        stretch = np.searchsorted(self._starts, positions, "right") - 1
        before: Indices = np.minimum(positions, self._ends[stretch]) - self._skipped[stretch]
        return before
