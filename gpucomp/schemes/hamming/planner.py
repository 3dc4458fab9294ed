"""The search for the smallest plan: a shortest path through the cuts, for each block length."""

from functools import lru_cache
from operator import add

from gpucomp.arrays import ceil_div
from gpucomp.backends.protocol.inner import MAX_BLOCK
from gpucomp.codes import bch
from gpucomp.errors import UsageError
from gpucomp.schemes.hamming.layout import (
    CUT_BYTES,
    MAX_BUDGET,
    MAX_LENGTH,
    SYMBOL_BITS,
    Cut,
    Plan,
    least_field,
)
from gpucomp.schemes.hamming.proof import Adversary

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
    searches = [
        _Search(length * width, bits, adversary, first_distance)
        for bits in (BLOCKS if block is None else [block])
        if bits % width == 0
    ]

    def rank(candidate: Plan) -> tuple[int, int]:
        # Of two plans of one size, the one with longer sub-blocks has fewer outer symbols.
        return candidate.parity_bytes + CUT_BYTES * len(candidate.cuts), -candidate.block

    best: Plan | None = None
    for search in sorted(searches, key=lambda search: search.floor):
        if best is not None and search.floor > rank(best)[0]:
            break
        found = Plan(length, width, budget, search.block, adversary.erasures, search.cuts())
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


class _Search:
    """The plans with one block length. Sizes are in bytes."""

    def __init__(self, bits: int, block: int, adversary: Adversary, first_distance: int) -> None:
        self.block = block
        self._bits = bits
        self._count = ceil_div(bits, block)
        self._field = least_field(self._count)
        codes = bch.chain(block)
        self._first_whole = next(
            (code.redundancy for code in codes if code.distance >= first_distance), block
        )
        # For a level that starts at each bit: its radius, and the checks that it would need.
        self._radii: list[int] = []
        self._checks: list[int] = []
        ends = [code.redundancy for code in codes[1:]] + [block]
        for (start, distance), end in zip(codes, ends, strict=True):
            radius = adversary.radius(distance)
            self._radii += [radius] * (end - start)
            self._checks += [adversary.checks(distance, radius)] * (end - start)
        self.floor = self._floor()

    def _floor(self) -> int:
        """A size that no plan here is under: as if each bit after the first level were a level."""

        def bits_from(start: int) -> int:
            rest = self._checks[start:]
            return sum(min(checks, self._count) * rest.count(checks) for checks in set(rest))

        first = max(1, self._first_whole)
        least = min(self._count * first + bits_from(first), self._bits)
        if not self._first_whole:
            least = min(least, self._checks[0] * self._field + bits_from(self._field))
        return least // 8

    def _sizes(self, checks: int) -> list[tuple[int, bool]]:
        """For a level of 1, 2, … bits: the least size, and whether that is to send it whole."""
        sizes = []
        for bits in range(1, min(self.block, SYMBOL_BITS) + 1):
            whole, coded = self._count * bits, checks * max(bits, self._field)
            sent_whole = whole <= coded or self._field > SYMBOL_BITS
            sizes.append((CUT_BYTES + ceil_div(whole if sent_whole else coded, 8), sent_whole))
        return sizes

    def cuts(self) -> tuple[Cut, ...]:
        # rest[start] is the least size of the levels from that bit on, and choice[start] the first.
        rest = [0] * (self.block + 1)
        choice = [(0, False)] * self.block
        checks = None
        for start in reversed(range(self.block)):
            forced = start == 0 and self._first_whole > 0
            if self._checks[start] == 0 and not forced:
                rest[start], choice[start] = CUT_BYTES, (self.block - start, False)
                continue
            if forced or self._checks[start] != checks:
                checks = self._count if forced else self._checks[start]
                sizes, wholes = zip(*self._sizes(checks), strict=True)
            totals = list(map(add, sizes, rest[start + 1 : start + 1 + SYMBOL_BITS]))
            if start == 0 and self.block <= SYMBOL_BITS and wholes[-1]:
                totals[-1] = CUT_BYTES + ceil_div(self._bits, 8)
            rest[start] = min(totals[self._first_whole - 1 :] if forced else totals)
            bits = len(totals) - totals[::-1].index(rest[start])  # on a tie, the widest
            choice[start] = bits, wholes[bits - 1]

        cuts: list[Cut] = []
        start = radius = 0
        while start < self.block:
            bits, whole = choice[start]
            # A whole level needs no guesses, so it asks for no new ones.
            radius = radius if whole else self._radii[start]
            cuts.append(Cut(bits, whole, radius))
            start += bits
        return tuple(cuts)
