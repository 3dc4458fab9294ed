"""The outer code over the tree's levels: encoding, decoding, and measuring what a pair needs."""

from collections.abc import Sequence
from typing import Protocol

from gpucomp.arrays import Indices, Symbols, Words
from gpucomp.codes import reed_solomon
from gpucomp.device import Backend
from gpucomp.progress import Progress, silent
from gpucomp.tree.format.planner import Shape
from gpucomp.tree.rules.descent import Descent, Guess
from gpucomp.tree.rules.shortfall import Shortfall
from gpucomp.tree.rules.strands import Strands

SYMBOL_BITS = 32
SPARE = 1
"""Parity symbols that only check a level. Without one, a false match would pass unnoticed."""


class Supply(Protocol):
    """Parity, wherever it is kept."""

    @property
    def counts(self) -> Sequence[int]:
        """The symbols that each level has."""

    @property
    def metered(self) -> bool:
        """Whether reading less is worth more searching and decoding."""

    def prefix(self, level: int, count: int) -> Symbols:
        """A level's first `count` symbols."""


def encode(
    levels: Sequence[Symbols],
    counts: Sequence[int],
    backend: Backend,
    progress: Progress = silent,
) -> list[Symbols]:
    parity = []
    for level, (symbols, count) in enumerate(zip(levels, counts, strict=True)):
        progress("coding", level / len(levels))
        parity.append(reed_solomon.parity(symbols, count, SYMBOL_BITS, backend))
    return parity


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


def whole_level(level: int, supply: Supply, backend: Backend) -> Symbols:
    """A level's symbols from all its parity, which the supply must have."""
    return reed_solomon.invert(supply.prefix(level, supply.counts[level]), SYMBOL_BITS, backend)


def mend(
    symbols: Symbols, erased: Indices, level: int, supply: Supply, backend: Backend
) -> Indices | None:
    """Put a guess right in place, from as short a prefix as will do, and tell its errors.

    None if the parity falls short.
    """
    held, errors = supply.counts[level], len(erased) // 64  # false matches are not known in advance
    is_whole = held == len(symbols)
    while len(erased) + SPARE <= held and (supply.metered or not is_whole):
        if (count := min(len(erased) + 2 * errors + SPARE, held)) >= len(symbols):
            break
        wrong = reed_solomon.mend(
            symbols, erased, supply.prefix(level, count), SYMBOL_BITS, backend, SPARE
        )
        if wrong is not None or count == held:
            return wrong
        errors = 3 * errors + 2 if supply.metered else held
    if not is_whole:
        return None
    truth = whole_level(level, supply, backend)
    wrong = Guess(symbols, erased).errors(truth)
    symbols[:] = truth
    return wrong


def _repaired(guess: Guess, level: int, supply: Supply, backend: Backend) -> Symbols | None:
    symbols = guess.symbols.copy()
    return None if mend(symbols, guess.erased, level, supply, backend) is None else symbols
