"""The kernels of the `tree` scheme. docs/internals/tree.md defines what they compute.

A node is an aligned run of `size` bases, cut short by the end of the sequence. Its syndrome is
Σ base_i·x^(2i) modulo the polynomial in `tree_algebra`.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol, cast

from gpucomp.arrays import Bytes, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend

TOP_SIZE = 16384
LEAF_SIZE = 16
SIZES = tuple(TOP_SIZE >> level for level in range(11))
"""Bases in a node, for each level from the top."""

MAX_SHIFT = 64
MARGIN = MAX_SHIFT + 2 * LEAF_SIZE
"""A probe's window keeps this many bases clear of both ends of the reference."""

NOWHERE = -1

SEED_SIZE = 32
KEY_BITS = 30


class Effort(IntEnum):
    """How hard to search one side's diagonal: the closer its source, the more it is trusted."""

    NONE = 0
    FAR = 1
    NEAR = 2
    ADJACENT = 3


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


class Probes(NamedTuple):
    """Distinct nodes to search for, and where each side's diagonal says that they start."""

    nodes: Indices
    syndromes: Symbols
    left: Indices
    right: Indices
    left_effort: Bytes
    right_effort: Bytes


class Matcher(Protocol):
    """One decode's reference, and its guess at the sequence, which starts as all A."""

    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices:
        """For each target, the first window in [start, stop) with that syndrome, or NOWHERE.

        Targets are sorted and distinct. `start` is a multiple of 16, the range is shorter than
        2^31, and the last window ends at least MARGIN before the reference does.
        """

    def search(
        self, size: int, limits: EditLimits, probes: Probes, lengths: Indices | None = None
    ) -> tuple[Indices, Indices]:
        """Write each node's first match into the guess. Returns (head, tail), or NOWHERE for both.

        A match starts as the reference's window at `head` does, and ends as the one at `tail`.
        With a and b for the left and right positions, the order is:

        1. At most one substitution at a, then at b.
        2. The same at a - 1, a + 1, a - 2, ..., then around b.
        3. A splice of a and b with `free` unknown bases, if both are given and one is NEAR.
        4. Two substitutions on each NEAR side.
        5. A splice as in 3, if a != b, with one substitution in place of unknown bases.
        6. On each ADJACENT side, for d = 1, 2, ...: a deletion of d bases, then an insertion.
        7. Three substitutions on each NEAR side.

        Within a step, the match whose cut or first substitution is leftmost wins. Without
        `lengths`, only the end of the sequence cuts a node short.
        """

    def predict(self, size: int) -> Symbols:
        """The syndromes of the guess's odd-numbered nodes of this size."""

    def level(self, size: int, limits: EditLimits, rows: Indices, scanned: range) -> Symbols:
        """`rounds.run_level` on a table, in place, and then `predict(size // 2)`.

        `scanned` is a range for `scan`, or is empty. A device meets the host only at the end,
        and does not bring back the TRIED columns.
        """

    def bases(self) -> Words:
        """The guess, in at least as many words as the sequence has. The caller may change it."""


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


def level_lengths(words: int) -> list[int]:
    """Symbols in each level. They add up to `words`, so the tree is exactly 2 bits a base."""
    nodes = [ceil_div(words * LEAF_SIZE, size) for size in SIZES]
    return [nodes[0]] + [count // 2 for count in nodes[1:]]


def tree_kernels(backend: Backend) -> TreeKernels:
    return cast(TreeKernels, backend.kernels(__package__))
