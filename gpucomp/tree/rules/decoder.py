"""Decoding a tree by the rules, and measuring the parity that this takes."""

from collections.abc import Sequence

from gpucomp.arrays import Symbols, Words
from gpucomp.device import Backend
from gpucomp.progress import Progress, silent
from gpucomp.tree.format.codec import SPARE, Supply, mend, whole_level
from gpucomp.tree.format.planner import Shape
from gpucomp.tree.rules.descent import Descent, Guess
from gpucomp.tree.rules.shortfall import Shortfall
from gpucomp.tree.rules.strands import Strands


def decode(
    shape: Shape,
    supply: Supply,
    reference: Strands | None,
    backend: Backend,
    progress: Progress = silent,
) -> Words | Shortfall:
    """The packed bases. Past a pooled reference's failure, each of its genomes is tried alone."""
    pooled = _decode(shape, supply, reference, backend, progress)
    if isinstance(pooled, Shortfall) and reference is not None and len(reference.counts) > 1:
        for member in reference.members():
            alone = _decode(shape, supply, member, backend, progress)
            if not isinstance(alone, Shortfall):
                return alone
    return pooled


def measure(
    shape: Shape,
    levels: Sequence[Symbols],
    reference: Strands,
    backend: Backend,
    progress: Progress = silent,
) -> tuple[int, ...]:
    """The least parity, level by level, with which `decode` succeeds on this reference."""
    descent = Descent(levels[0], shape.count, reference, backend)
    needs = [len(levels[0])]
    for level, symbols in enumerate(levels[1:], 1):
        progress("matching", level / len(levels))
        guess = descent.guess()
        needs.append(min(len(symbols), len(guess.erased) + 2 * len(guess.errors(symbols)) + SPARE))
        descent.descend(symbols)
    return tuple(needs)


def _decode(
    shape: Shape, supply: Supply, reference: Strands | None, backend: Backend, progress: Progress
) -> Words | Shortfall:
    descent = Descent(whole_level(0, supply, backend), shape.count, reference, backend)
    for level in range(1, len(shape.lengths)):
        progress("decoding", level / len(shape.lengths))
        needs_reference = tuple(supply.counts[level:]) != shape.lengths[level:]
        symbols = None
        if reference is not None and (needs_reference or supply.metered):
            symbols = _repaired(descent.guess(), level, supply, backend)
        if symbols is None and supply.counts[level] < shape.lengths[level]:
            if descent.skipped_scan:
                symbols = _repaired(descent.guess(always_scan=True), level, supply, backend)
            if symbols is None:
                return Shortfall(level, supply.counts[level], descent.open)
        descent.descend(whole_level(level, supply, backend) if symbols is None else symbols)
    return descent.syndromes


def _repaired(guess: Guess, level: int, supply: Supply, backend: Backend) -> Symbols | None:
    symbols = guess.symbols.copy()
    return None if mend(symbols, guess.erased, level, supply, backend) is None else symbols
