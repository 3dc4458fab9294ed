from collections.abc import Sequence

from gpucomp.arrays import Bytes, Indices, Symbols, Words
from gpucomp.tree.backends.algebra import Patterns, SyndromeSet
from gpucomp.tree.backends.kernels import EditLimits

def analyse(
    words: Words, level_shifters: Symbols, symbols: Symbols, threads: int, portable: bool, /
) -> None: ...
def split(
    parents: Symbols,
    rights: Symbols,
    shifter: Symbols,
    children: Symbols,
    threads: int,
    portable: bool,
    /,
) -> None: ...
def predict(
    guess: Words, size: int, shifters: Symbols, rights: Symbols, threads: int, portable: bool, /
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
def follow(
    reference: Words,
    guess: Words,
    size: int,
    limits: EditLimits,
    rows: Indices,
    hits: Indices,
    shifters: Symbols,
    terms: Symbols,
    patterns: Sequence[Patterns],
    threads: int,
    portable: bool,
    /,
) -> None: ...
def sample(words: Words, count: int, below: int, threads: int, portable: bool, /) -> bytes:
    """Pairs of 64-bit integers, in the machine's byte order."""

def contexts(words: Words, count: int, places: Indices, out: Bytes, /) -> None: ...
def find_copies(words: Words, ranges: Indices, /) -> bytes:
    """Rows of four 64-bit integers, in the machine's byte order."""

def make_copies(words: Words, copies: Indices, /) -> None: ...
