"""The outer code over the tree's levels: making their parity, and mending a guess with it."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gpucomp.arrays import Indices, Symbols
from gpucomp.codes import reed_solomon
from gpucomp.device import Backend
from gpucomp.progress import Progress, silent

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


def whole_level(level: int, supply: Supply, backend: Backend) -> Symbols:
    """A level's symbols from all its parity, which the supply must have."""
    return reed_solomon.invert(supply.prefix(level, supply.counts[level]), SYMBOL_BITS, backend)


def false_matches(erased: int) -> int:
    """How many to expect beside so many open nodes. Each takes two parity symbols."""
    return erased // 64


def mend(
    symbols: Symbols, erased: Indices, level: int, supply: Supply, backend: Backend
) -> Indices | None:
    """Put a guess right in place, from as short a prefix as will do, and tell its errors.

    None if the parity falls short.
    """
    held, errors = supply.counts[level], false_matches(len(erased))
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
    symbols[erased] = truth[erased]
    wrong = np.flatnonzero(symbols != truth)
    symbols[:] = truth
    return wrong
