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
from gpucomp.tree.format.codec import SYMBOL_BITS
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


class Sources(NamedTuple):
    relatives: Sequence["Genome"]
    """The nearest first."""
    pangenome: "View"
    first_scan: int = TOP_SIZE
    """The size of the longest nodes that are likely to occur whole in the nearest."""
    care: Care = Care.EXHAUSTIVE
    trace: bytes = b""
    """Of the same search, which saves most of its time. Any other is found out and dropped."""


class Cuts(NamedTuple):
    """The places among a genome's bases where a relative is likely to go on differently."""

    contigs: Indices = NOWHERE
    gaps: Indices = NOWHERE


class Search:
    """What a descent draws on, and how it asks for parity. A mirror has a kind of its own."""

    def sources(self) -> Sources:
        raise NotImplementedError

    def forecast(self, needs: Sequence[int], counts: Sequence[int]) -> Sequence[int]:
        """How many of each level's `counts` symbols to ask for, from the top.

        `needs` has what the levels so far took, and ends with the least that the next may take.
        """
        return [*needs[:-1], needs[-1] + needs[-1] // 64 * 2]

    def computing(self) -> AbstractContextManager[object]:
        """Held for the work between two requests."""
        return nullcontext()

    def ended(self, needs: Sequence[int], trace: bytes) -> None:
        """Hears what each level took, and how the search went."""


class _InStrands(Search):
    def __init__(self, reference: Strands) -> None:
        self._reference = reference

    def sources(self) -> Sources:
        with _building:
            if (reference := self._reference) not in _genomes_of:
                _genomes_of[reference] = [genome_of(*each) for each in reference.genomes()]
            return Sources(_genomes_of[reference], no_pangenome())


def genome_of(words: Words, count: int, is_searched: bool = True) -> "Genome":
    from gpucomp._native.store import Genome

    return Genome(words, count, is_searched)


def cut(genome: "Genome", contigs: Indices = NOWHERE) -> "CutGenome":
    """Ready for a pangenome to learn. The starts of its contigs need not be known."""
    from gpucomp._native.store import CutGenome

    return CutGenome(genome, contigs)


def search_in(reference: Strands | Search | None, backend: Backend) -> Search | None:
    """None if this reference or this back end is for the joint descent."""
    if not isinstance(reference, Strands):
        return reference
    if backend.name != "cpu" or len(reference.counts) > _MOST_RELATIVES:
        return None
    return _InStrands(reference) if max(reference.counts, default=0) <= LONGEST else None


def descend(
    count: int,
    counts: Sequence[int],
    cuts: Callable[[], tuple[Indices, Indices]],
    prefixes: Callable[[Sequence[int]], Sequence[Symbols]],
    search: Search,
    backend: Backend,
) -> Words:
    """The bases of a complete tree, whose levels have `counts` symbols.

    `prefixes` gives each level's parity: at least so many symbols, in one round trip. The first
    call comes before `cuts` and `search.sources`, which may wait.
    """
    from gpucomp._native.store import Descent

    held = prefixes(search.forecast(counts[:1], counts))
    relatives, pangenome, first_scan, care, trace = search.sources()
    how = first_scan, care.value, np.frombuffer(trace, np.uint8)
    descent = Descent(_tables(backend.portable), relatives, pangenome, *how, count, *cuts())
    level = slack = 0
    while True:
        with search.computing():
            if descent.advance(held):
                break
        *above, need = descent.needs
        # A level that falls short again has false matches, and nothing says how many.
        level, slack = len(above), 3 * slack + 2 if len(above) == level else 0
        held = prefixes(search.forecast([*above, need + slack], counts))
    search.ended(descent.needs, descent.trace())
    return np.frombuffer(descent.bases(), np.uint32)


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
