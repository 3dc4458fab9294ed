"""Seeded simulated genomes, for benchmarks and tests.

A sequence is a uint8 array of its characters. A `seed` is an integer or a numpy Generator.
"""

import gzip
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

Bases = NDArray[np.uint8]
Seed = int | np.random.Generator

# The rates of "mutated chrX", per base.
SUBSTITUTIONS = 0.001
INDELS = 0.000125

# From a draft to its child: substitutions a base, and the mean numbers of other changes.
_LINEAGE_RATE = 0.0002
_GAINED_GENES, _GENE_BASES = 3, (500, 3000)
_NEW_BREAKS = 10

_MEAN_INDEL = 2.5
_DELETION, _TANDEM_COPY, _NEW_BASES = range(3)
_INDEL_SHARES = [0.5, 0.35, 0.15]
_CHUNK_BASES = 1 << 22

_ACGT = np.frombuffer(b"ACGT", np.uint8)
_FOUR_BASES = _ACGT[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].copy().view(np.uint32)[:, 0]
_NOT_A_BASE = 4
_CODES = np.full(256, _NOT_A_BASE, np.uint8)
_CODES[_ACGT] = _CODES[_ACGT | 0x20] = range(4)
_COMPLEMENT = np.frombuffer(bytes.maketrans(b"ACGTacgt", b"TGCAtgca"), np.uint8)


def random_bases(count: int, seed: Seed) -> Bases:
    words = np.random.default_rng(seed).integers(0, 2**64, -(-count // 32), dtype=np.uint64)
    return _FOUR_BASES.take(words.view(np.uint8)).view(np.uint8)[:count]


def random_chunks(count: int, seed: Seed) -> Iterator[Bases]:
    """`count` random bases, a few million at a time."""
    rng = np.random.default_rng(seed)
    for start in range(0, count, _CHUNK_BASES):
        yield random_bases(min(_CHUNK_BASES, count - start), rng)


def reverse_complement(bases: Bases) -> Bases:
    return _COMPLEMENT[bases[::-1]]


def substitute(bases: Bases, rate: float, seed: Seed) -> Bases:
    """Change floor(rate · length) uniformly drawn positions, except those with no A/C/G/T."""
    rng = np.random.default_rng(seed)
    sites = _sites(bases, rate, rng)
    old = bases[sites]
    changed = bases.copy()
    changed[sites] = _ACGT[(_CODES[old] + rng.integers(1, 4, len(sites))) % 4] | (old & 0x20)
    return changed


def mutate(
    bases: Bases, seed: Seed, substitutions: float = SUBSTITUTIONS, indels: float = INDELS
) -> Bases:
    """Make uniformly placed substitutions and indels, leaving N runs as they are.

    An indel's length is geometric with mean 2.5. Half are deletions, 35% are tandem copies and
    15% are new bases.
    """
    rng = np.random.default_rng(seed)
    bases = substitute(bases, substitutions, rng)
    sites = _sites(bases, indels, rng)
    lengths = rng.geometric(1 / _MEAN_INDEL, len(sites))
    kinds = rng.choice(len(_INDEL_SHARES), len(sites), p=_INDEL_SHARES)
    # An indel stops short of the next one, and of anything that is not a base.
    lengths = np.minimum(lengths, np.diff(sites, append=len(bases)))
    for step in range(1, lengths.max(initial=0)):
        longer = np.flatnonzero(lengths > step)
        lengths[longer[_CODES[bases[sites[longer] + step]] == _NOT_A_BASE]] = step

    new = random_bases(int(lengths.sum()), rng)
    pieces, done = [], 0
    for site, length, kind in zip(sites.tolist(), lengths.tolist(), kinds.tolist(), strict=True):
        pieces.append(bases[done : site + length if kind == _TANDEM_COPY else site])
        done = site + length if kind == _DELETION else site
        if kind == _NEW_BASES:
            pieces.append(new[:length])
            new = new[length:]
    return np.concatenate([*pieces, bases[done:]])


def family_tree(count: int, length: int, rate: float, seed: int) -> Iterator[tuple[int, Bases]]:
    """Numbered genomes, depth first. Each is a child of a uniformly drawn lower number.

    A child has `rate` substitutions a base, and an eighth as many indels.
    """
    rng = np.random.default_rng(seed)
    children: list[list[int]] = [[] for _ in range(count)]
    for child, parent in enumerate(rng.integers(np.arange(1, count)).tolist(), 1):
        children[parent].append(child)
    waiting = [(0, random_bases(length, rng))]
    while waiting:
        number, parent_bases = waiting.pop()
        bases = mutate(parent_bases, rng, rate, rate / 8)
        yield number, bases
        waiting += [(child, bases) for child in children[number]]


def lineage(draft: Iterable[tuple[str, Bases]], count: int, seed: Seed) -> Iterator[list[Bases]]:
    """The contigs of descendants of a draft. Each is a child of it or of an earlier one."""
    rng = np.random.default_rng(seed)
    family = [[bases for _, bases in draft]]
    for _ in range(count):
        family.append(_descendant(family[rng.integers(len(family))], rng))
        yield family[-1]


def _descendant(contigs: list[Bases], rng: np.random.Generator) -> list[Bases]:
    """Mutated, with genes of random bases gained, and broken, ordered and turned anew."""
    bases = mutate(np.concatenate([*_separated(contigs)]), rng, _LINEAGE_RATE, _LINEAGE_RATE / 8)
    ends = np.flatnonzero(bases == 0)
    bases, ends = np.delete(bases, ends), ends - np.arange(len(ends))
    breaks = rng.integers(len(bases), size=rng.poisson(_NEW_BREAKS))
    pieces = [piece for piece in np.split(bases, np.union1d(ends, breaks)) if len(piece)]
    for _ in range(rng.poisson(_GAINED_GENES)):
        number = rng.integers(len(pieces))
        gene = random_bases(int(rng.integers(*_GENE_BASES)), rng)
        pieces[number] = np.insert(pieces[number], rng.integers(len(pieces[number])), gene)
    for number in rng.choice(len(pieces), len(pieces) // 2, replace=False):
        pieces[number] = reverse_complement(pieces[number])
    return sorted(pieces, key=len, reverse=True)


def _separated(contigs: list[Bases]) -> Iterator[Bases]:
    """Each ends in a zero, which is no base and so outlasts any mutation."""
    for contig in contigs:
        yield from (contig, np.zeros(1, np.uint8))


def soft_masked(bases: Bases, runs: int, seed: Seed) -> Bases:
    """Put about half of a sequence of letters in lower case, in uniformly placed runs."""
    switches = np.zeros(len(bases), np.uint8)
    switches[np.random.default_rng(seed).choice(len(bases), 2 * runs, replace=False)] = 0x20
    return bases | np.bitwise_xor.accumulate(switches)


def _sites(bases: Bases, rate: float, rng: np.random.Generator) -> NDArray[np.int64]:
    sites = np.sort(rng.choice(len(bases), int(rate * len(bases)), replace=False, shuffle=False))
    return sites[_CODES[bases[sites]] != _NOT_A_BASE]


def read_fasta(path: Path) -> list[tuple[str, Bases]]:
    """The header and sequence of each record of a tidy FASTA file, plain or gzipped."""
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    records = (record.partition(b"\n") for record in text[1:].split(b"\n>"))
    return [
        (header.decode(), np.frombuffer(lines.replace(b"\n", b""), np.uint8))
        for header, _, lines in records
    ]


def fasta(records: Iterable[tuple[str, Bases]], width: int = 60) -> bytes:
    return b"".join(
        part for header, bases in records for part in _record_text(header, [bases], width)
    )


def write_fasta(path: Path, records: Iterable[tuple[str, Bases]], width: int = 60) -> None:
    with path.open("wb") as file:
        for header, bases in records:
            write_record(file, header, [bases], width)


def write_record(file: BinaryIO, header: str, chunks: Iterable[Bases], width: int = 60) -> None:
    """Write one record of any length, holding one chunk of it at a time."""
    file.writelines(_record_text(header, chunks, width))


def write_generated(path: Path, lengths: Iterable[int], seed: int, mutated: bool = False) -> None:
    """Stream records of random bases. With `mutated`, the same seed gives their relative."""
    changes = np.random.default_rng([seed, 0])
    with path.open("wb") as file:
        for number, length in enumerate(lengths, 1):
            chunks = random_chunks(length, np.random.default_rng([seed, number]))
            if mutated:
                chunks = (mutate(chunk, changes) for chunk in chunks)
            write_record(file, f"generated_{number}", chunks)


def _record_text(header: str, chunks: Iterable[Bases], width: int) -> Iterator[bytes]:
    yield f">{header}\n".encode()
    rest = np.empty(0, np.uint8)
    for chunk in chunks:
        bases = np.concatenate([rest, chunk])
        whole = len(bases) // width
        lines = np.empty((whole, width + 1), np.uint8)
        lines[:, :width] = bases[: whole * width].reshape(whole, width)
        lines[:, width] = ord("\n")
        rest = bases[whole * width :]
        yield lines.tobytes()
    if len(rest):
        yield rest.tobytes() + b"\n"
