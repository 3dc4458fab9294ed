"""One decode's search: with its sequences on the device, or in chunks where they do not fit."""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gpucomp.arrays import Indices, Symbols, Words, ceil_div
from gpucomp.device.gpu import DeviceArray, DeviceMemoryError
from gpucomp.tree.backends import rounds
from gpucomp.tree.backends.algebra import syndrome_set
from gpucomp.tree.backends.cuda_launches import (
    LEFT,
    LEFT_EFFORT,
    PLACE,
    RIGHT,
    RIGHT_EFFORT,
    TreeLaunches,
    packed_set,
)
from gpucomp.tree.backends.kernels import (
    LEAF_SIZE,
    MARGIN,
    MAX_SHIFT,
    NOWHERE,
    SIZES,
    TOP_SIZE,
    EditLimits,
    Effort,
    Probes,
)

_MARGIN_WORDS = MARGIN // LEAF_SIZE
_PROBE_BYTES = 9 * 8  # a row going in, and two ends coming back


def guess_words(count: int) -> int:
    return ceil_div(count, TOP_SIZE) * TOP_SIZE // LEAF_SIZE


def _check_limits(limits: EditLimits) -> None:
    if max(limits.shift, limits.indel) > MAX_SHIFT or not 0 <= limits.free <= 8:
        raise ValueError("the edit limits are too large")


class CudaMatcher(ABC):
    """Checks every position first: on a GPU, one stray read ends the process's use of it."""

    def __init__(self, launches: TreeLaunches, reference: Words, count: int) -> None:
        self._launches = launches
        self._device = launches.device
        self._reference = reference
        self._count = count
        self._targets: tuple[Symbols, DeviceArray] | None = None

    def scan(self, size: int, targets: Symbols, start: int, stop: int) -> Indices:
        self._check_scan(size, range(start, stop), 0)
        if start >= stop or not len(targets):
            return np.full(len(targets), NOWHERE, dtype=np.int64)
        first = np.empty(len(targets), dtype=np.int64)
        try:
            self._scan(size, self._indexed(targets), range(start, stop), first)
            return first
        except DeviceMemoryError:
            if len(targets) == 1:
                raise
        for half in (slice(0, None, 2), slice(1, None, 2)):  # each as well spread as the whole
            first[half] = self.scan(size, targets[half], start, stop)
        return first

    def search(
        self, size: int, limits: EditLimits, probes: Probes, lengths: Indices | None = None
    ) -> tuple[Indices, Indices]:
        _check_limits(limits)
        order = probes.nodes.argsort(kind="stable")
        starts = probes.nodes * size
        if lengths is None:
            lengths = np.minimum(size, self._count - starts)
        columns: list[Any] = [starts // LEAF_SIZE, lengths, *probes[1:]]
        rows = np.stack(columns, axis=1, dtype=np.int64)[order]
        if ((starts < 0) | (starts >= self._count)).any():
            raise ValueError("no such node")
        positions = rows[:, LEFT : RIGHT + 1]
        positions[rows[:, LEFT_EFFORT : RIGHT_EFFORT + 1] == Effort.NONE] = MARGIN
        searched = positions[rows[:, LEFT_EFFORT : RIGHT_EFFORT + 1] != Effort.NONE]
        if ((searched < MARGIN) | (searched > self._last_start(size))).any():
            raise ValueError("a probe leaves the reference")

        ends = np.empty((2, len(rows)), dtype=np.int64)
        ends[:, order] = self._search(size, limits, rows).T
        return ends[0], ends[1]

    def predict(self, size: int) -> Symbols:
        rights = np.empty(ceil_div(self._count, size) // 2, dtype=np.uint32)
        self._predict(size, rights)
        return rights

    def level(self, size: int, limits: EditLimits, rows: Indices, scanned: range) -> Symbols:
        """The positions that diagonals give are checked as they are found, by `attempt_for`."""
        _check_limits(limits)
        if size not in SIZES[:-1] or rows.shape[1:] != (rounds.COLUMNS,):
            raise ValueError("not the table of a level")
        nodes, lengths = rows[:, rounds.NODE], rows[:, rounds.LENGTH]
        is_there = (nodes >= 0) & (nodes < ceil_div(self._count, size))
        if not (is_there & (lengths > 0) & (lengths <= size)).all():
            raise ValueError("no such node")
        if (nodes[1:] <= nodes[:-1]).any():
            raise ValueError("the nodes are out of order")
        if len(scanned):
            self._check_scan(size, scanned, MARGIN)  # its hits become probes
        return self._level(size, limits, rows, scanned)

    @abstractmethod
    def bases(self) -> Words: ...

    def _last_start(self, size: int) -> int:
        return len(self._reference) * LEAF_SIZE - size - MARGIN

    def _check_scan(self, size: int, positions: range, least: int) -> None:
        start, stop = positions.start, positions.stop
        if start < least or start % LEAF_SIZE or stop > self._last_start(size) + 1:
            raise ValueError("the scan leaves the reference")

    def _level(self, size: int, limits: EditLimits, rows: Indices, scanned: range) -> Symbols:
        """The host runs the rounds, and each goes to the device in chunks."""
        follow = partial(rounds.follow, self, size, limits, self._last_start(size), rows)
        rounds.run_level(self, follow, size, rows, scanned)
        return self.predict(size // 2)

    def _indexed(self, targets: Symbols) -> DeviceArray:
        """A level scans a large reference in many calls, all for the same targets."""
        if self._targets is None or not np.array_equal(self._targets[0], targets):
            self._targets = None
            self._targets = targets.copy(), self._device.upload(packed_set(syndrome_set(targets)))
        return self._targets[1]

    @abstractmethod
    def _scan(self, size: int, targets: DeviceArray, positions: range, out: Indices) -> None: ...

    @abstractmethod
    def _search(self, size: int, limits: EditLimits, rows: Indices) -> Indices:
        """A (head, tail) row for each row of probes. These are in the order of their places."""

    @abstractmethod
    def _predict(self, size: int, out: Symbols) -> None: ...


class ResidentMatcher(CudaMatcher):
    """The reference and the guess stay on the device. Only tables and symbols cross the bus."""

    def __init__(
        self, launches: TreeLaunches, reference: Words, count: int, on_device: DeviceArray
    ) -> None:
        super().__init__(launches, reference, count)
        self._on_device = on_device
        self._guess = self._device.zeros(guess_words(count), np.uint32)

    def bases(self) -> Words:
        return self._device.download(self._guess)

    def _level(self, size: int, limits: EditLimits, rows: Indices, scanned: range) -> Symbols:
        # The table changes only at the end, and a second try writes the same matches again.
        with suppress(DeviceMemoryError):
            return self._level_at_once(size, limits, rows, scanned)
        return super()._level(size, limits, rows, scanned)

    def _level_at_once(
        self, size: int, limits: EditLimits, rows: Indices, scanned: range
    ) -> Symbols:
        launches, last_start, guess = self._launches, self._last_start(size), self._guess
        found = launches.level(self._on_device, last_start, size, limits, rows, scanned, guess)
        rights = launches.predict(guess, size // 2, ceil_div(self._count, size // 2) // 2)
        numbers, ends, symbols = self._device.download_all(*found, rights)
        is_new = numbers != rows[:, rounds.ROUND]
        rows[is_new, rounds.HEAD : rounds.TAIL + 1] = ends.reshape(-1, 2)[is_new]
        rows[:, rounds.ROUND] = numbers
        return symbols

    def _scan(self, size: int, targets: DeviceArray, positions: range, out: Indices) -> None:
        piece = self._on_device[positions.start // LEAF_SIZE :]
        first = self._launches.scan(piece, positions, size, targets, len(out))
        self._device.read(first, out.view(np.uint64))

    def _search(self, size: int, limits: EditLimits, rows: Indices) -> Indices:
        patterns = self._launches.patterns(size, limits)
        ends = np.empty((len(rows), 2), dtype=np.int64)

        def step(begin: int, end: int) -> None:
            chunk = rows[begin:end].copy()
            first, last = int(chunk[0, PLACE]), int(chunk[-1, PLACE])
            chunk[:, PLACE] -= first
            guess = self._guess[first : last + size // LEAF_SIZE]
            self._launches.search(self._on_device, chunk, limits, patterns, guess, ends[begin:end])

        self._device.in_chunks(len(rows), step, copied=_PROBE_BYTES)
        return ends

    def _predict(self, size: int, out: Symbols) -> None:
        def step(begin: int, end: int) -> None:
            guess = self._guess[2 * begin * size // LEAF_SIZE :]
            self._device.read(self._launches.predict(guess, size, end - begin), out[begin:end])

        self._device.in_chunks(len(out), step, copied=4)


class StreamedMatcher(CudaMatcher):
    """The reference and the guess stay on the host, and each chunk brings the part it needs."""

    def __init__(self, launches: TreeLaunches, reference: Words, count: int) -> None:
        super().__init__(launches, reference, count)
        self._guess = np.zeros(guess_words(count), dtype=np.uint32)

    def bases(self) -> Words:
        return self._guess

    def _scan(self, size: int, targets: DeviceArray, positions: range, out: Indices) -> None:
        overlap = size // LEAF_SIZE + 1
        results: dict[int, Indices] = {}

        def step(begin: int, end: int) -> None:
            part = positions[begin * LEAF_SIZE : end * LEAF_SIZE]
            word = part.start // LEAF_SIZE
            piece = self._device.upload(self._reference[word : word + end - begin + overlap])
            first = self._launches.scan(piece, part, size, targets, len(out))
            results[begin] = np.empty_like(out)
            self._device.read(first, results[begin].view(np.uint64))

        # Every chunk brings back a result for every target, so none is much smaller than that.
        words = ceil_div(len(positions), LEAF_SIZE)
        self._device.in_chunks(words, step, copied=4, multiple=max(overlap, len(out)))
        np.minimum.reduce(
            [part.view(np.uint64) for part in results.values()], out=out.view(np.uint64)
        )

    def _search(self, size: int, limits: EditLimits, rows: Indices) -> Indices:
        """Gathers the two stretches that each probe can reach into a small reference."""
        words = size // LEAF_SIZE
        reach = words + 2 * _MARGIN_WORDS + 1
        patterns = self._launches.patterns(size, limits)
        ends = np.empty((len(rows), 2), dtype=np.int64)
        matched = np.empty((len(rows), words), dtype=np.uint32)
        first_words = rows[:, LEFT : RIGHT + 1] // LEAF_SIZE - _MARGIN_WORDS
        moves = np.empty_like(ends)  # from each side's position to its place in the chunk

        def step(begin: int, end: int) -> None:
            chunk, count = rows[begin:end].copy(), end - begin
            wanted = first_words[begin:end, :, None] + np.arange(reach)
            stretches = self._device.upload(self._reference.take(wanted, mode="clip"))
            slots = np.arange(2 * count).reshape(count, 2)
            slots[:, 1] -= chunk[:, LEFT] == chunk[:, RIGHT]  # equal sides must stay equal
            moves[begin:end] = (slots * reach - first_words[begin:end]) * LEAF_SIZE
            chunk[:, LEFT : RIGHT + 1] += moves[begin:end]
            chunk[:, PLACE] = np.arange(count) * words
            guess = self._device.zeros(count * words, np.uint32)
            self._launches.search(stretches, chunk, limits, patterns, guess, ends[begin:end])
            self._device.read(guess, matched[begin:end])

        self._device.in_chunks(len(rows), step, copied=_PROBE_BYTES + 4 * (2 * reach + words))
        found = ends[:, 0] != NOWHERE
        self._guess.reshape(-1, words)[rows[found, PLACE] // words] = matched[found]
        sides = ends[found] // (reach * LEAF_SIZE) % 2
        ends[found] -= np.take_along_axis(moves[found], sides, axis=1)
        return ends

    def _predict(self, size: int, out: Symbols) -> None:
        pair = 2 * size // LEAF_SIZE

        def step(begin: int, end: int) -> None:
            guess = self._device.upload(self._guess[begin * pair : end * pair])
            self._device.read(self._launches.predict(guess, size, end - begin), out[begin:end])

        self._device.in_chunks(len(out), step, copied=4 * pair + 4)
