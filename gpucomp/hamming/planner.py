"""The search for the smallest plan: a shortest path through the cuts, for each block length."""

from functools import lru_cache
from itertools import pairwise
from operator import add
from typing import NamedTuple

from gpucomp.arrays import ceil_div
from gpucomp.codes import bch
from gpucomp.codes.inner.kernels import MAX_BLOCK
from gpucomp.errors import UsageError
from gpucomp.hamming.layout import (
    CUT_BYTES,
    MAX_BUDGET,
    MAX_LENGTH,
    SYMBOL_BITS,
    Adversary,
    Cut,
    Plan,
    least_field,
)

# Every length that fits one outer symbol, and beyond that the codes that are not shortened.
BLOCKS = (*range(1, SYMBOL_BITS + 1), 64, 128, 256, 512, 1024)


@lru_cache(maxsize=256)
def plan(
    length: int,
    width: int,
    budget: int,
    *,
    construction: int | None = None,
    block: int | None = None,
) -> Plan:
    """The smallest plan for `length` letters of `width` bits, of which any `budget` may change.

    Its size counts the plan's own bytes. `construction` holds it to the paper's shape, and `block`
    fixes the bits in a sub-block.
    """
    _check_request(length, width, budget, construction, block)
    adversary = Adversary(min(budget, length), width, erasures=construction != 4)
    # The paper's first code has a use: it corrects a changed letter, or with erasures detects one.
    first_distance = {None: 1, 4: 2 * width + 1, 5: width + 1}[construction]
    choices = [
        _BlockPlans(length * width, bits, adversary, first_distance)
        for bits in (BLOCKS if block is None else [block])
        if bits % width == 0
    ]

    def rank(candidate: Plan) -> tuple[int, int]:
        # Of two plans of one size, the one with longer sub-blocks has fewer outer symbols.
        return candidate.parity_bytes + CUT_BYTES * len(candidate.cuts), -candidate.block

    best: Plan | None = None
    for plans in sorted(choices, key=lambda plans: plans.floor):
        if best is not None and plans.floor > rank(best)[0]:
            break
        found = Plan(length, width, budget, plans.block, adversary.erasures, plans.cuts())
        best = found if best is None else min(best, found, key=rank)
    assert best is not None
    return best


def _check_request(
    length: int, width: int, budget: int, construction: int | None, block: int | None
) -> None:
    if width not in MAX_LENGTH:
        raise UsageError(f"a letter has 1 or 2 bits, not {width}")
    if not 0 <= length <= MAX_LENGTH[width]:
        raise UsageError(f"the length must be 0 to {MAX_LENGTH[width]:,}, not {length:,}")
    if not 0 <= budget <= MAX_BUDGET:
        raise UsageError(f"the number of differences must be 0 to {MAX_BUDGET:,}, not {budget:,}")
    if construction not in (None, 4, 5):
        raise UsageError(f"the hamming scheme has Constructions 4 and 5, not {construction}")
    if block is not None and not (width <= block <= MAX_BLOCK and block % width == 0):
        kind = "an even number of bits, two for each base," if width == 2 else "a number of bits"
        raise UsageError(
            f"the block length must be {kind} from {width} to {MAX_BLOCK}, not {block}"
        )


class _Stretch(NamedTuple):
    """The bits over which one inner code is the strongest, and what a level from there needs."""

    start: int
    end: int
    radius: int
    checks: int


class _BlockPlans:
    """The plans with one block length, for a string of `total` bits. Sizes are in bytes."""

    def __init__(self, total: int, block: int, adversary: Adversary, first_distance: int) -> None:
        self.block = block
        self._total = total
        self._count = ceil_div(total, block)
        self._field = least_field(self._count)
        codes = bch.chain(block)
        self._first_whole = next(
            (code.redundancy for code in codes if code.distance >= first_distance), block
        )
        self._stretches = []
        for (start, distance), (end, _) in pairwise([*codes, (block, 0)]):
            radius = adversary.radius(distance)
            self._stretches.append(_Stretch(start, end, radius, adversary.checks(distance, radius)))
        self.floor = self._floor()

    def _floor(self) -> int:
        """A size that no plan here is under: as if each bit after the first level were a level."""

        def bits_from(first: int) -> int:
            return sum(
                min(checks, self._count) * (end - max(start, first))
                for start, end, _, checks in self._stretches
                if end > first
            )

        whole = max(1, self._first_whole)
        least = min(self._count * whole + bits_from(whole), self._total)
        if not self._first_whole:
            least = min(least, self._stretches[0].checks * self._field + bits_from(self._field))
        return least // 8

    def _options(self, checks: int) -> tuple[list[int], list[bool]]:
        """For a level of 1, 2, … bits: its least size, and whether that is to send it whole."""
        sizes, wholes = [], []
        for bits in range(1, min(self.block, SYMBOL_BITS) + 1):
            whole, coded = self._count * bits, checks * max(bits, self._field)
            wholes.append(whole <= coded or self._field > SYMBOL_BITS)
            sizes.append(CUT_BYTES + ceil_div(whole if wholes[-1] else coded, 8))
        return sizes, wholes

    def cuts(self) -> tuple[Cut, ...]:
        """The smallest plan's levels."""
        # rest[bit] is the least size of the levels from that bit on, and first[bit] begins them.
        rest = [0] * (self.block + 1)
        first: dict[int, Cut] = {}
        for start, end, radius, checks in reversed(self._stretches):
            narrowest = 1
            if start == 0 and self._first_whole:
                narrowest, checks = self._first_whole, self._count + 1  # dearer than whole
            sizes, wholes = self._options(checks)
            for bit in reversed(range(start, end)):
                if checks == 0:
                    rest[bit], first[bit] = CUT_BYTES, Cut(self.block - bit, False, radius)
                    continue
                totals = list(map(add, sizes, rest[bit + 1 : bit + 1 + SYMBOL_BITS]))
                if len(totals) == self.block and wholes[-1]:  # one whole level has no padding
                    totals[-1] = CUT_BYTES + ceil_div(self._total, 8)
                rest[bit] = min(totals[narrowest - 1 :])
                bits = len(totals) - totals[::-1].index(rest[bit])  # on a tie, the widest
                first[bit] = Cut(bits, wholes[bits - 1], radius)

        cuts: list[Cut] = []
        bit = radius = 0
        while bit < self.block:
            # A whole level needs no guesses, so it asks for no new ones.
            cut = first[bit]._replace(radius=radius) if first[bit].whole else first[bit]
            cuts.append(cut)
            bit, radius = bit + cut.bits, cut.radius
        return tuple(cuts)
