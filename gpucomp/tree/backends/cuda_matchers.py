"""One decode's search on a GPU, with its sequences on the device or, if too large, on the host.

Every position is checked first: on a GPU, one stray read ends the process's use of it.
"""

from contextlib import suppress

import numpy as np

from gpucomp.arrays import Indices, Symbols, Words, ceil_div
from gpucomp.device.gpu import Device, DeviceArray, DeviceMemoryError
from gpucomp.device.launch import WARP
from gpucomp.tree.backends import algebra, rounds
from gpucomp.tree.backends.kernels import (
    LEAF_SIZE,
    MARGIN,
    MAX_SHIFT,
    NOWHERE,
    SIZES,
    EditLimits,
    guess_words,
)
from gpucomp.tree.backends.on_cpu import CpuMatcher

_TILE_POSITIONS = 512 * LEAF_SIZE  # what a warp of the scan takes at a time


def _packed(syndromes: algebra.SyndromeSet, *appended: Symbols) -> Symbols:
    """What `unpack_set` in kernels/tree/warp.cuh reads."""
    counts = np.array([len(syndromes.keys), len(syndromes.sieve)], dtype=np.uint32)
    return np.concatenate([counts, *syndromes, *appended])


class DeviceTables:
    """Those of `algebra`, uploaded once."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.doubling = device.upload(np.stack([algebra.shifter(size) for size in SIZES[::-1]]))
        self.terms = device.upload(algebra.terms())
        self._shifters = device.upload(algebra.search_shifters())
        self._back_32 = device.upload(algebra.shifter(-WARP))
        self._patterns: dict[tuple[int, int], DeviceArray] = {}

    def for_rounds(self, size: int, limits: EditLimits) -> list[DeviceArray]:
        """In the order that `tree_round` takes them."""
        tables = [self._shifters, self._back_32, self.doubling, self.terms]
        for count in limits.substitutions:
            if (size, count) not in self._patterns:
                syndromes, edits, _ = algebra.patterns(size, count)
                self._patterns[size, count] = self.device.upload(_packed(syndromes, edits))
            tables.append(self._patterns[size, count])
        return tables


class StreamedMatcher(CpuMatcher):
    """The sequences stay on the host, and a scan takes the reference to the device in chunks.

    The host runs the rounds too, which takes it less time than to gather what they read.
    """

    def __init__(self, tables: DeviceTables, reference: Words, count: int, threads: int) -> None:
        super().__init__(reference, count, threads, portable=False)
        self._tables = tables
        self._device = tables.device
        self._uploaded: tuple[Symbols, DeviceArray] | None = None

    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices:
        self._check_scan(size, range(start, stop), 0)
        first = np.full(len(targets), NOWHERE, dtype=np.int64)
        if start >= stop or not len(targets):
            return first
        try:
            # A level scans a large reference in many calls, all for the same targets.
            if self._uploaded is None or self._uploaded[0] is not targets:
                self._uploaded = None
                self._uploaded = targets, self._upload_set(targets)
            return self._scan(size, self._uploaded[1], len(targets), range(start, stop))
        except DeviceMemoryError:
            if len(targets) == 1:
                raise
        for half in (slice(0, None, 2), slice(1, None, 2)):  # each as well spread as the whole
            first[half] = self.scan(size, targets[half], start, stop)
        return first

    def _scan(self, size: int, targets: DeviceArray, count: int, positions: range) -> Indices:
        overlap = size // LEAF_SIZE + 1
        results = {}

        def step(begin: int, end: int) -> None:
            part = positions[begin * LEAF_SIZE : end * LEAF_SIZE]
            word = part.start // LEAF_SIZE
            piece = self._device.upload(self._reference[word : word + end - begin + overlap])
            first = self._launch_scan(piece, size, targets, count, part)
            results[begin] = np.empty(count, np.uint64)
            self._device.read(first, results[begin])

        # Every chunk brings back a result for every target, so none is much smaller than that.
        words = ceil_div(len(positions), LEAF_SIZE)
        self._device.in_chunks(words, step, copied=4, multiple=max(overlap, count))
        least: Indices = np.minimum.reduce([*results.values()]).view(np.int64)
        return least

    def _upload_set(self, targets: Symbols) -> DeviceArray:
        return self._device.upload(_packed(algebra.syndrome_set(targets)))

    def _launch_scan(
        self, piece: DeviceArray, size: int, targets: DeviceArray, count: int, positions: range
    ) -> DeviceArray:
        """The first hit of each of `count` targets. `piece` starts where `positions` do."""
        first = self._device.empty(count, np.uint64)
        self._device.fill(first, 0xFF)  # the largest position, and NOWHERE once it has a sign
        self._device.launch(
            "tree_scan",
            *(piece, len(positions), positions.start, size),
            *(targets, self._tables.doubling, self._tables.terms, first),
            items=ceil_div(len(positions), _TILE_POSITIONS) * WARP,
        )
        return first

    def _last_start(self, size: int) -> int:
        return len(self._reference) * LEAF_SIZE - size - MARGIN

    def _check_scan(self, size: int, positions: range, least: int) -> None:
        start, stop = positions.start, positions.stop
        if start < least or start % LEAF_SIZE or stop > self._last_start(size) + 1:
            raise ValueError("the scan leaves the reference")


class ResidentMatcher(StreamedMatcher):
    """The reference and the guess stay on the device. Only tables and symbols cross the bus."""

    def __init__(
        self, tables: DeviceTables, reference: Words, count: int, threads: int, kept: DeviceArray
    ) -> None:
        super().__init__(tables, reference, count, threads)
        self._device_reference = kept
        self._device_guess = self._device.zeros(guess_words(count), np.uint32)

    def bases(self) -> Words:
        return self._device.download(self._device_guess)

    def predict(self, size: int) -> Symbols:
        rights = np.empty(ceil_div(self._count, size) // 2, dtype=np.uint32)

        def step(begin: int, end: int) -> None:
            self._device.read(self._launch_predict(size, begin, end), rights[begin:end])

        self._device.in_chunks(len(rights), step, copied=4)
        return rights

    def follow(
        self, size: int, limits: EditLimits, rows: Indices, hits: Indices | None = None
    ) -> None:
        self._check_table(size, limits, rows)
        device, first, last = self._device, 1, rounds.ROUNDS
        given = np.empty(0, np.int64) if hits is None else hits
        if hits is not None:
            is_outside = (hits != NOWHERE) & ((hits < MARGIN) | (hits > self._last_start(size)))
            if len(hits) != len(rows) or is_outside.any():
                raise ValueError("a hit leaves the reference")
            first, last = rounds.HIT_ROUND, rounds.HIT_ROUND + rounds.ROUNDS
        with suppress(DeviceMemoryError):
            target_of = device.upload(np.arange(len(given), dtype=np.int32))
            scanned = target_of, device.upload(given.view(np.uint64))
            table, numbers, _ = self._launch_rounds(size, limits, rows, first, last, *scanned)
            values, round_of = device.download_all(table, numbers)
            rows[:] = values.reshape(rows.shape)
            rows[:, rounds.ROUND] = round_of
            return
        # The table does not fit, so the host borrows the guess.
        device.read(self._device_guess, self._guess)
        super().follow(size, limits, rows, hits)
        device.write(self._device_guess, self._guess)

    def level(self, size: int, limits: EditLimits, rows: Indices, scanned: range) -> Symbols:
        self._check_table(size, limits, rows)
        if len(scanned):
            self._check_scan(size, scanned, MARGIN)  # its hits are searched
        # The table changes only at the end, and a second try writes the same matches again.
        with suppress(DeviceMemoryError):
            return self._level_at_once(size, limits, rows, scanned)
        return super().level(size, limits, rows, scanned)

    def _level_at_once(
        self, size: int, limits: EditLimits, rows: Indices, scanned: range
    ) -> Symbols:
        device, last = self._device, rounds.ROUNDS
        target_of, hits = device.empty(0, np.int32), device.empty(0, np.uint64)
        if len(scanned) and len(rows):
            # A target's first hit does not depend on the other targets, so the scan need not wait
            # to learn which rows the first rounds match.
            is_whole = rows[:, rounds.LENGTH] == size
            indices = np.full(len(rows), NOWHERE, np.int32)
            targets, indices[is_whole] = np.unique(
                rows[is_whole, rounds.SYNDROME].astype(np.uint32), return_inverse=True
            )
            target_of, last = device.upload(indices), rounds.HIT_ROUND + rounds.ROUNDS
            piece = self._device_reference[scanned.start // LEAF_SIZE :]
            hits = self._launch_scan(piece, size, self._upload_set(targets), len(targets), scanned)
        found = self._launch_rounds(size, limits, rows, 1, last, target_of, hits)[1:]
        rights = self._launch_predict(size // 2, 0, ceil_div(self._count, size // 2) // 2)
        round_of, ends, symbols = device.download_all(*found, rights)
        is_new = round_of != rows[:, rounds.ROUND]
        rows[is_new, rounds.HEAD : rounds.TAIL + 1] = ends.reshape(-1, 2)[is_new]
        rows[:, rounds.ROUND] = round_of
        return symbols

    def _scan(self, size: int, targets: DeviceArray, count: int, positions: range) -> Indices:
        piece = self._device_reference[positions.start // LEAF_SIZE :]
        first = self._launch_scan(piece, size, targets, count, positions)
        return self._device.download(first).view(np.int64)

    def _launch_predict(self, size: int, begin: int, end: int) -> DeviceArray:
        """The syndromes of the odd nodes in pairs [begin, end)."""
        words, count = size // LEAF_SIZE, end - begin
        rights = self._device.empty(count, np.uint32)
        self._device.launch(
            "tree_predict",
            *(self._device_guess[2 * begin * words :], count, words, self._tables.doubling, rights),
            items=count * min(words, WARP),
        )
        return rights

    def _launch_rounds(
        self,
        size: int,
        limits: EditLimits,
        rows: Indices,
        first: int,
        last: int,
        target_of: DeviceArray,
        hits: DeviceArray,
    ) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """Queue rounds `first` to `last`. In the hit round, row i takes hits[target_of[i]].

        Gives the table, each row's round, and the two ends of each new match.
        """
        device, count, tables = self._device, len(rows), self._tables.for_rounds(size, limits)
        table, ends = device.upload(rows), device.empty(2 * count, np.int64)
        before = device.upload(rows[:, rounds.ROUND].astype(np.uint8))
        after, is_due = device.empty(count, np.uint8), device.zeros(last + 2, np.uint32)
        if first > 1:  # the rounds before may have left matches that are yet to be followed
            device.fill(is_due[first : first + 1], 1)
        for number in range(first, last + 1):
            device.launch(
                "tree_round",
                *(number, before, after, is_due, table, count, size, self._last_start(size)),
                *(target_of, hits, self._device_reference),
                *limits,
                *(*tables, self._device_guess, ends),
                items=count * WARP,
            )
            before, after = after, before
        return table, before, ends

    def _check_table(self, size: int, limits: EditLimits, rows: Indices) -> None:
        """The positions that diagonals give are checked as they are found, by `attempt_for`."""
        if max(limits.shift, limits.indel) > MAX_SHIFT or not 0 <= limits.free <= 8:
            raise ValueError("the edit limits are too large")
        if size not in SIZES[:-1] or rows.shape[1:] != (rounds.COLUMNS,):
            raise ValueError("not the table of a level")
        nodes, lengths = rows[:, rounds.NODE], rows[:, rounds.LENGTH]
        is_there = (nodes >= 0) & (nodes < ceil_div(self._count, size))
        if not (is_there & (lengths > 0) & (lengths <= size)).all():
            raise ValueError("no such node")
        if (nodes[1:] <= nodes[:-1]).any():
            raise ValueError("the nodes are out of order")
