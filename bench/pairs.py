"""Seeded simulated pairs of assemblies, each exactly at the `-p` and `--novel` that it states."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, repeat

import numpy as np

from bench.simulate import Bases, fasta, random_bases, reverse_complement, substitute

STYLES = ("uniform", "clustered", "indel-rich", "repeats", "fragmented", "rearranged")

# Each kind of difference in docs/internals/tree.md, at lengths on both sides of its boundaries.
BOUNDARIES = {
    "new stretches": (1, 4, 5, 8, 9, 30, 100, 299, 300, 330, 450, 700, 1024, 5000),
    "replaced stretches": (5, 30, 299, 300, 450, 1024),
    "N runs in the reference": (1, 4, 5, 30, 100, 299, 300, 450, 5000),
    "deletions": (1, 4, 5, 8, 9, 64, 65, 300, 5000),
    "tandem copies": (1, 4, 5, 8, 9, 64, 65, 300),
    "inversions": (10, 40, 100, 299, 300, 1000, 20_000),
    "moves": (10, 40, 100, 299, 300, 1000, 20_000),
    "contigs in the reference": (300, 1000, 20_000),
    "contigs in the input": (300, 1000, 20_000),
    "N runs in the input": (1, 100, 5000),
}
_SMALL_INDEL = 4
_LONG_STRETCH = 300
_HARD = 3  # the edits that a longer indel or an unseen break counts as

_N = np.frombuffer(b"N", np.uint8)
_OTHER = {base: b"ACGT".replace(bytes([base]), b"") for base in b"ACGT"}


@dataclass(frozen=True)
class SimulatedPair:
    style: str
    bases: int
    source: bytes
    reference: bytes
    distance: Fraction
    novel: Fraction


def simulated_pair(seed: int, smallest: int = 5_000, largest: int = 6_000_000) -> SimulatedPair:
    """Sizes, distances (0.003% to 2%) and new sequence (0 to 15%) are drawn log-uniformly."""
    rng = np.random.default_rng(seed)
    style = STYLES[seed % len(STYLES)]
    length = int(_log_uniform(rng, smallest, largest))
    edits = max(int(length * _log_uniform(rng, 3e-5, 2e-2)), 1)
    novel = int(length * _log_uniform(rng, 1e-3, 0.15)) * int(rng.random() < 0.7)

    ancestor = random_bases(length, rng)
    if style == "repeats":
        ancestor = _with_repeats(ancestor, rng)
    references = [ancestor]
    spare = edits  # a break is counted as one edit here, which is stricter than the docs
    if style == "fragmented":
        references = _contigs(ancestor, int(rng.integers(1, min(edits // 2, 300) + 2)), rng)
        spare -= len(references) - 1
    sequence = ancestor
    if style == "rearranged":
        pieces = _contigs(ancestor, int(rng.integers(1, min(edits // 2, 40) + 2)), rng)
        spare -= len(pieces) - 1
        sequence = np.concatenate(pieces[: len(pieces) - len(pieces) // 10])
    sites = (_clustered if style == "clustered" else _uniform)(len(sequence), spare, rng)
    indels = rng.choice([0.5, 1]) if style == "indel-rich" else 0.125
    sequence = _edited(sequence, sites, indels, rng)
    sequence = _with_new_stretches(sequence, novel, rng)

    records = [sequence if rng.random() < 0.5 else reverse_complement(sequence)]
    if style == "fragmented":
        records = _contigs(sequence, int(_log_uniform(rng, 1, len(sequence) / 500)), rng)
        records = [
            np.insert(r, len(r) // 2, _N.repeat(100 * (i % 5 == 0))) for i, r in enumerate(records)
        ]
    bases = len(sequence)
    return SimulatedPair(
        style,
        bases,
        fasta((f"contig_{i}", record) for i, record in enumerate(records)),
        fasta((f"reference_{i}", record) for i, record in enumerate(references)),
        min(Fraction(edits, bases), Fraction(1)),
        Fraction(novel, bases),
    )


def boundary_pair(
    kind: str, size: int, seed: int, smallest: int = 200_000, largest: int = 2_000_000
) -> SimulatedPair:
    """Differences of one kind and one length, counted as docs/internals/tree.md says to count them.

    They are 0.3 to 30 kb apart on average, and cover a seventh of the bases at most. Contigs cover
    all. Half of the pairs also have substitutions, up to three times as many.
    """
    rng = np.random.default_rng([seed, size, list(BOUNDARIES).index(kind)])
    length = int(_log_uniform(rng, smallest, largest))
    count = max(int(length / max(_log_uniform(rng, 300, 30_000), 7 * size)), 1)
    ancestor = random_bases(length, rng)
    starts = np.sort(rng.integers(0, length - count * size, count)) + size * np.arange(count)
    pieces = np.split(ancestor, np.column_stack([starts, starts + size]).ravel())
    kept, chosen = pieces[::2], pieces[1::2]

    def woven(stretches: Iterable[Bases]) -> list[Bases]:
        return [np.concatenate([*chain(*zip(kept, stretches, strict=False)), kept[-1]])]

    records, references = [ancestor], [ancestor]
    as_indel = count * (1 if size <= _SMALL_INDEL else _HARD)
    as_new = (as_indel if size < _LONG_STRETCH else 0), count * size
    match kind:
        case "new stretches":
            references, (edits, novel) = [np.concatenate(kept)], as_new
        case "replaced stretches":
            references, (edits, novel) = woven(random_bases(size, rng) for _ in chosen), as_new
        case "N runs in the reference":
            references, (edits, novel) = woven(repeat(_N.repeat(size), count)), as_new
        case "deletions":
            records, edits, novel = [np.concatenate(kept)], as_indel, 0
        case "tandem copies":
            records, edits, novel = woven(np.tile(piece, 2) for piece in chosen), as_indel, 0
        case "inversions":
            records, edits, novel = woven(map(reverse_complement, chosen)), 2 * count * _HARD, 0
        case "moves":
            places = np.repeat(rng.integers(0, length - count * size, count), size)
            records = [np.insert(np.concatenate(kept), places, np.concatenate(chosen))]
            edits, novel = 3 * count * _HARD, 0
        case "contigs in the reference":
            references = _contigs(ancestor, length // size, rng)
            edits, novel = (len(references) - 1) * _HARD, 0
        case "contigs in the input":
            records, edits, novel = _contigs(ancestor, length // size, rng), 0, 0
        case "N runs in the input":
            records, edits, novel = woven(repeat(_N.repeat(size), count)), 0, 0

    rate = count / length * rng.uniform(0, 3) * (rng.random() < 0.5)
    changed = [substitute(reference, rate, rng) for reference in references]
    edits += sum(int(np.sum(new != old)) for new, old in zip(changed, references, strict=True))
    bases = sum(int(np.sum(record != _N)) for record in records)
    return SimulatedPair(
        kind,
        bases,
        fasta((f"contig_{i}", record) for i, record in enumerate(records)),
        fasta((f"reference_{i}", record) for i, record in enumerate(changed)),
        Fraction(edits, bases),
        Fraction(novel, bases),
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _uniform(length: int, count: int, rng: np.random.Generator) -> list[int]:
    return sorted(rng.choice(length, min(count, length), replace=False).tolist())


def _clustered(length: int, count: int, rng: np.random.Generator) -> list[int]:
    """Clusters of 2 to 50 edits, each 5 to 300 bases from the next."""
    size, spacing = int(_log_uniform(rng, 2, 50)), _log_uniform(rng, 5, 300)
    steps = rng.geometric(1 / spacing, (count // size + 1, size)).cumsum(axis=1)
    sites = (rng.integers(0, length, (len(steps), 1)) + steps) % length
    return np.unique(sites.ravel()[:count]).tolist()


def _edited(bases: Bases, sites: list[int], indels: float, rng: np.random.Generator) -> Bases:
    """One edit at each site. Indels have geometric lengths, with mean 2.5."""
    text = bases.tobytes()
    kinds = rng.choice(4, len(sites), p=[1 - indels, indels / 2, indels / 4, indels / 4]).tolist()
    lengths = rng.geometric(0.4, len(sites)).tolist()
    new = random_bases(sum(lengths), rng).tobytes()
    pieces, done, used = [], 0, 0
    for site, kind, length in zip(sites, kinds, lengths, strict=True):
        pieces.append(text[done:site])
        done = max(done, site)
        if kind == 0 and done < len(text):
            pieces.append(_OTHER[text[done]][site % 3 :][:1])
            done += 1
        elif kind == 1:
            done += length
        else:
            pieces.append(text[done : done + length] if kind == 2 else new[used : used + length])
            used += length
    return np.frombuffer(b"".join([*pieces, text[done:]]), np.uint8)


def _with_new_stretches(bases: Bases, count: int, rng: np.random.Generator) -> Bases:
    """Insert `count` random bases, in stretches with a mean length of 1 to 50 kb."""
    stretches = max(int(count / _log_uniform(rng, 1024, 50_000)), 1)
    lengths = np.diff(np.sort(rng.integers(0, count + 1, stretches - 1)), prepend=0, append=count)
    places = np.repeat(rng.integers(0, len(bases), stretches), lengths)
    return np.insert(bases, places, random_bases(count, rng))


def _contigs(bases: Bases, count: int, rng: np.random.Generator) -> list[Bases]:
    """Pieces in random order, each on a random strand."""
    pieces = np.split(bases, np.sort(rng.choice(len(bases) - 1, count - 1, replace=False)) + 1)
    return [
        reverse_complement(pieces[i]) if rng.random() < 0.5 else pieces[i]
        for i in rng.permutation(count)
    ]


def _with_repeats(bases: Bases, rng: np.random.Generator) -> Bases:
    """Cover up to half with slightly diverged copies of a few elements, and with tandem arrays."""
    bases = bases.copy()
    longest = len(bases) / 10
    families = [
        random_bases(int(_log_uniform(rng, 100, min(5000, longest))), rng) for _ in range(4)
    ]
    left = int(len(bases) * rng.uniform(0.05, 0.5))
    while left > 0:
        copy = families[rng.integers(len(families))].copy()
        if rng.random() < 0.2:
            copy = np.resize(copy[: int(_log_uniform(rng, 1, 100))], len(copy))
        changed = rng.random(len(copy)) < rng.choice([0, 0.002, 0.02])
        copy[changed] = random_bases(int(changed.sum()), rng)
        start = rng.integers(0, len(bases) - len(copy))
        bases[start : start + len(copy)] = copy
        left -= len(copy)
    return bases
