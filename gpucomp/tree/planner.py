"""How much parity each level gets when the sender cannot see the reference."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, isqrt
from typing import NamedTuple

from gpucomp.arrays import ceil_div
from gpucomp.fraction import percent, round_up
from gpucomp.tree.kernels import LEAF_SIZE, SIZES, level_lengths

DEFAULT_DISTANCE = Fraction(1, 1000)
DEFAULT_NOVEL = Fraction(5, 100)

_NOVEL_STRETCH = 1024  # the shortest mean length of new stretches that the plan allows for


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
    edits = ceil(allowance.distance * shape.count)
    novel = ceil(allowance.novel * shape.count)
    counts = [shape.lengths[0]]
    for size, length in zip(SIZES, shape.lengths[1:], strict=False):
        # A new stretch opens the nodes inside it and one more at its edges.
        new = novel // size + novel // _NOVEL_STRETCH
        expected = _opened_by_edits(edits, size, shape.count) + new + shape.breaks
        # Room for chance: in how the edits fall, and in false matches, which cost two each.
        counts.append(min(length, expected + isqrt(expected) + expected // 64 + 12))
    return tuple(counts)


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


def calibrate(shape: Shape, needs: Sequence[int]) -> Allowance:
    """The allowance with the smallest plan that covers `needs` with a fifth to spare."""
    wanted = [
        min(length, need + need // 5) for need, length in zip(needs, shape.lengths, strict=True)
    ]
    shares = (
        [Fraction(0)]
        + [Fraction(digits, 10**places) for places in range(9, 1, -1) for digits in range(10, 100)]
        + [Fraction(1)]
    )

    def covers(distance: Fraction, novel: Fraction) -> bool:
        counts = plan(shape, Allowance(distance, novel))
        return all(count >= need for count, need in zip(counts, wanted, strict=True))

    def with_least_distance(novel: Fraction) -> Allowance:
        least = bisect_left(shares, True, key=lambda distance: covers(distance, novel))
        return Allowance(shares[least], novel)

    # New bases cost as much at the last level as at all the others, so that level bounds them.
    most = round_up(Fraction(wanted[-1], max(shape.lengths[-1], 1)))
    if most == 1:  # next to nothing matched, and a complete plan put as edits would hide that
        return with_least_distance(Fraction(0) if covers(Fraction(0), Fraction(0)) else most)
    candidates = [with_least_distance(novel) for novel in shares if most / 16 <= novel <= most]
    return min([with_least_distance(Fraction(0)), *candidates], key=lambda a: sum(plan(shape, a)))
