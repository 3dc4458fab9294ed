"""The tree's levels (docs/internals/tree.md, Symbols and Decoding)."""

import numpy as np

from tests.second_decoder import outer
from tests.second_decoder.field import outer_field
from tests.second_decoder.search import Search
from tests.second_decoder.syndromes import CRC, TOP, UP, syndrome

LEVELS = 11


def node_count(bases, level):
    return -(-bases // (TOP >> level))


def symbol_count(bases, level):
    return node_count(bases, level) // 2 if level else node_count(bases, 0)


def node_syndromes(bases, size):
    return syndrome(np.pad(bases, (0, -len(bases) % size)).reshape(-1, size))


def descend(search, symbols_of):
    """The bases. `symbols_of(level, guess, erased)` gives each level's true symbols."""
    count = len(search.bases)
    roots = symbol_count(count, 0)
    nodes = symbols_of(0, np.zeros(roots, np.int64), np.ones(roots, bool))
    opened = set(range(roots))
    for level in range(1, LEVELS):
        size = TOP >> level
        opened = search.level(2 * size, {node: int(nodes[node]) for node in sorted(opened)})
        guess = node_syndromes(search.bases, size)[1::2]
        erased = np.isin(np.arange(len(guess)), list(opened))
        right = symbols_of(level, guess, erased)
        for parent in np.flatnonzero((right != guess) & ~erased).tolist():
            opened.add(parent)
            search.forget(parent * 2 * size)
        right = np.pad(right, (0, len(nodes) - len(right)))
        left = nodes ^ CRC.times(right, UP[size])
        nodes = np.column_stack([left, right]).ravel()[: node_count(count, level)]
        opened = {child for child in range(len(nodes)) if child // 2 in opened}
    return (nodes[:, None] >> 2 * np.arange(16) & 3).ravel()[:count]


def decode(count, parity, genomes):
    def repaired(level, guess, erased):
        return outer.correct(outer_field(32), parity[level], guess, erased, spare=1)

    return descend(Search(count, genomes), repaired)


def needed_parity(bases, genomes):
    """How many syndromes each level needs, as one who has the bases can tell, and the tally."""
    needs = []

    def known(level, guess, erased):
        nodes = node_syndromes(bases, TOP >> level)
        symbols = nodes[1::2] if level else nodes
        wrong = (symbols != guess) & ~erased
        needs.append(min(int(erased.sum() + 2 * wrong.sum()) + 1, len(symbols)))
        return symbols

    search = Search(len(bases), genomes)
    descend(search, known)
    return needs, search.tally
