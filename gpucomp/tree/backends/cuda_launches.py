"""The tree's tables on the device, and a method for each kernel that reads them."""

from collections.abc import Sequence

import numpy as np

from gpucomp.arrays import Indices, Symbols, ceil_div
from gpucomp.device.gpu import Device, DeviceArray
from gpucomp.device.launch import WARP
from gpucomp.tree.backends import algebra, rounds
from gpucomp.tree.backends.kernels import LEAF_SIZE, NOWHERE, SIZES, EditLimits

# The columns of `Probe` in kernels/tree/search.cu.
PLACE, LENGTH, SYNDROME, LEFT, RIGHT, LEFT_EFFORT, RIGHT_EFFORT = range(7)

_TILE_POSITIONS = 512 * LEAF_SIZE  # what a warp of the scan takes at a time


def packed_set(syndromes: algebra.SyndromeSet, *appended: Symbols) -> Symbols:
    """What `unpack_set` in kernels/tree/warp.cuh reads."""
    counts = np.array([len(syndromes.keys), len(syndromes.sieve)], dtype=np.uint32)
    return np.concatenate([counts, *syndromes, *appended])


class TreeLaunches:
    """The steps of `Device.in_chunks` share the tables, so none is uploaded within a step."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._doubling = device.upload(np.stack([algebra.shifter(size) for size in SIZES[::-1]]))
        self._algebra = device.upload(algebra.search_shifters())
        self._back_32 = device.upload(algebra.shifter(-WARP))
        self._terms = device.upload(algebra.terms())
        self._patterns: dict[tuple[int, int], DeviceArray] = {}

    def patterns(self, size: int, limits: EditLimits) -> list[DeviceArray]:
        """The tables for one, two and three substitutions. One that is never read is a repeat."""
        keys = [(size, min(substitutions, limits.edits)) for substitutions in (1, 2, 3)]
        for key in keys:
            if key not in self._patterns:
                table = algebra.patterns(*key)
                self._patterns[key] = self.device.upload(packed_set(table.syndromes, table.edits))
        return [self._patterns[key] for key in keys]

    def analyse(self, words: DeviceArray, tops: int) -> DeviceArray:
        symbols = self.device.empty(words.size, np.uint32)
        self.device.launch("tree_analyse", words, tops, self._doubling, symbols, items=tops * WARP)
        return symbols

    def seeds(
        self, words: DeviceArray, count: int, below: int, room: int
    ) -> tuple[DeviceArray, DeviceArray]:
        """Up to `room` seeds as kernels/tree/seeds.cu packs them, and how many there are in all."""
        seeds, found = self.device.empty(room, np.uint64), self.device.zeros(1, np.uint32)
        self.device.launch(
            "tree_seeds", words, words.size, count, below, room, seeds, found, items=count // 32
        )
        return seeds, found

    def predict(self, guess: DeviceArray, size: int, count: int) -> DeviceArray:
        words = size // LEAF_SIZE
        rights = self.device.empty(count, np.uint32)
        lanes = count * min(words, WARP)
        self.device.launch("tree_predict", guess, count, words, self._doubling, rights, items=lanes)
        return rights

    def scan(
        self, reference: DeviceArray, positions: range, size: int, targets: DeviceArray, count: int
    ) -> DeviceArray:
        """The first hit of each of `count` targets. `reference` starts where `positions` do."""
        first = self.device.empty(count, np.uint64)
        self.device.fill(first, 0xFF)  # the largest position, and NOWHERE once it has a sign
        self.device.launch(
            "tree_scan",
            *(reference, len(positions), positions.start, size),
            *(targets, self._doubling, self._terms, first),
            items=ceil_div(len(positions), _TILE_POSITIONS) * WARP,
        )
        return first

    def search(
        self,
        reference: DeviceArray,
        rows: Indices,
        limits: EditLimits,
        patterns: Sequence[DeviceArray],
        guess: DeviceArray,
        out: Indices,
    ) -> None:
        probes, ends = self.device.upload(rows), self.device.empty(out.size, np.int64)
        self.device.launch(
            "tree_search",
            *(reference, probes, len(rows), *limits),
            *(self._algebra, self._back_32, self._doubling, self._terms, *patterns),
            *(guess, ends),
            items=len(rows) * WARP,
        )
        self.device.read(ends, out)

    def level(
        self,
        reference: DeviceArray,
        last_start: int,
        size: int,
        limits: EditLimits,
        rows: Indices,
        scanned: range,
        guess: DeviceArray,
    ) -> tuple[DeviceArray, DeviceArray]:
        """Queue `rounds.run_level`. Gives each row's round, and the two ends of each new match."""
        device, count = self.device, len(rows)
        tables = self._algebra, self._back_32, self._doubling, self._terms
        patterns = self.patterns(size, limits)
        last = rounds.HIT_ROUND + rounds.ROUNDS if len(scanned) else rounds.ROUNDS
        target_of, hits = device.empty(0, np.int32), device.empty(0, np.uint64)
        if len(scanned) and count:
            # A target's first hit does not depend on the other targets, so the scan need not wait
            # to learn which rows the first rounds match.
            is_whole = rows[:, rounds.LENGTH] == size
            indices = np.full(count, NOWHERE, np.int32)
            targets, indices[is_whole] = np.unique(
                rows[is_whole, rounds.SYNDROME].astype(np.uint32), return_inverse=True
            )
            target_of = device.upload(indices)
            packed = device.upload(packed_set(algebra.syndrome_set(targets)))
            piece = reference[scanned.start // LEAF_SIZE :]
            hits = self.scan(piece, scanned, size, packed, len(targets))

        table, ends = device.upload(rows), device.empty(2 * count, np.int64)
        before = device.upload(rows[:, rounds.ROUND].astype(np.uint8))
        after, is_due = device.empty(count, np.uint8), device.zeros(last + 2, np.uint32)
        for number in range(1, last + 1):
            device.launch(
                "tree_round",
                *(number, before, after, is_due, table, count, size, last_start, target_of, hits),
                reference,
                *limits,
                *(*tables, *patterns, guess, ends),
                items=count * WARP,
            )
            before, after = after, before
        return before, ends
