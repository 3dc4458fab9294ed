"""What to ask the sender for when the parity runs out."""

from dataclasses import dataclass
from fractions import Fraction

from gpucomp.arrays import Indices
from gpucomp.fraction import round_up
from gpucomp.tree.kernels import SIZES
from gpucomp.tree.planner import Allowance, Shape
from gpucomp.tree.search import run_lengths

_ONE_SPECIES = Allowance(Fraction(2, 100), Fraction(10, 100))
_LONG_RUN = 4  # open nodes in a row that are more likely new than edited


@dataclass(frozen=True)
class Shortfall:
    """The level that could not be recovered."""

    level: int
    held: int
    """Its parity symbols in the archive."""
    open: Indices
    """The nodes above it that have no match."""

    def unmatched(self, shape: Shape) -> Fraction:
        return min(Fraction(len(self.open) * SIZES[self.level - 1], shape.count), Fraction(1))

    def suggest(self, shape: Shape, tried: Allowance | None) -> Allowance:
        """A generous estimate: the levels below this one have not been seen.

        It always covers this level and never asks for less than was tried, so asking again ends.
        """
        size = SIZES[self.level - 1]
        unmatched = self.unmatched(shape)
        need = max(len(self.open), self.held + 1)
        if unmatched <= Fraction(1, 2):
            runs = run_lengths(self.open)
            novel = Fraction(int(runs[runs >= _LONG_RUN].sum()) * size * 5, shape.count * 4)
            distance = Fraction(8 * need, shape.count)
        elif size > 128:
            # Nodes this long match nowhere even between strains, which says little.
            distance = max(_ONE_SPECIES.distance, Fraction(4 * need, shape.count))
            novel = _ONE_SPECIES.novel
        else:
            distance, novel = _ONE_SPECIES.distance, unmatched * 9 / 8
        if tried is not None:
            distance, novel = max(distance, tried.distance), max(novel, tried.novel)
        return Allowance(round_up(distance), round_up(novel))
