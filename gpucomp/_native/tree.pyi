from collections.abc import Sequence

from gpucomp.arrays import Indices, Symbols, Words
from gpucomp.backends.protocol.tree import Ball, Probes
from gpucomp.backends.tree_algebra import Patterns, SyndromeSet

def analyse(words: Words, level_shifters: Symbols, symbols: Symbols, threads: int, /) -> None: ...
def split(
    parents: Symbols, rights: Symbols, shifter: Symbols, children: Symbols, threads: int, /
) -> None: ...
def predict(
    guess: Words, size: int, shifters: Symbols, rights: Symbols, threads: int, /
) -> None: ...
def scan(
    reference: Words,
    size: int,
    targets: SyndromeSet,
    start: int,
    stop: int,
    shifters: Symbols,
    terms: Symbols,
    first: Indices,
    threads: int,
    portable: bool,
    /,
) -> None: ...
def search(
    reference: Words,
    guess: Words,
    count: int,
    size: int,
    ball: Ball,
    probes: Probes,
    shifters: Symbols,
    terms: Symbols,
    patterns: Sequence[Patterns],
    ends: Indices,
    threads: int,
    /,
) -> None: ...
