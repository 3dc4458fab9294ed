"""The look-up descent: one genome against its relatives and a pangenome, in native code.

kernels/store/ has the search and the outer code. This side only brings parity when that pauses.
The joint descent is its twin: they restore the same bases, from different amounts of parity.
docs/internals/decoding.md describes both.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from enum import IntEnum
from functools import cache
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpucomp.arrays import Indices, Symbols, Words
from gpucomp.codes.field import MODULI
from gpucomp.device import Backend
from gpucomp.tree.backends import algebra
from gpucomp.tree.backends.kernels import SIZES, TOP_SIZE
from gpucomp.tree.format.codec import SYMBOL_BITS, false_matches
from gpucomp.tree.rules.search import limits_for
from gpucomp.tree.rules.strands import Strands

if TYPE_CHECKING:
    from gpucomp._native.store import CutGenome, Genome, Tables, View

LONGEST = 1 << 24
"""Bases in a genome that it searches. In a longer one, seeds find their way sooner than scans."""
NOWHERE: Indices = np.empty(0, np.int64)

_MOST_RELATIVES = 8
_building = threading.Lock()
_genomes_of: "WeakKeyDictionary[Strands, list[Genome]]" = WeakKeyDictionary()


class Care(IntEnum):
    """Each saves a few percent of the bytes, in about twice the time of the one before."""

    LIGHT = 0
    THOROUGH = 1
    EXHAUSTIVE = 2


class Search(NamedTuple):
    """What a descent draws on, and how."""

    relatives: Sequence["Genome"]
    """The nearest first."""
    pangenome: "View"
    first_scan: int = TOP_SIZE
    """The size of the longest nodes that are likely to occur whole in the nearest."""
    care: Care = Care.EXHAUSTIVE
    trace: bytes = b""
    """Of the same search, which saves most of its time. Any other is found out and dropped."""
    core: AbstractContextManager[object] = nullcontext()
    """Held for the work between two requests."""


class Cuts(NamedTuple):
    """The places among a genome's bases where a relative is likely to go on differently."""

    contigs: Indices = NOWHERE
    gaps: Indices = NOWHERE


class Found(NamedTuple):
    words: Words
    needs: list[int]
    """The parity symbols that each level took."""
    trace: bytes


def genome_of(words: Words, count: int, is_searched: bool = True) -> "Genome":
    from gpucomp._native.store import Genome

    return Genome(words, count, is_searched)


def cut(genome: "Genome", contigs: Indices = NOWHERE) -> "CutGenome":
    """Ready for a pangenome to learn. The starts of its contigs need not be known."""
    from gpucomp._native.store import CutGenome

    return CutGenome(genome, contigs)


def can_search(reference: Strands, backend: Backend) -> bool:
    """If not, this reference or this back end is for the joint descent."""
    is_small = len(reference.counts) <= _MOST_RELATIVES and max(reference.counts) <= LONGEST
    return backend.name == "cpu" and is_small


def search_in(reference: Strands) -> Search:
    with _building:
        if reference not in _genomes_of:
            _genomes_of[reference] = [genome_of(*each) for each in reference.genomes()]
        return Search(_genomes_of[reference], no_pangenome())


def descend(
    count: int,
    cuts: Cuts,
    prefixes: Callable[[Sequence[int]], Sequence[Symbols]],
    search: Search,
    backend: Backend,
) -> Found:
    """Decode a complete tree of `count` bases.

    `prefixes` gives each level's parity so far, once the first levels have at least so much.
    """
    from gpucomp._native.store import Descent

    relatives, pangenome, first_scan, care, trace, core = search
    how = first_scan, care.value, np.frombuffer(trace, np.uint8)
    descent = Descent(_tables(backend.portable), relatives, pangenome, *how, count, *cuts)
    held, level, slack = prefixes([]), 0, 0
    while True:
        with core:
            if descent.advance(held):
                break
        *above, need = descent.needs
        # A level that falls short again has false matches, and nothing says how many.
        level, slack = len(above), 3 * slack + 2 if len(above) == level else 0
        held = prefixes([*above, need + slack + 2 * false_matches(need + slack)])
    return Found(np.frombuffer(descent.bases(), np.uint32), descent.needs, descent.trace())


@cache
def no_pangenome() -> "View":
    from gpucomp._native.store import Pangenome

    return Pangenome(LONGEST).view()


def _tables(portable: bool) -> "Tables":
    with _building:
        return _built_tables(portable)


@cache
def _built_tables(portable: bool) -> "Tables":
    from gpucomp._native.store import Tables

    levels = [
        (limits, [algebra.patterns(size, min(n, limits.edits)) for n in (1, 2, 3)])
        for size in SIZES[:-1]
        for limits in [limits_for(size)]
    ]
    shifters = algebra.search_shifters(), algebra.terms(), algebra.level_shifters()
    return Tables(*shifters, levels, MODULI[SYMBOL_BITS], portable)
