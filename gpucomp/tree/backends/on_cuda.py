"""The tree's kernels on a GPU."""

import threading
import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Indices, Symbols, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.device.gpu import Device, DeviceArray, DeviceMemoryError
from gpucomp.device.launch import WARP
from gpucomp.tree.backends.cuda_matchers import DeviceTables, ResidentMatcher, StreamedMatcher
from gpucomp.tree.backends.kernels import (
    KEY_BITS,
    LEAF_SIZE,
    SEED_SIZE,
    TOP_SIZE,
    Matcher,
    TreeKernels,
    guess_words,
    level_lengths,
)
from gpucomp.tree.backends.on_cpu import CpuTree

_TOP_WORDS = TOP_SIZE // LEAF_SIZE
_SYMBOLS_PER_TOP = level_lengths(_TOP_WORDS)
# The share of free memory that sequences may keep. The rest is for targets and tables.
_RESIDENT_SHARE = 0.75
# The host samples fewer words in about the millisecond that a round trip is taken to cost.
LEAST_SAMPLED_WORDS = 1 << 18
_WORDS_PER_SLOT = 4  # room for twice the seeds of random bases, which have one in 128
_SPARE_SLOTS = 64


class _Kept(NamedTuple):
    on_device: DeviceArray  # it may have room to spare at its end
    watch: weakref.ref[Words]  # drops this entry when the host array goes


class CudaTree(CpuTree):
    """What it does not override stays on the host, where the inputs and the results are."""

    def __init__(self, device: Device, threads: int) -> None:
        super().__init__(threads, portable=False)
        self._device = device
        self._tables = DeviceTables(device)
        # By id() of the host array, for as long as that lives: a batch uploads its reference once.
        self._references: dict[int, _Kept] = {}
        self._uploading = threading.Lock()

    def analyse(self, genomes: Sequence[Words]) -> list[list[Symbols]]:
        """The genomes lie end to end, each padded to whole top nodes, and share launches."""
        firsts = list(accumulate((ceil_div(len(each), _TOP_WORDS) for each in genomes), initial=0))
        levels = [np.empty((firsts[-1], width), dtype=np.uint32) for width in _SYMBOLS_PER_TOP]

        def step(begin: int, end: int) -> None:
            tops = end - begin
            words = self._device.zeros(tops * _TOP_WORDS, np.uint32)
            for index in range(bisect_right(firsts, begin) - 1, bisect_left(firsts, end)):
                skipped = max(begin - firsts[index], 0) * _TOP_WORDS
                place = max(firsts[index] - begin, 0) * _TOP_WORDS
                piece = genomes[index][skipped : skipped + words.size - place]
                self._device.write(words[place : place + len(piece)], piece)
            symbols, doubling = self._device.empty(words.size, np.uint32), self._tables.doubling
            self._device.launch("tree_analyse", words, tops, doubling, symbols, items=tops * WARP)
            place = 0
            for level in levels:
                out = level[begin:end]
                self._device.read(symbols[place : place + out.size], out)
                place += out.size

        self._device.in_chunks(firsts[-1], step, copied=2 * 4 * _TOP_WORDS)
        return [
            [
                level[first:].reshape(-1)[:length]
                for level, length in zip(levels, level_lengths(len(words)), strict=True)
            ]
            for words, first in zip(genomes, firsts, strict=False)
        ]

    def sample(self, words: Words, count: int, below: int) -> Indices:
        """A chunk that has more seeds than room, as a tandem repeat may, is redone on the host."""
        if not 0 <= count <= len(words) * LEAF_SIZE:
            raise ValueError("there are fewer bases than that")
        if len(words) < LEAST_SAMPLED_WORDS or count < SEED_SIZE:
            return super().sample(words, count, below)
        chunks: dict[int, tuple[Words, int, NDArray[np.uint64], Words]] = {}
        share = min(max(below / (1 << KEY_BITS), 0), 1)

        def step(begin: int, end: int) -> None:
            piece = words[begin : end + SEED_SIZE // LEAF_SIZE]
            bases = min(count, end * LEAF_SIZE + SEED_SIZE - 1) - begin * LEAF_SIZE
            room = int(share * len(piece)) // _WORDS_PER_SLOT + _SPARE_SLOTS
            # Up to `room` seeds as kernels/tree/seeds.cu packs them, and how many there are in all.
            results = self._device.empty(room, np.uint64), self._device.zeros(1, np.uint32)
            sampled = self._device.upload(piece), len(piece), bases, below, room
            self._device.launch("tree_seeds", *sampled, *results, items=bases // 32)
            seeds, found = np.empty(room, np.uint64), np.empty(1, np.uint32)
            self._device.read(results[0], seeds)
            self._device.read(results[1], found)
            chunks[begin] = piece, bases, seeds, found

        self._device.in_chunks(ceil_div(count, LEAF_SIZE), step, copied=4 + 8 // _WORDS_PER_SLOT)
        parts = []
        for begin, (piece, bases, seeds, (found,)) in chunks.items():
            if found > len(seeds):
                part = super().sample(piece, bases, below)
            else:
                places, keys = np.divmod(np.sort(seeds[:found]).view(np.int64), 1 << KEY_BITS)
                part = np.stack([keys, places], axis=1)
            parts.append(part + np.array([0, 2 * begin * LEAF_SIZE]))
        return np.concatenate(parts)

    def matcher(self, reference: Words, count: int) -> Matcher:
        key = id(reference)
        with self._uploading, suppress(DeviceMemoryError):
            kept = self._references.get(key)
            needed = 4 * guess_words(count) + (reference.nbytes if kept is None else 0)
            if self._make_room(needed, key):
                if kept is None:
                    kept = self._kept(reference, self._device.upload(reference))
                on_device = kept.on_device[: len(reference)]
                matcher = ResidentMatcher(self._tables, reference, count, self._threads, on_device)
                self._references[key] = kept
                return matcher
        return StreamedMatcher(self._tables, reference, count, self._threads)

    def extend(self, old: Words, new: Words, same: int) -> None:
        """Let `new` take the place of a reference with which it shares its first `same` words.

        Only the rest is uploaded, until the room runs out and is doubled.
        """
        with self._uploading, suppress(DeviceMemoryError):
            kept = self._references.pop(id(old), None)
            if kept is not None and len(new) <= kept.on_device.size:
                on_device = kept.on_device
            else:
                del kept
                if not self._make_room(2 * new.nbytes, id(new)):
                    return
                on_device, same = self._device.empty(2 * len(new), np.uint32), 0
            self._device.write(on_device[same : len(new)], new[same:])
            self._references[id(new)] = self._kept(new, on_device)

    def _kept(self, reference: Words, on_device: DeviceArray) -> _Kept:
        key = id(reference)
        return _Kept(on_device, weakref.ref(reference, lambda _: self._references.pop(key, None)))

    def _make_room(self, needed: int, wanted: int) -> bool:
        """Whether `needed` more bytes may stay. Other references count in the share, and give way.

        One that a matcher is using leaves the device when that matcher does.
        """
        others = {key: kept.on_device.nbytes for key, kept in self._references.copy().items()}
        others.pop(wanted, None)
        held = sum(others.values())
        if needed + held <= _RESIDENT_SHARE * (self._device.free_bytes() + held):
            return True
        for key in others:
            self._references.pop(key, None)
        return needed <= _RESIDENT_SHARE * self._device.free_bytes()


def load(backend: Backend) -> TreeKernels:
    assert backend.device
    return CudaTree(backend.device, backend.threads)
