"""How much parity each level gets when the sender cannot see the reference."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from math import isqrt
from operator import ge
from typing import NamedTuple

from gpucomp.arrays import ceil_div
from gpucomp.fraction import percent, round_up
from gpucomp.tree.backends.kernels import LEAF_SIZE, SIZES, level_lengths

DEFAULT_DISTANCE = Fraction(1, 1000)
DEFAULT_NOVEL = Fraction(5, 100)

_NOVEL_STRETCH = 300  # the shortest new stretch that need not be counted as edits
_MENDED = 12  # of the new bases at a stretch's two edges, about this many are solved for


@dataclass(frozen=True)
class Shape:
    """What the sender knows about the sequence."""

    count: int
    """Bases."""
    breaks: int
    """Places where neighbouring bases were not neighbours in the genome: records and N runs."""

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        """Symbols in each level."""
        return tuple(level_lengths(ceil_div(self.count, LEAF_SIZE)))


class Allowance(NamedTuple):
    """How far the reference may be."""

    distance: Fraction
    """Small edits per base."""
    novel: Fraction
    """The share of bases with no counterpart in the reference."""

    def __str__(self) -> str:
        return f"-p {percent(self.distance)} --novel {percent(self.novel)}"


def plan(shape: Shape, allowance: Allowance) -> tuple[int, ...]:
    """Parity symbols for each level: one for each node above it that the search may leave open."""
    edits = _share_of(shape.count, allowance.distance)
    novel = _share_of(shape.count, allowance.novel)
    counts = [shape.lengths[0]]
    for size, length in zip(SIZES, shape.lengths[1:], strict=False):
        new = _opened_by_novel(novel, size)
        expected = _opened_by_edits(edits, size, shape.count) + new + shape.breaks
        # Room for chance: in how the edits fall, and in false matches, which cost two each.
        counts.append(min(length, expected + isqrt(expected) + expected // 64 + 12))
    return tuple(counts)


def _share_of(count: int, share: Fraction) -> int:
    return ceil_div(count * share.numerator, share.denominator)


def _opened_by_novel(novel: int, size: int) -> int:
    """A new stretch opens the nodes inside it, and nearly one more at its edges."""
    return novel * (_NOVEL_STRETCH + size - _MENDED) // (_NOVEL_STRETCH * size)


def _opened_by_edits(edits: int, size: int, count: int) -> int:
    """Nodes of one size that small edits may leave open, where each holds λ of them on average."""
    # In a long node, an indel is found only between two known diagonals. From λ = 1/4 on, open
    # neighbours often hide one of those, and then a single edit is enough.
    if size > 1024 and 4 * edits * size >= count:
        return ceil_div(5 * edits, 8)
    # Otherwise it takes two edits, so edits/2 is the most. Smaller nodes survive more, unless
    # edits crowd them and leave few matched neighbours: edits·(1 + λ)/5.
    sparse = ceil_div(edits, 2 if size > 512 else 3 if size > 32 else 4)
    crowded = edits * (count + edits * size) // (5 * max(count, 1))
    return min(max(sparse, crowded), ceil_div(edits, 2))


class Need(NamedTuple):
    """The parity symbols that each level of one sequence must have."""

    shape: Shape
    counts: Sequence[int]

    def with_margin(self) -> "Need":
        """A fifth more, so that the answer serves a reference that is slightly farther too."""
        pairs = zip(self.counts, self.shape.lengths, strict=True)
        return Need(self.shape, [min(length, count + count // 5) for count, length in pairs])

    def is_met_by(self, allowance: Allowance) -> bool:
        return all(map(ge, plan(self.shape, allowance), self.counts))


@cache
def _shares() -> list[Fraction]:
    """Every share with two significant digits, in order."""
    between = (
        Fraction(digits, 10**places) for places in range(9, 1, -1) for digits in range(10, 100)
    )
    return [Fraction(0), *between, Fraction(1)]


def calibrate(needs: Sequence[Need]) -> Allowance:
    """The allowance with the smallest plans that meets every need."""
    shares = _shares()

    def with_least_distance(novel: Fraction) -> Allowance:
        least = 0
        for need in needs:
            if not need.is_met_by(Allowance(shares[least], novel)):
                least = bisect_left(
                    shares, True, least, key=lambda p: need.is_met_by(Allowance(p, novel))
                )
        return Allowance(shares[least], novel)

    def cost(allowance: Allowance) -> int:
        return sum(sum(plan(need.shape, allowance)) for need in needs)

    nothing = Allowance(Fraction(0), Fraction(0))
    unmet = [need for need in needs if not need.is_met_by(nothing)]
    if not unmet:
        return nothing
    # New bases cost as much at the last level as at all the others, so that level bounds them.
    most = round_up(max(Fraction(counts[-1], shape.lengths[-1] or 1) for shape, counts in unmet))
    if most == 1:  # next to nothing matched, and a complete plan put as edits would hide that
        return with_least_distance(most)
    novels = [Fraction(0), *shares[bisect_left(shares, most / 16) : bisect_right(shares, most)]]
    return min(map(with_least_distance, novels), key=cost)
