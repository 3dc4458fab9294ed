"""What to ask the sender for when the parity runs out."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from math import log

from gpucomp.arrays import Indices, ceil_div
from gpucomp.files.naming import base_name, is_url
from gpucomp.tree.backends.kernels import SIZES
from gpucomp.tree.format.planner import Allowance, Need, Shape, calibrate, plan
from gpucomp.tree.rules.search import run_lengths

# These were fitted on simulated pairs, for the least parity that opens over 9 times in 10.
_EDITS_PER_HIT = 1.4
_HIDDEN_SHARE = 1 / 3  # of the scattered open nodes' bases, what may prove to be new
_MOST_HIDDEN = 0.08
_EDITS_IF_NONE_MATCH = 5  # in each node
_TWO_STRAINS = Allowance(Fraction(6, 1000), Fraction(4, 100))

_BELIEVED_NOVEL = 0.1
_UNEVEN = 1.5  # edits are denser in some regions than in others, which lengthens their runs
_TELLING_SIZE = 128  # related genomes share some nodes this short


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
        """The smallest step that is likely to work.

        It always adds to this level and never plans less than was tried, so asking again ends.
        """
        estimate = self._estimate(shape)
        if tried is not None:
            estimate = Allowance(*map(max, estimate, tried))
        counts = list(plan(shape, estimate))
        # False matches are unseen, and cost two symbols each.
        here = max(len(self.open), self.held) * 11 // 10 + 2
        counts[self.level] = min(max(counts[self.level], here), shape.lengths[self.level])
        return calibrate([Need(shape, counts)])

    def _estimate(self, shape: Shape) -> Allowance:
        """Long runs of open nodes are taken for new sequence, and the rest for edits."""
        size = SIZES[self.level - 1]
        nodes = ceil_div(shape.count, size)
        matched = nodes - len(self.open)
        if not matched:
            if size <= _TELLING_SIZE:
                return Allowance(Fraction(0), Fraction(1))
            # Nodes this long match nowhere even between strains, so this is only a lower bound.
            distance = max(_TWO_STRAINS.distance, Fraction(_EDITS_IF_NONE_MATCH, size))
            return Allowance(distance, _TWO_STRAINS.novel)
        # The longer the nodes, the likelier that a great many in runs are only edited.
        believed = max(_TELLING_SIZE / size, _BELIEVED_NOVEL)
        in_runs = min(self._in_long_runs(matched), believed * nodes)
        scattered = len(self.open) - in_runs
        # If hits fall at random, h to a node, then a share e^-h of the nodes has none.
        hits = log(1 + scattered / (matched + 1))
        hidden = min(_HIDDEN_SHARE * scattered / nodes, _MOST_HIDDEN)
        novel = min(in_runs * size / shape.count + hidden, believed, 1)
        return Allowance(Fraction(min(_EDITS_PER_HIT * hits / size, 1)), Fraction(novel))

    def _in_long_runs(self, matched: int) -> int:
        """Open nodes in runs that the scattered ones would seldom make by chance."""
        runs, found = run_lengths(self.open), 0
        for _ in range(3):  # each long run that is set aside lowers the rate of the others
            scattered = len(self.open) - found
            rate = (scattered + 0.5) / (scattered + matched + 1)
            by_chance = log(4 * (matched + 1)) / -log(rate)
            found = int(runs[runs >= max(3, _UNEVEN * by_chance)].sum())
        return found


def top_up_command(allowance: Allowance, parts: Sequence[str]) -> str:
    """The sender's command, given the printable names of the parts so far, the latest last."""
    taken = set(map(base_name, parts))
    names = (f"more{number if number > 1 else ''}.gpz" for number in count(1))
    output = next(name for name in names if name not in taken and not os.path.lexists(name))
    return f"gpucomp compress ORIGINAL {allowance} --after {_shell_word(parts[-1])} -o {output}"


def _shell_word(name: str) -> str:
    if is_url(name):  # --after reads only files
        return shlex.quote(base_name(name))
    if os.path.isfile(name) and not name.startswith(("/dev/fd/", "/dev/stdin", "/proc/")):
        return shlex.quote(name)
    if "\\" not in name:
        return "ARCHIVE"  # it came as bytes or down a pipe
    # The name has escapes. $'...' reads them alike, except that there \x80 and up are raw bytes.
    name = re.sub(r"\\x(?=[89a-f])", r"\\u00", name).replace(r"\udc", r"\x")
    return "$'" + name.replace("'", r"\'") + "'"
