"""The simulated inputs that several topics share. All are seeded."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bench import simulate
from bench.harness import Bench
from bench.simulate import Bases

_QUICK_BASES = 2_000_000


class Pair(NamedTuple):
    source: Path
    reference: Path


def chrx(bench: Bench) -> Path:
    """The first 70 Mb of human chrX; its first 2 Mb in a quick run."""
    whole = bench.genome("chrX_70M")
    if not bench.quick:
        return whole
    return _derive(bench, whole, "start", lambda bases: bases[:_QUICK_BASES])


def mutated_chrx(bench: Bench) -> Pair:
    """chrX with 0.1% substitutions and 0.0125% indels."""
    reference = chrx(bench)
    return Pair(_derive(bench, reference, "mutated", lambda b: simulate.mutate(b, 1)), reference)


def substituted_chrx(bench: Bench) -> Pair:
    """chrX with 0.1% substitutions."""
    reference = chrx(bench)
    source = _derive(bench, reference, "substituted", lambda b: simulate.substitute(b, 0.001, 2))
    return Pair(source, reference)


def _derive(bench: Bench, origin: Path, label: str, change: Callable[[Bases], Bases]) -> Path:
    def write(path: Path) -> None:
        records = simulate.read_fasta(origin)
        simulate.write_fasta(path, ((header, change(bases)) for header, bases in records))

    return bench.cached(f"{origin.stem}_{label}.fa", write)
