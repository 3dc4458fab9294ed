"""The kernels of the `tree` scheme. docs/internals/tree.md defines what they compute.

A node is an aligned run of `size` bases, cut short by the end of the sequence. Its syndrome is
Σ base_i·x^(2i) modulo the polynomial in `algebra`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, cast

import numpy as np

from gpucomp.arrays import Bytes, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.tree.backends import rounds

TOP_SIZE = 16384
LEAF_SIZE = 16
SIZES = tuple(TOP_SIZE >> level for level in range(11))
"""Bases in a node, for each level from the top."""

MAX_SHIFT = 64
MARGIN = MAX_SHIFT + 2 * LEAF_SIZE
"""A window that is searched keeps this many bases clear of both ends of the reference."""

NOWHERE = -1

SEED_SIZE = 32
KEY_BITS = 30


class EditLimits(NamedTuple):
    """The edits to try around a diagonal."""

    shift: int
    """The diagonal may move this far, with at most one substitution. At most MAX_SHIFT."""
    free: int
    """Unknown bases that a splice may put at its cut. At most 8."""
    indel: int
    """The longest indel tried from one side alone. At most MAX_SHIFT."""
    edits: int
    """1 to 3. With 2: two substitutions, or a splice and one. With 3: also three substitutions."""

    @property
    def substitutions(self) -> list[int]:
        """In each of the kernels' three tables of patterns. One that is never read is a repeat."""
        return [min(count, self.edits) for count in (1, 2, 3)]


class Matcher(Protocol):
    """One decode's reference, and its guess at the sequence, which starts as all A."""

    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices:
        """For each target, the first window in [start, stop) with that syndrome, or NOWHERE.

        Targets are sorted and distinct. `start` is a multiple of 16, the range is shorter than
        2^31, and the last window ends at least MARGIN before the reference does.
        """

    def follow(
        self, size: int, limits: EditLimits, rows: Indices, hits: Indices | None = None
    ) -> None:
        """Run the first rounds on a table, in place, and write each match into the guess.

        With `hits`, a position or NOWHERE for each row, take those and run the rounds after them.
        A round searches, all at once, the open nodes whose nearest anchors have changed. With a and
        b for the positions that the left and right ones give, a node takes the first of these:

        1. At most one substitution at a, then at b.
        2. The same at a - 1, a + 1, a - 2, ..., then around b.
        3. A splice of a and b with `free` unknown bases, if both are given and one is NEAR.
        4. Two substitutions on each NEAR side.
        5. A splice as in 3, if a != b, with one substitution in place of unknown bases.
        6. On each ADJACENT side, for d = 1, 2, ...: a deletion of d bases, then an insertion.
        7. Three substitutions on each NEAR side.

        Within a step, the match whose cut or first substitution is leftmost wins.
        """

    def predict(self, size: int) -> Symbols:
        """The syndromes of the guess's odd-numbered nodes of this size."""

    def bases(self) -> Words:
        """The guess, in at least as many words as the sequence has. The caller may change it."""

    def level(self, size: int, limits: EditLimits, rows: Indices, scanned: range) -> Symbols:
        """Follow, scan for the whole nodes that are left, follow from their hits, and predict.

        `scanned` is a range for `scan`, or is empty. A device meets the host only at the end,
        and does not bring back the TRIED columns.
        """
        self.follow(size, limits, rows)
        if len(scanned) and len(rows):
            sought = (rows[:, rounds.ROUND] == 0) & (rows[:, rounds.LENGTH] == size)
            hits = np.full(len(rows), NOWHERE, np.int64)
            if sought.any():
                syndromes = rows[sought, rounds.SYNDROME].astype(np.uint32)
                targets, target_of = np.unique(syndromes, return_inverse=True)
                hits[sought] = self.scan(size, targets, scanned.start, scanned.stop)[target_of]
            self.follow(size, limits, rows, hits)
        return self.predict(size // 2)


class TreeKernels(Protocol):
    def analyse(self, genomes: Sequence[Words]) -> list[list[Symbols]]:
        """Each genome's levels: the syndromes of all top nodes, then of odd nodes of each size."""

    def split(self, parents: Symbols, rights: Symbols, size: int) -> Symbols:
        """The syndromes of all nodes of this size, from their parents' and the odd ones'."""

    def matcher(self, reference: Words, count: int) -> Matcher:
        """Start the search for a sequence of `count` bases. The reference is never changed."""

    def sample(self, words: Words, count: int, below: int) -> Indices:
        """A row for each seed whose key is below `below`, in order of position: key, place.

        A place is 2·position, plus 1 if the reverse strand gave the key.
        """

    def contexts(self, words: Words, count: int, places: Indices) -> Bytes:
        """Eight bits of a hash of the 512 bases round each of these seeds."""

    def find_copies(self, words: Words, ranges: Indices) -> Indices:
        """Stretches of the ranges that copy earlier bases: target, length, source, reverse.

        Base target + k is base source + k or, in reverse, the complement of base source - k.
        """

    def make_copies(self, words: Words, copies: Indices) -> None:
        """Carry out such rows in order, in place. Their targets must hold A's."""


def guess_words(count: int) -> int:
    """The compiled kernels read and write a guess in whole top nodes."""
    return ceil_div(count, TOP_SIZE) * TOP_SIZE // LEAF_SIZE


def level_lengths(words: int) -> list[int]:
    """Symbols in each level. They add up to `words`, so the tree is exactly 2 bits a base."""
    nodes = [ceil_div(words * LEAF_SIZE, size) for size in SIZES]
    return [nodes[0]] + [count // 2 for count in nodes[1:]]


def tree_kernels(backend: Backend) -> TreeKernels:
    return cast(TreeKernels, backend.kernels(__package__))
