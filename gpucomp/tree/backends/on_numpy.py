"""The tree's kernels in plain numpy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Bytes, Flags, Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.tree.backends import numpy_copies, rounds
from gpucomp.tree.backends.algebra import shifted
from gpucomp.tree.backends.kernels import (
    KEY_BITS,
    LEAF_SIZE,
    MARGIN,
    NOWHERE,
    SEED_SIZE,
    SIZES,
    EditLimits,
    Matcher,
    TreeKernels,
)
from gpucomp.tree.backends.numpy_search import DiagonalSearch
from gpucomp.tree.backends.rounds import HEAD, LENGTH, NODE, ROUND, TAIL, TRIED, Effort

_CELLS = 1 << 20  # bases handled at a time, which bounds the temporaries
_SCAN_CELLS = 1 << 17
_CONTEXT_SIZE = 512
_PLACES = np.arange(0, 8, 2, dtype=np.uint8)


def _unpack(words: Words) -> Bytes:
    return np.asarray(words.view(np.uint8)[:, None] >> _PLACES & 3, np.uint8).ravel()


def _pack(bases: Bytes) -> Words:
    packed: Bytes = np.bitwise_or.reduce(bases.reshape(-1, 4) << _PLACES, axis=1)
    return packed.view(np.uint32)


def _mix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(2):
        values = np.multiply(values ^ values >> 32, 0x9E3779B97F4A7C15, dtype=np.uint64)
    return values


def _analyse(words: Words) -> list[Symbols]:
    levels = []
    nodes = words.copy()
    for size in reversed(SIZES[1:]):
        nodes, rights = nodes[0::2].copy(), nodes[1::2].copy()
        nodes[: len(rights)] ^= shifted(rights, size)
        levels.append(rights)
    return [nodes, *reversed(levels)]


def _nearest_anchors(rows: Indices, size: int) -> tuple[Indices, Indices]:
    """Each row's diagonals and gaps: those from before, unless a row that has matched is nearer."""
    diagonals, gaps = rows[:, rounds.DIAGONALS].T, rows[:, rounds.GAPS].T
    if len(matched := rows[rows[:, ROUND] > 0]):
        after = matched[:, NODE].searchsorted(rows[:, NODE])
        for side, (index, end, sign) in enumerate([(after - 1, TAIL, 1), (after, HEAD, -1)]):
            nearest = matched.take(index, axis=0, mode="clip")
            gap = (sign * (rows[:, NODE] - nearest[:, NODE]) - 1) * size
            is_nearer = (gap >= 0) & (gap < gaps[side])
            diagonals[side, is_nearer] = (nearest[:, end] - nearest[:, NODE] * size)[is_nearer]
            gaps[side, is_nearer] = gap[is_nearer]
    return diagonals, gaps


class NumpyMatcher(Matcher):
    def __init__(self, reference: Words, count: int) -> None:
        self._reference = _unpack(reference)
        self._guess = np.zeros(ceil_div(count, LEAF_SIZE) * LEAF_SIZE, dtype=np.uint8)

    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices:
        first = np.full(len(targets), NOWHERE, dtype=np.int64)
        wanted = np.zeros(1 << 20, dtype=np.bool_)  # by top bits, to spare `isin` most windows
        wanted[targets >> 12] = True
        for begin in reversed(range(start, stop, _SCAN_CELLS)):
            end = min(begin + _SCAN_CELLS, stop)
            # Windows of one base, doubled until they have the size. Up to 16 need no reduction.
            windows = self._reference[begin : end + size - 1].astype(np.uint32)
            for half in (1 << step for step in range(size.bit_length() - 1)):
                rights = windows[half:]
                moved = rights * np.uint32(4**half) if half < 16 else shifted(rights, half)
                windows = windows[:-half] ^ moved
            hits = np.flatnonzero(wanted.take(windows >> 12))
            hits = hits[np.isin(windows[hits], targets)]
            seen, earliest = np.unique(windows[hits], return_index=True)
            first[np.searchsorted(targets, seen)] = begin + hits[earliest]
        return first

    def follow(
        self, size: int, limits: EditLimits, rows: Indices, hits: Indices | None = None
    ) -> None:
        def search(number: int, is_due: Flags, positions: Indices, efforts: Bytes) -> None:
            for length in np.unique(rows[is_due, LENGTH]).tolist():
                alike = np.flatnonzero(is_due & (rows[:, LENGTH] == length))
                for due in np.array_split(alike, ceil_div(len(alike) * size, _CELLS)):
                    syndromes = rows[due, rounds.SYNDROME].astype(np.uint32)
                    found = DiagonalSearch(self._reference, size, length, syndromes)
                    found.run(limits, positions[:, due], efforts[:, due])
                    fits = found.head != NOWHERE
                    matched = due[fits]
                    rows[matched, HEAD], rows[matched, TAIL] = found.head[fits], found.tail[fits]
                    rows[matched, ROUND] = number
                    places = rows[matched, NODE, None] * size + np.arange(length)
                    self._guess[places] = found.bases[fits]

        first, last_start = 1, len(self._reference) - size - MARGIN
        if hits is not None:
            far = np.full((2, len(hits)), Effort.FAR, np.uint8)
            search(rounds.HIT_ROUND, hits != NOWHERE, np.array([hits, hits]), far)
            first = rounds.HIT_ROUND + 1
        for number in range(first, first + rounds.ROUNDS):
            diagonals, gaps = _nearest_anchors(rows, size)
            positions = rows[:, NODE] * size + diagonals
            efforts = np.digitize(gaps // size, rounds.LEAST_GAPS[:-1]).astype(np.uint8)
            efforts *= (positions >= MARGIN) & (positions <= last_start)
            asked = np.where(efforts, 4 * positions + efforts, 0)
            changed = (asked != rows[:, TRIED].T) & (rows[:, ROUND] == 0)
            if not changed.any():
                return
            rows[:, TRIED] = np.where(changed, asked, rows[:, TRIED].T).T
            # A side that has not changed still serves a splice, but its costly steps have failed.
            np.minimum(efforts, Effort.FAR.value, out=efforts, where=~changed)
            search(number, changed.any(axis=0), positions, efforts)

    def predict(self, size: int) -> Symbols:
        return _analyse(_pack(self._guess))[SIZES.index(size)]

    def bases(self) -> Words:
        return _pack(self._guess)


class NumpyTree:
    def analyse(self, genomes: Sequence[Words]) -> list[list[Symbols]]:
        return [_analyse(words) for words in genomes]

    def split(self, parents: Symbols, rights: Symbols, size: int) -> Symbols:
        children = np.empty(len(parents) + len(rights), dtype=np.uint32)
        children[0::2] = parents
        children[0 : 2 * len(rights) : 2] ^= shifted(rights, size)
        children[1::2] = rights
        return children

    def matcher(self, reference: Words, count: int) -> NumpyMatcher:
        return NumpyMatcher(reference, count)

    def sample(self, words: Words, count: int, below: int) -> Indices:
        bases = _unpack(words)[:count]
        first, g, c, last = (bases[14 + i : max(count - 17 + i, 0)] for i in range(4))
        starts = np.flatnonzero((first % 3 == 0) & (g == 2) & (c == 1) & (last == 3 - first))
        windows = bases[starts[:, None] + np.arange(SEED_SIZE)]
        forward, reverse = (_pack(each).view(np.uint64) for each in (windows, 3 - windows[:, ::-1]))
        keys = (_mix(np.minimum(forward, reverse)) >> 64 - KEY_BITS).astype(np.int64)
        rows: Indices = np.stack([keys, 2 * starts + (reverse < forward)], axis=1)[keys < below]
        return rows

    def contexts(self, words: Words, count: int, places: Indices) -> Bytes:
        starts = places // 2 - (_CONTEXT_SIZE - SEED_SIZE) // 2
        windows = _unpack(words).take(starts[:, None] + np.arange(_CONTEXT_SIZE), mode="clip")
        windows = np.where(places[:, None] & 1, 3 - windows[:, ::-1], windows)
        hashes = np.zeros(len(places), np.uint64)
        for column in _pack(windows).view(np.uint64).reshape(-1, _CONTEXT_SIZE // 32).T:
            hashes = _mix(hashes ^ column)
        inside = (starts >= 0) & (starts + _CONTEXT_SIZE <= count)
        return np.asarray((hashes >> 56) * inside, np.uint8)

    def find_copies(self, words: Words, ranges: Indices) -> Indices:
        return numpy_copies.find_copies(_unpack(words), ranges)

    def make_copies(self, words: Words, copies: Indices) -> None:
        bases = _unpack(words)
        numpy_copies.make_copies(bases, copies)
        words[:] = _pack(bases)


def load(backend: Backend) -> TreeKernels:
    return NumpyTree()
