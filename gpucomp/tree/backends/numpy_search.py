"""The search around a diagonal, in plain numpy: one row a node, one column a candidate."""

import numpy as np

from gpucomp.arrays import Bytes, Flags, Indices, Symbols
from gpucomp.tree.backends.algebra import patterns, shifted, terms
from gpucomp.tree.backends.kernels import NOWHERE, EditLimits
from gpucomp.tree.backends.rounds import Effort


def _prefixes(bases: Bytes) -> Symbols:
    """Column i is the syndrome of each row's first i bases."""
    width = bases.shape[1]
    sums = np.zeros((len(bases), width + 1), dtype=np.uint32)
    np.bitwise_xor.accumulate(terms()[np.arange(width), bases], axis=1, out=sums[:, 1:])
    return sums


def _moved_to_start(syndromes: Symbols) -> Symbols:
    """Column i times x^(-2i), so that an edit at offset i shows in the lowest bits."""
    moved = syndromes.copy()
    columns = np.arange(moved.shape[1])
    for bit in range(moved.shape[1].bit_length()):
        chosen = np.flatnonzero(columns >> bit & 1)
        moved[:, chosen] = shifted(moved[:, chosen], -(1 << bit))
    return moved


def _first(fits: Flags) -> tuple[Indices, Indices]:
    """The rows that have a fit, and the column of each one's first."""
    rows = np.flatnonzero(fits.any(axis=1))
    return rows, fits[rows].argmax(axis=1)


class DiagonalSearch:
    """The steps of `Matcher.follow` in one round, for nodes that all hold `length` bases."""

    def __init__(self, reference: Bytes, size: int, length: int, syndromes: Symbols) -> None:
        self._reference = reference
        self._size = size
        self._length = length
        self._syndromes = syndromes
        self.head = np.full(len(syndromes), NOWHERE, dtype=np.int64)
        self.tail = self.head.copy()
        self.bases = np.zeros((len(syndromes), length), dtype=np.uint8)

    def run(self, limits: EditLimits, positions: Indices, efforts: Bytes) -> None:
        """Positions and efforts have a row for each side."""
        (a, b), (a_effort, b_effort) = positions, efforts
        sides = [(a, a_effort), (b, b_effort)]
        flanked = (efforts.min(axis=0) >= Effort.FAR) & (efforts.max(axis=0) >= Effort.NEAR)
        for radius in (0, limits.shift):
            for start, effort in sides:
                self._shift(effort >= Effort.FAR, start, radius)
        self._splice(flanked, a, b, limits.free)
        if limits.edits >= 2:
            for start, effort in sides:
                self._substitute(effort >= Effort.NEAR, start, 2)
            self._splice_and_substitute(flanked & (a != b), a, b)
        for d in range(1, limits.indel + 1):
            self._splice(a_effort == Effort.ADJACENT, a, a + d, 0)
            self._splice(a_effort == Effort.ADJACENT, a, a - d, min(d, limits.free))
        for d in range(1, limits.indel + 1):
            self._splice(b_effort == Effort.ADJACENT, b - d, b, 0)
            self._splice(b_effort == Effort.ADJACENT, b + d, b, min(d, limits.free))
        if limits.edits >= 3:
            for start, effort in sides:
                self._substitute(effort >= Effort.NEAR, start, 3)

    def _shift(self, allowed: Flags, start: Indices, radius: int) -> None:
        if not (rows := self._unmatched(allowed)).size:
            return
        sums = _prefixes(self._windows(start[rows] - radius, self._length + 2 * radius))
        windows = _moved_to_start(sums[:, self._length :] ^ sums[:, : 2 * radius + 1])
        shifts = np.array(sorted(range(-radius, radius + 1), key=abs))
        residues = windows[:, shifts + radius] ^ self._syndromes[rows, None]
        fits, edits = self._one_substitution(residues)
        hit, column = _first(fits | (residues == 0))
        moved = start[rows[hit]] + shifts[column]
        self._accept(rows[hit], moved, moved, column * 0)
        self._flip(rows[hit], edits[hit, column])

    def _substitute(self, allowed: Flags, start: Indices, count: int) -> None:
        if not (rows := self._unmatched(allowed)).size:
            return
        table = patterns(self._size, count)
        residues = _moved_to_start(self._residues(rows, start, start))
        found = table.find(residues)
        last = np.arange(self._length) + (table.edits[found] >> 18)
        hit, offset = _first((found != NOWHERE) & (last < self._length))
        rows, pattern = rows[hit], found[hit, offset]
        self._accept(rows, start[rows], start[rows], offset)
        first = residues[hit, offset] ^ table.syndromes.keys[pattern]
        for edit in (first, table.edits[pattern] & 0xFFFF, table.edits[pattern] >> 16):
            self._flip(rows, (edit + 4 * offset).astype(np.uint32))

    def _splice(self, allowed: Flags, head: Indices, tail: Indices, free: int) -> None:
        if not (rows := self._unmatched(allowed)).size:
            return
        patches = _moved_to_start(self._residues(rows, head, tail))
        room = np.minimum(free, self._length - np.arange(self._length))
        hit, cut = _first(patches < 4**room)
        rows, patch = rows[hit], patches[hit, cut]
        self._accept(rows, head[rows], tail[rows], cut)
        for base in range(free):
            offset = np.minimum(cut + base, self._length - 1)
            self._flip(rows, (4 * offset + (patch >> 2 * base & 3)).astype(np.uint32))

    def _splice_and_substitute(self, allowed: Flags, head: Indices, tail: Indices) -> None:
        if not (rows := self._unmatched(allowed)).size:
            return
        fits, edits = self._one_substitution(self._residues(rows, head, tail))
        hit, cut = _first(fits)
        rows = rows[hit]
        self._accept(rows, head[rows], tail[rows], cut)
        self._flip(rows, edits[hit, cut])

    def _unmatched(self, allowed: Flags) -> Indices:
        return np.flatnonzero(allowed & (self.head == NOWHERE))

    def _windows(self, starts: Indices, length: int) -> Bytes:
        return self._reference.take(starts[:, None] + np.arange(length))

    def _residues(self, rows: Indices, head: Indices, tail: Indices) -> Symbols:
        """Column i is what the node differs by from i bases of `head`, then the rest of `tail`."""
        heads = _prefixes(self._windows(head[rows], self._length))
        tails = _prefixes(self._windows(tail[rows], self._length))
        return (heads ^ tails)[:, :-1] ^ tails[:, -1:] ^ self._syndromes[rows, None]

    def _one_substitution(self, residues: Symbols) -> tuple[Flags, Symbols]:
        table = patterns(self._size, 1)
        found = table.find(residues)
        edits = table.edits[found] >> 16
        fits = (found != NOWHERE) & (edits >> 2 < self._length)
        return fits, edits * fits

    def _accept(self, rows: Indices, head: Indices, tail: Indices, cut: Indices) -> None:
        self.head[rows], self.tail[rows] = head, tail
        self.bases[rows] = np.where(
            np.arange(self._length) < cut[:, None],
            self._windows(head, self._length),
            self._windows(tail, self._length),
        )

    def _flip(self, rows: Indices, edits: Symbols) -> None:
        self.bases[rows, edits >> 2] ^= (edits & 3).astype(np.uint8)
