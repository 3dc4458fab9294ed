"""The joint descent: many sequences at once, with one call of the back end for each level.

It follows diagonals as rules number 1 do, but takes hints from seeds, scans less, and keeps only
the open nodes. No archive depends on what it finds. Where it falls short, those rules are tried.
docs/internals/decoding.md describes it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from gpucomp.arrays import Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.progress import Progress, silent
from gpucomp.tree.backends import rounds
from gpucomp.tree.backends.kernels import LEAF_SIZE, SIZES, TOP_SIZE, tree_kernels
from gpucomp.tree.format import codec
from gpucomp.tree.rules.search import (
    SEGMENT,
    SKIPPED_SHARE,
    SMALL_REFERENCE,
    Anchors,
    limits_for,
    lost_nodes,
    scan_hits,
)
from gpucomp.tree.rules.strands import PAD, Strands

_FREE_SCAN = 1 << 18  # positions that take less time than the rest of a level
_SHORT_NODE, _LAST_CALL = 1024, 128


@dataclass(eq=False)
class Member:
    """One sequence of a descent."""

    count: int
    supply: codec.Supply
    reference: Strands
    hints: Indices = field(default_factory=lambda: np.empty((2, 0), np.int64))
    """Rows, in order of position: positions in the sequence, and their diagonals."""
    is_colinear: bool = False
    """Whether the hints speak for nearly all of it."""
    is_tried: bool = False
    words: Words | None = None
    """Its bases, once it has been tried, unless its parity fell short."""


MendAll: TypeAlias = Callable[
    [Callable[[Member], Indices | None], Sequence[Member]], Iterable[Indices | None]
]
"""As `map`. Mending a level reads parity, so members that come over a network go side by side."""


def descend(
    members: Sequence[Member],
    backend: Backend,
    progress: Progress = silent,
    mend_all: MendAll = map,
) -> None:
    """Try those that have not been tried. All that share a reference go together."""
    groups: dict[int, list[Member]] = {}
    for member in members:
        if not member.is_tried:
            groups.setdefault(id(member.reference), []).append(member)
    for group in groups.values():
        found = _Descent(group, backend, mend_all).run(progress)
        for member, words in zip(group, found, strict=True):
            member.is_tried, member.words = True, words


class _Descent:
    """The members lie end to end, each from the start of a top node, with A's between them.

    A has the syndrome 0, so each member's levels are slices of the joint ones.
    """

    def __init__(self, members: Sequence[Member], backend: Backend, mend_all: MendAll) -> None:
        self._members, self._backend, self._mend_all = members, backend, mend_all
        self._reference = reference = members[0].reference
        counts = np.array([member.count for member in members])
        *starts, total = accumulate((counts // TOP_SIZE + 1).tolist(), initial=0)
        self._starts = np.array(starts) * TOP_SIZE
        self._stops = self._starts + counts
        self._count = int(counts.sum())
        self._matcher = tree_kernels(backend).matcher(reference.words, total * TOP_SIZE)
        self._is_lost = np.zeros(len(members), np.bool_)

        tops = [codec.whole_level(0, member.supply, backend) for member in members]
        self._syndromes: Symbols = np.concatenate(tops)
        self._nodes: Indices = np.concatenate(
            [start + np.arange(len(top)) for start, top in zip(starts, tops, strict=True)]
        )
        moves = (np.array([[start], [-start]]) for start in self._starts)
        self._hints = np.concatenate(
            [m.hints + move for m, move in zip(members, moves, strict=True)], axis=1
        )
        # Related genomes often start and end together, which gives each its first two diagonals.
        first, last = PAD - self._starts, PAD + reference.counts[0] - self._stops
        ends = np.array(
            [[self._starts - 1, self._starts, first, first], [self._stops, self._stops, last, last]]
        )
        self._anchors = Anchors(ends.transpose(1, 2, 0).reshape(4, -1))

    def run(self, progress: Progress) -> list[Words | None]:
        for level in range(1, len(SIZES)):
            progress("decoding", level / len(SIZES))
            if self._is_lost.all():
                return [None] * len(self._members)
            self._step(level)
        words = self._matcher.bases()
        words[self._nodes] = self._syndromes  # a leaf's syndrome is its bases
        return [
            None if is_lost else words[start // LEAF_SIZE : ceil_div(stop, LEAF_SIZE)]
            for start, stop, is_lost in zip(self._starts, self._stops, self._is_lost, strict=True)
        ]

    def _step(self, level: int) -> None:
        """Search the open nodes, repair their right children, and open the children of the rest."""
        size, nodes = SIZES[level - 1], self._nodes
        owners = self._starts.searchsorted(nodes * size, "right") - 1
        lengths = np.minimum(size, self._stops[owners] - nodes * size)
        self._anchors = self._anchors.around(nodes * size)
        hints, scanned = self._hints_and_scan(level, lengths)
        sides = self._anchors.plus(hints.repeat(2, axis=0)).sides(nodes * size, size)
        rows = rounds.table_of(nodes, lengths, self._syndromes, *sides)
        del sides  # these tables are the peak of a large genome's memory
        symbols = self._matcher.level(size, limits_for(size), rows, scanned)
        is_open, ends = rows[:, rounds.ROUND] == 0, rows[:, [rounds.HEAD, rounds.TAIL]]
        del rows

        # Only its right child can show that a node matched by chance, so one without stays open.
        has_right = lengths > size // 2
        is_open |= ~has_right
        false = self._repair(level, symbols, nodes[is_open & has_right])
        at = nodes.searchsorted(false)
        is_late = np.append(nodes, -1)[at] != false  # it matched by chance on a level above
        is_open[at[~is_late]] = True
        closed, (head, tail) = nodes[~is_open] * size, ends[~is_open].T
        stops = closed + lengths[~is_open]
        self._anchors = self._anchors.plus(np.array([closed, stops, head - closed, tail - closed]))

        is_open &= ~self._is_lost[owners]
        nodes, syndromes, has_right = nodes[is_open], self._syndromes[is_open], has_right[is_open]
        if len(late := np.sort(false[is_late])):
            at = nodes.searchsorted(late)
            syndromes = np.insert(syndromes, at, self._guessed(late, size))
            nodes, has_right = np.insert(nodes, at, late), np.insert(has_right, at, True)
        rights = symbols[nodes] * has_right
        children = tree_kernels(self._backend).split(syndromes, rights, size // 2)
        exists = np.stack([np.ones_like(has_right), has_right], axis=1).ravel()
        self._nodes = (2 * nodes[:, None] + (0, 1)).ravel()[exists]
        self._syndromes = children[exists]

    def _guessed(self, nodes: Indices, size: int) -> Symbols:
        """The syndromes of closed nodes, which the guess has right if all levels above agreed."""
        bases = self._matcher.bases().reshape(-1, size // LEAF_SIZE)
        trees = tree_kernels(self._backend).analyse(list(bases[nodes]))
        return np.concatenate([levels[0] for levels in trees])

    def _repair(self, level: int, symbols: Symbols, erased: Indices) -> Indices:
        """Put each member's symbols right, and tell which nodes had matched by chance."""
        size = SIZES[level - 1]
        false = [erased[:0]]
        firsts = self._starts // size
        edges = [*erased.searchsorted(firsts).tolist(), len(erased)]
        numbers = {self._members[n]: n for n in np.flatnonzero(~self._is_lost).tolist()}

        def mend(member: Member) -> Indices | None:
            number = numbers[member]
            first = int(firsts[number])
            own = symbols[first : first + ceil_div(member.count, size // 2) // 2]
            missing = erased[edges[number] : edges[number + 1]] - first
            return codec.mend(own, missing, level, member.supply, self._backend)

        for number, wrong in zip(numbers.values(), self._mend_all(mend, [*numbers]), strict=True):
            self._is_lost[number] = wrong is None
            if wrong is not None and len(wrong):
                false.append(wrong + firsts[number])
        return np.concatenate(false)

    def _hints_and_scan(self, level: int, lengths: Indices) -> tuple[Indices, range]:
        """The hints in open nodes, which stand in for anchors, and the range to scan."""
        size, nodes, reference = SIZES[level - 1], self._nodes, self._reference
        if not len(nodes):
            return self._hints[:, :0], range(0)
        holders = self._hints[0] // size
        self._hints = hints = self._hints[
            :, nodes.take(nodes.searchsorted(holders), mode="clip") == holders
        ]
        everywhere = range(PAD, PAD + reference.length * self._scan_may_pay(level))
        if len(everywhere) <= SEGMENT:
            return hints, everywhere
        # So long a scan meets syndromes by chance, so its hits are confirmed here first.
        whole = np.flatnonzero(lengths == size)
        rows, positions = scan_hits(
            self._matcher, size, nodes[whole], self._syndromes[whole], everywhere
        )
        starts = nodes[whole[rows]] * size
        return np.concatenate([hints, [starts, positions - starts]], axis=1), range(0)

    def _scan_may_pay(self, level: int) -> bool:
        size, nodes, members = SIZES[level - 1], self._nodes, self._members
        if self._reference.length <= max(_FREE_SCAN, self._count // 4):
            return True
        matched = max(ceil_div(self._count, size) - len(nodes), 0)
        is_colinear = all(member.is_colinear for member in members)
        if len(nodes) > 3 * matched:
            # Hints try long nodes where they belong. If those fail, their edits are to blame.
            return not is_colinear or size < _SHORT_NODE
        lost = 2 * lost_nodes(nodes[nodes % 2 == 0] // 2, matched // 2 + 1)
        if members[0].supply.metered:
            if self._reference.length <= SMALL_REFERENCE and not is_colinear:
                return True
            # A few lost nodes cost little to split, and shorter ones may yet match on a diagonal.
            if is_colinear and size > _LAST_CALL and lost * 32 < len(nodes):
                return False
        elif is_colinear:  # the parity is paid for already
            return 4 * lost > min(member.supply.counts[level] for member in members)
        return lost * size * SKIPPED_SHARE >= self._count
