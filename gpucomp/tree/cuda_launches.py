"""The tree's tables on the device, and a method for each kernel that reads them."""

from collections.abc import Sequence

import numpy as np

from gpucomp.arrays import Indices, Symbols, ceil_div
from gpucomp.device.gpu import Device, DeviceArray
from gpucomp.device.launch import WARP
from gpucomp.tree import algebra
from gpucomp.tree.kernels import LEAF_SIZE, SIZES, EditLimits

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

    def predict(self, guess: DeviceArray, size: int, out: Symbols) -> None:
        words, count = size // LEAF_SIZE, len(out)
        rights = self.device.empty(count, np.uint32)
        lanes = count * min(words, WARP)
        self.device.launch("tree_predict", guess, count, words, self._doubling, rights, items=lanes)
        self.device.read(rights, out)

    def scan(
        self,
        reference: DeviceArray,
        positions: range,
        size: int,
        targets: DeviceArray,
        out: Indices,
    ) -> None:
        """`reference` starts at the first of `positions`."""
        first = self.device.empty(len(out), np.uint64)
        self.device.fill(first, 0xFF)  # the largest position, and NOWHERE once it has a sign
        self.device.launch(
            "tree_scan",
            *(reference, len(positions), positions.start, size),
            *(targets, self._doubling, self._terms, first),
            items=ceil_div(len(positions), _TILE_POSITIONS) * WARP,
        )
        self.device.read(first, out.view(np.uint64))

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
