"""The inputs that several topics share. All simulated ones are seeded."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench import simulate
from bench.cases import MUTATED_CHRX
from bench.harness import Bench
from bench.simulate import Bases

_QUICK_BASES = 2_000_000


class Pair(NamedTuple):
    source: Path
    reference: Path


def named(bench: Bench, source: str, reference: str) -> Pair:
    if source == MUTATED_CHRX:
        return mutated_chrx(bench)
    return Pair(bench.genome(source), bench.genome(reference))


def chrx(bench: Bench) -> Path:
    """The first 70 Mb of human chrX; its first 2 Mb in a quick run."""
    whole = bench.genome("chrX_70M")
    return derived(bench, whole, "start", lambda b: b[:_QUICK_BASES]) if bench.quick else whole


def tenfold_chrx(bench: Bench) -> Path:
    """Ten copies of chrX, each with A, C, G and T swapped another way, so that none match."""
    origin = chrx(bench)

    def write(path: Path) -> None:
        text = simulate.read_fasta(origin)[0][1].tobytes()
        with path.open("wb") as file:
            for order in map(bytes, list(permutations(b"ACGT"))[:10]):
                copy = np.frombuffer(text.translate(bytes.maketrans(b"ACGT", order)), np.uint8)
                simulate.write_record(file, f"chrX_as_{order.decode()}", [copy])

    return bench.cached(f"{origin.stem}_tenfold.fa", write)


def mutated_chrx(bench: Bench, *, tenfold: bool = False) -> Pair:
    """chrX with 0.1% substitutions and 0.0125% indels."""
    reference = tenfold_chrx(bench) if tenfold else chrx(bench)
    change = partial(simulate.mutate, seed=np.random.default_rng(1))
    return Pair(derived(bench, reference, "mutated", change), reference)


def substituted_chrx(bench: Bench, *, tenfold: bool = False) -> Pair:
    """chrX with 0.1% substitutions."""
    reference = tenfold_chrx(bench) if tenfold else chrx(bench)
    change = partial(simulate.substitute, rate=0.001, seed=np.random.default_rng(2))
    return Pair(derived(bench, reference, "substituted", change), reference)


def generated(bench: Bench, lengths: Sequence[int]) -> Pair:
    """Records of random bases, and a relative mutated as chrX is."""

    def make(mutated: bool) -> Path:
        name = f"generated_{sum(lengths)}_in_{len(lengths)}{'_mutated' * mutated}.fa"
        return bench.cached(name, lambda path: simulate.write_generated(path, lengths, 3, mutated))

    with ThreadPoolExecutor() as pool:
        return Pair(*pool.map(make, [True, False]))


def derived(bench: Bench, origin: Path, label: str, change: Callable[[Bases], Bases]) -> Path:
    """`origin` with each record changed."""

    def write(path: Path) -> None:
        records = simulate.read_fasta(origin)
        simulate.write_fasta(path, ((header, change(bases)) for header, bases in records))

    return bench.cached(f"{origin.stem}_{label}.fa", write)
