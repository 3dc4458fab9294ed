"""The tree scheme's kernels, on simulated sequence."""

import numpy as np
from numpy.typing import ArrayLike

from gpucomp.arrays import Bytes, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.device.trial import Check, Exercise, random_words
from gpucomp.tree.backends import rounds
from gpucomp.tree.backends.algebra import shifted, terms
from gpucomp.tree.backends.kernels import (
    KEY_BITS,
    LEAF_SIZE,
    MARGIN,
    MAX_SHIFT,
    SIZES,
    TOP_SIZE,
    tree_kernels,
)
from gpucomp.tree.rules.search import limits_for


def bases_at(words: Words, positions: ArrayLike) -> Bytes:
    word, place = np.divmod(positions, LEAF_SIZE)
    bases: Bytes = (words[word] >> 2 * place & 3).astype(np.uint8)
    return bases


def syndromes_of(rows: Bytes) -> Symbols:
    syndromes: Symbols = np.bitwise_xor.reduce(terms()[np.arange(rows.shape[1]), rows], axis=1)
    return syndromes


def edited_table(reference: Words, count: int, size: int, seed: int = 0) -> Indices:
    """The nodes of `count` bases, each a window with edits that some step of the search undoes."""
    rng = np.random.default_rng(seed)
    nodes = np.arange(ceil_div(count, size))
    lengths = np.minimum(size, count - nodes * size)
    offsets = np.arange(size)

    def sometimes(share: float, most: int) -> Indices:
        return rng.integers(-most, most + 1, len(nodes)) * (rng.random(len(nodes)) < share)

    clear = MARGIN + 2 * MAX_SHIFT
    head = rng.integers(clear, len(reference) * LEAF_SIZE - size - clear, len(nodes))
    tail = head + sometimes(0.5, 9)
    after_cut = offsets >= rng.integers(0, lengths)[:, None]
    bases = bases_at(reference, np.where(after_cut, tail[:, None], head[:, None]) + offsets)
    for share in (0.5, 0.4, 0.3):
        flips = rng.integers(1, 4, len(nodes), dtype=np.uint8) * (rng.random(len(nodes)) < share)
        bases[nodes, rng.integers(0, lengths)] ^= flips
    bases[offsets >= lengths[:, None]] = 0

    positions = np.array([side + sometimes(0.2, MAX_SHIFT + 2) for side in (head, tail)])
    gaps = size * rng.choice(rounds.LEAST_GAPS, positions.shape)
    return rounds.table_of(nodes, lengths, syndromes_of(bases), positions - nodes * size, gaps)


def _analyse(bases: int) -> Exercise:
    genomes = np.split(random_words(bases // LEAF_SIZE), [3, 2000])
    return lambda backend: [
        level for tree in tree_kernels(backend).analyse(genomes) for level in tree
    ]


def _split(bases: int) -> Exercise:
    parents, rights = random_words(bases // LEAF_SIZE).reshape(2, -1)
    return lambda backend: [tree_kernels(backend).split(parents, rights[:-1], LEAF_SIZE)]


def _scan(bases: int) -> Exercise:
    size = 256
    reference = random_words((bases + size + MARGIN) // LEAF_SIZE)
    starts = np.random.default_rng(1).integers(0, bases, 2000)
    present = syndromes_of(bases_at(reference, starts[:, None] + np.arange(size)))
    targets = np.union1d(present, random_words(2000, seed=2))
    return lambda backend: [
        tree_kernels(backend).matcher(reference, size).scan(size, targets, 0, bases)
    ]


def _search(nodes: int) -> Exercise:
    size = 128  # the largest nodes on which every step is tried
    count = nodes * size - 5
    reference = random_words(1 << 14)
    table = edited_table(reference, count, size)

    def job(backend: Backend) -> list[ArrayLike]:
        matcher, rows = tree_kernels(backend).matcher(reference, count), table.copy()
        matcher.follow(size, limits_for(size), rows)
        return [rows, matcher.predict(size // 2), matcher.predict(8 * size)]

    return job


def _open_tables(words: Words, diagonals: Indices, edits: Indices) -> dict[int, Indices]:
    """By size, the nodes whose parents have too many edits. Each argument is for each word."""
    tables, syndromes = {}, words
    for size in SIZES[-2::-1]:
        syndromes = syndromes[::2] ^ shifted(syndromes[1::2], size // 2)
        edits = edits[::2] + edits[1::2]
        is_open = (edits[::2] + edits[1::2] > limits_for(2 * size).edits).repeat(2)
        nodes, step = np.arange(len(is_open)), size // LEAF_SIZE
        left = np.maximum.accumulate(np.where(is_open, -1, nodes))[is_open] + 1
        right = np.minimum.accumulate(np.where(is_open, len(nodes), nodes)[::-1])[::-1][is_open]
        nodes = nodes[is_open]
        sides = diagonals.take([left * step - 1, right * step], mode="clip")
        gaps = np.array([nodes - left, right - nodes - 1]) * size
        tables[size] = rounds.table_of(
            nodes, np.full(len(nodes), size), syndromes[nodes], sides, gaps
        )
    return tables


def _levels(bases: int) -> Exercise:
    """A whole descent's search, for a relative with 0.1% of substitutions and 0.0125% of indels."""
    rng, count, clear = np.random.default_rng(4), bases // LEAF_SIZE, TOP_SIZE // LEAF_SIZE
    is_cut, is_changed = rng.random((2, count)) < [[1 / 500], [1 / 62]]
    moves = clear + np.cumsum(is_cut)
    reference = random_words(count + int(moves[-1]) + clear)
    words = reference[np.arange(count) + moves] ^ is_changed
    tables = _open_tables(words, moves * LEAF_SIZE, is_cut.astype(np.int64) + is_changed)
    lost = 512  # the size at which the diagonals are wrong, and a scan must find them
    tables[lost][:, rounds.DIAGONALS] += 1000
    everywhere = range(TOP_SIZE, len(reference) * LEAF_SIZE - TOP_SIZE)

    def job(backend: Backend) -> list[ArrayLike]:
        matcher = tree_kernels(backend).matcher(reference, bases)
        results: list[ArrayLike] = []
        for size in SIZES[:-1]:
            rows, scanned = tables[size].copy(), everywhere if size == lost else range(0)
            results += [
                matcher.level(size, limits_for(size), rows, scanned),
                rows[:, rounds.HEAD :],
            ]
        return [*results, matcher.bases()[:count]]

    return job


def _seeds(bases: int) -> Exercise:
    words = random_words(bases // LEAF_SIZE)

    def job(backend: Backend) -> list[ArrayLike]:
        sample = tree_kernels(backend).sample(words, bases - 3, 1 << KEY_BITS - 2)
        return [sample, tree_kernels(backend).contexts(words, bases - 3, sample[:1000, 1].copy())]

    return job


def _copies(bases: int) -> Exercise:
    """Four relatives, each with a changed base in one word of 40."""
    words = np.tile(random_words(bases // LEAF_SIZE // 4), 4)
    words[np.random.default_rng(3).random(len(words)) < 1 / 40] ^= 1

    def job(backend: Backend) -> list[ArrayLike]:
        copies = tree_kernels(backend).find_copies(words, np.array([[bases // 4, bases]]))
        made = words * (np.arange(len(words)) < len(words) // 4)
        tree_kernels(backend).make_copies(made, copies)
        return [copies, made]

    return job


CHECKS = [
    Check("tree syndromes", "bases", small=1 << 20, large=1 << 28, prepare=_analyse),
    Check("tree split", "bases", small=1 << 20, large=1 << 27, prepare=_split, on_host=True),
    Check("reference scan", "bases", small=1 << 18, large=1 << 26, prepare=_scan),
    Check("tree search", "nodes", small=500, large=1 << 15, prepare=_search),
    Check("tree levels", "bases", small=1 << 16, large=1 << 26, prepare=_levels),
    Check("seeds", "bases", small=1 << 22, large=1 << 27, prepare=_seeds),
    Check("copies", "bases", small=1 << 16, large=1 << 24, prepare=_copies, on_host=True),
]
