"""How many outer checks a level needs, whatever the differences: Lemmas 4 and 7 in integers.

The inner code has distance d and is decoded up to θ bits, with 2θ < d. A sub-block that differs
from the reference in w bits is guessed right if w ≤ θ. A wrong guess differs from the sub-block by
a codeword, so it takes w ≥ d − θ. In between there is no guess. The outer code spends two checks
on a wrong symbol, and one on a missing symbol if it is told of erasures.
"""

from dataclasses import dataclass

from gpucomp.arrays import ceil_div


@dataclass(frozen=True)
class Adversary:
    """Changes up to `budget` letters of `width` bits, to cost the outer code as much as it can."""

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
