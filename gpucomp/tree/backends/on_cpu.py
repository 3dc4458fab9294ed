"""The tree's kernels, compiled for the host."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from gpucomp._native import tree as native
from gpucomp.arrays import Bytes, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.tree.backends.algebra import (
    SyndromeSet,
    level_shifters,
    patterns,
    search_shifters,
    shifter,
    syndrome_set,
    terms,
)
from gpucomp.tree.backends.kernels import (
    EditLimits,
    Matcher,
    TreeKernels,
    guess_words,
    level_lengths,
)


class CpuMatcher(Matcher):
    def __init__(self, reference: Words, count: int, threads: int, portable: bool) -> None:
        self._reference = reference
        self._count = count
        self._threads = threads
        self._portable = portable
        self._targets: SyndromeSet | None = None
        self._guess = np.zeros(guess_words(count), dtype=np.uint32)

    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices:
        if self._targets is None or self._targets.keys is not targets:
            self._targets = syndrome_set(targets)  # once a level, and not for every segment
        first = np.empty(len(targets), dtype=np.int64)
        sought = self._reference, size, self._targets, start, stop
        native.scan(*sought, search_shifters(), terms(), first, self._threads, self._portable)
        return first

    def follow(
        self, size: int, limits: EditLimits, rows: Indices, hits: Indices | None = None
    ) -> None:
        sought = size, limits, rows, np.empty(0, np.int64) if hits is None else hits
        tables = search_shifters(), terms(), [patterns(size, n) for n in limits.substitutions]
        native.follow(self._reference, self._guess, *sought, *tables, self._threads, self._portable)

    def bases(self) -> Words:
        return self._guess

    def predict(self, size: int) -> Symbols:
        rights = np.empty(ceil_div(self._count, size) // 2, dtype=np.uint32)
        native.predict(self._guess, size, search_shifters(), rights, self._threads, self._portable)
        return rights


class CpuTree:
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._portable = portable

    def analyse(self, genomes: Sequence[Words]) -> list[list[Symbols]]:
        trees = []
        for words in genomes:
            symbols = np.empty(len(words), dtype=np.uint32)
            native.analyse(words, level_shifters(), symbols, self._threads, self._portable)
            bounds = accumulate(level_lengths(len(words)), initial=0)
            trees.append([symbols[start:stop] for start, stop in pairwise(bounds)])
        return trees

    def split(self, parents: Symbols, rights: Symbols, size: int) -> Symbols:
        children = np.empty(len(parents) + len(rights), dtype=np.uint32)
        native.split(parents, rights, shifter(size), children, self._threads, self._portable)
        return children

    def matcher(self, reference: Words, count: int) -> Matcher:
        return CpuMatcher(reference, count, self._threads, self._portable)

    def sample(self, words: Words, count: int, below: int) -> Indices:
        seeds = native.sample(words, count, below, self._threads, self._portable)
        return np.frombuffer(seeds, np.int64).reshape(-1, 2)

    def contexts(self, words: Words, count: int, places: Indices) -> Bytes:
        hashes = np.empty(len(places), np.uint8)
        native.contexts(words, count, places, hashes)
        return hashes

    def find_copies(self, words: Words, ranges: Indices) -> Indices:
        return np.frombuffer(native.find_copies(words, ranges), np.int64).reshape(-1, 4)

    def make_copies(self, words: Words, copies: Indices) -> None:
        native.make_copies(words, copies)


def load(backend: Backend) -> TreeKernels:
    return CpuTree(backend.threads, backend.portable)
