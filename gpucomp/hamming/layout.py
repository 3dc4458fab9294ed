"""A plan: how sub-blocks are cut into levels, and what is sent for each. Making one proves it."""

import struct
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from gpucomp.arrays import ceil_div
from gpucomp.codes import bch
from gpucomp.codes.inner.kernels import MAX_BLOCK
from gpucomp.limits import MAX_BASES, MAX_FILE_BYTES
from gpucomp.wire import Cursor, varints

MAX_LENGTH = {1: 8 * MAX_FILE_BYTES, 2: MAX_BASES}
"""The most letters of each width."""
MAX_BUDGET = 2**63 - 1
SYMBOL_BITS = 32

_CUT = struct.Struct("<H")  # bits 0-5: its bits, or 0 for all the rest; 6: whole; 7-15: radius
CUT_BYTES = _CUT.size


@dataclass(frozen=True)
class Adversary:
    """Changes up to `budget` letters of `width` bits, to cost the outer code as much as it can.

    This gives the outer checks that a level needs, whatever the differences: Lemmas 4 and 7 in
    integers. The inner code has distance d and is decoded up to θ bits, with 2θ < d. A sub-block
    that differs from the reference in w bits is guessed right if w ≤ θ. A wrong guess differs from
    the sub-block by a codeword, so it takes w ≥ d − θ. In between there is no guess. The outer code
    spends two checks on a wrong symbol, and one on a missing symbol if it is told of erasures.
    """

    budget: int
    width: int
    erasures: bool

    def prices(self, distance: int, radius: int) -> tuple[int, int]:
        """The fewest changed letters with which one sub-block costs one check, and two."""
        missing = ceil_div(radius + 1, self.width)
        wrong = ceil_div(distance - radius, self.width)
        return missing, wrong if self.erasures else missing

    def checks(self, distance: int, radius: int) -> int:
        """The most of x + 2y, where x·one + y·two ≤ budget."""
        one, two = self.prices(distance, radius)
        if 2 * one <= two:
            return self.budget // one
        # A pair of erasures is dearer than an error, so at most one is worth buying.
        errors, left = divmod(self.budget, two)
        return 2 * errors + (left >= one)

    def radius(self, distance: int) -> int:
        """The θ that makes checks dearest: about d/3 with erasures, and d/2 without."""
        most = (distance - 1) // 2
        if not self.erasures or self.budget * self.width <= most:
            return most
        # Two checks cost v letters or more if (⌈v/2⌉ − 1)·width ≤ θ < d − (v − 1)·width.
        # Take the greatest v that leaves room for a θ, and then the greatest θ.
        letters = 2 * ((distance - 1) // self.width + 2) // 3
        return min(most, distance - 1 - (letters - 1) * self.width)


class Cut(NamedTuple):
    """What the planner chooses for one level."""

    bits: int
    whole: bool
    radius: int


class Level(NamedTuple):
    """Bits [start, start + bits) of every sub-block's syndrome."""

    start: int
    bits: int
    whole: bool
    distance: int
    """Of the inner code that the levels before this one make."""
    radius: int
    sent: int
    """How many symbols are sent: the level's own if it is whole, or else outer checks."""
    sent_bits: int
    size: int
    """In bytes."""


class UnsoundPlanError(ValueError):
    """The guarantee does not follow. The message completes "its plan …"."""


def least_field(count: int) -> int:
    """The bits of the least field with a Reed-Solomon code of `count` symbols."""
    return max(1, (count - 1).bit_length())


@dataclass(frozen=True)
class Plan:
    """Decodes `length` letters of `width` bits from any reference with `budget` of them changed."""

    length: int
    width: int
    budget: int
    block: int
    erasures: bool
    """Whether the outer code is told which sub-blocks have no guess: Construction 5, or else 4."""
    cuts: tuple[Cut, ...]
    levels: tuple[Level, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.block < 1 or self.block % self.width:
            raise UnsoundPlanError("has sub-blocks that do not hold whole letters")
        if sum(cut.bits for cut in self.cuts) != self.block:
            raise UnsoundPlanError("has levels that do not add up to a sub-block")
        levels: list[Level] = []
        start = radius = 0
        for cut in self.cuts:
            # A guess is kept while it fits, so it must stay within every later radius.
            if cut.radius < radius:
                raise UnsoundPlanError("has a radius that shrinks")
            levels.append(self._prove(start, cut))
            start, radius = start + cut.bits, cut.radius
        object.__setattr__(self, "levels", tuple(levels))

    def _prove(self, start: int, cut: Cut) -> Level:
        distance = bch.strongest(self.block, start).distance
        if 2 * cut.radius >= distance:
            raise UnsoundPlanError("decodes an inner code past half its distance")
        if cut.whole:
            sent, sent_bits = self.count, cut.bits
        else:
            adversary = Adversary(min(self.budget, self.length), self.width, self.erasures)
            sent = adversary.checks(distance, cut.radius)
            sent_bits = max(cut.bits, least_field(self.count))
        if sent > self.count:
            raise UnsoundPlanError("has a level with more checks than symbols")
        if sent_bits > SYMBOL_BITS and (sent or cut.whole or start + cut.bits < self.block):
            raise UnsoundPlanError(f"has symbols of more than {SYMBOL_BITS} bits")
        bits = sent * sent_bits
        if cut.whole and cut.bits == self.block:
            bits = self.length * self.width  # the letters themselves, without the padding
        return Level(
            start, cut.bits, cut.whole, distance, cut.radius, sent, sent_bits, ceil_div(bits, 8)
        )

    @property
    def count(self) -> int:
        """Of sub-blocks. The last is filled up with zeros."""
        return ceil_div(self.length * self.width, self.block)

    @property
    def parity_bytes(self) -> int:
        return sum(level.size for level in self.levels)

    def to_bytes(self) -> bytes:
        head = varints(self.width, self.length, self.budget, self.block << 1 | self.erasures)
        return head + b"".join(
            _CUT.pack((bits if bits <= SYMBOL_BITS else 0) | whole << 6 | radius << 7)
            for bits, whole, radius in self.cuts
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read a plan from untrusted bytes, and prove it again."""
        cursor = Cursor(data, "plan")
        width = cursor.varint()
        if width not in MAX_LENGTH:
            raise cursor.damaged(f"has letters of {width:,} bits")
        length, budget = cursor.varint(MAX_LENGTH[width]), cursor.varint(MAX_BUDGET)
        block, erasures = divmod(cursor.varint(2 * MAX_BLOCK + 1), 2)
        cuts, left = [], block
        while left > 0:
            (entry,) = _CUT.unpack(cursor.take(CUT_BYTES))
            cuts.append(Cut(entry & 63 or left, bool(entry & 64), entry >> 7))
            left -= cuts[-1].bits
        cursor.finish()
        try:
            return cls(length, width, budget, block, bool(erasures), tuple(cuts))
        except UnsoundPlanError as error:
            raise cursor.damaged(str(error)) from None

    def describe(self) -> dict[str, object]:
        # The paper sends the first level whole, and at least one more follows.
        papers_shape = self.levels[0].whole and len(self.levels) > 1
        return {
            "length": self.length,
            "letter_bits": self.width,
            "budget": self.budget,
            "construction": (5 if self.erasures else 4) if papers_shape else None,
            "block_bits": self.block,
            "sub_blocks": self.count,
            "parity_bytes": self.parity_bytes,
            "levels": [
                {
                    "bits": level.bits,
                    "whole": level.whole,
                    "distance": level.distance,
                    "radius": level.radius,
                    "symbols": level.sent,
                    "symbol_bits": level.sent_bits if level.sent else 0,
                }
                for level in self.levels
            ],
        }
