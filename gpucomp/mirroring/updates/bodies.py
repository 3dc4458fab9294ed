"""The bodies that a receiver lacks, each as a delta against other records of the new file.

A body has two deltas: against earlier records, and against later ones. So new records find old
relatives wherever they were put, and the publisher need not know which are new.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices
from gpucomp.mirroring.packs.deltas import Dictionary, unwrap, wrap
from gpucomp.mirroring.updates.records import Records, Spool
from gpucomp.mirroring.updates.relatives import MOST_RELATIVES, Relatives, segments_of
from gpucomp.mirroring.updates.sidecar import EARLIER, LATER, SIZES, Sidecar, damaged, numbers_in
from gpucomp.wire import Cursor, varints

_CACHED = 256
_REQUEST_BYTES = 1 << 24


def deltas_of(records: Records, spool: Spool, runtime: Runtime) -> Indices:
    """Adds them to the spool. For each direction and record, gives the address and the length.

    A body with no relative on either side has only its first delta.
    """
    count = len(records.places)
    edges = np.full(count + 1, spool.size)
    for number in range(count):
        spool.add(segments_of(records.body(number)).tobytes())
        edges[number + 1] = spool.size

    @lru_cache(_CACHED)
    def segments(number: int) -> list[int]:
        start, stop = edges[number : number + 2].tolist()
        return memoryview(spool.read(start, stop - start)).cast("Q").tolist()

    unwrapped = _unwrapper(records)
    places, has_earlier = np.zeros((2, count, 2), np.int64), np.zeros(count, np.bool_)
    for is_later, numbers in enumerate([range(count), reversed(range(count))]):
        relatives = Relatives(segments)
        for done, number in enumerate(numbers):
            runtime.progress("coding records", (is_later + done / count) / 2)
            chosen = relatives.of(number)
            has_earlier[number] |= bool(chosen) and not is_later
            if chosen or has_earlier[number] or not is_later:
                delta = varints(len(chosen), *(abs(other - number) for other in chosen))
                delta += _dictionary(chosen, unwrapped).encode(unwrapped(number))
                places[is_later, number] = spool.add(delta), len(delta)
    return places


def _unwrapper(records: Records) -> Callable[[int], bytes]:
    return lru_cache(_CACHED)(lambda number: unwrap(records.body(number)))


def _dictionary(relatives: Sequence[int], unwrapped: Callable[[int], bytes]) -> Dictionary:
    """The best relative comes last, where it is nearest."""
    return Dictionary(b"".join(map(unwrapped, reversed(relatives))), states_size=False)


class Lacking:
    """The bodies that are still to be put in their places."""

    def __init__(self, sidecar: Sidecar, new: Records, numbers: Indices) -> None:
        """Reads where their deltas lie."""
        self._sidecar, self._new, self._numbers = sidecar, new, numbers
        self._starts, self._sizes = self._locate()
        self._addresses = np.full((2, len(numbers)), -1)
        """In the spool, of the deltas that have been read."""
        self._is_done = np.zeros(len(numbers), np.bool_)

        # Neighbours take one direction, so that they are one range.
        runs = np.cumsum(np.diff(numbers, prepend=-1) != 1)
        earlier, later = self._sizes
        is_cheaper = np.bincount(runs, np.where(later > 0, later - earlier, 0)) < 0
        self.cost = self._choose([False, True, is_cheaper[runs]])

    def fetch(self) -> None:
        self._read()
        self._decode()
        if not self._is_done.all():
            # Some wait for each other. With all of them in one direction, none can.
            self._choose([False, True])
            self._read()
            self._decode()
        if not self._is_done.all():
            raise damaged("a delta has an impossible relative")

    def _choose(self, plans: Sequence[bool | NDArray[np.bool_]]) -> int:
        """Take the cheapest choice of later deltas, and tell the bytes still to be read for it."""

        def cost(is_later: NDArray[np.bool_]) -> int:
            taken = is_later.astype(np.int64), np.arange(len(is_later))
            is_unread = (self._addresses[taken] < 0) & ~self._is_done
            starts, sizes = self._starts[taken][is_unread], self._sizes[taken][is_unread]
            return self._sidecar.cost_of(starts, sizes)

        self._is_later = min((plan & (self._sizes[1] > 0) for plan in plans), key=cost)
        return cost(self._is_later)

    def _locate(self) -> tuple[Indices, Indices]:
        sidecar, numbers, blocks = self._sidecar, self._numbers, self._sidecar.shape.blocks
        touched = np.unique(numbers // sidecar.shape.block).tolist()
        found = np.zeros((2, 2, len(numbers)), np.int64)
        parts = sidecar.read([sidecar.block(SIZES, number) for number in touched])
        for number, part in zip(touched, parts, strict=True):
            block = blocks[number]
            sizes = numbers_in(part, 2 * len(block)).reshape(2, -1)
            earlier, later = (sidecar.block(each, number) for each in (EARLIER, LATER))
            if sizes.sum(axis=1).tolist() != [len(earlier), len(later)]:
                raise damaged("the sizes of its deltas do not add up")
            starts = np.cumsum(sizes, axis=1) - sizes + [[earlier.start], [later.start]]
            wanted = slice(*numbers.searchsorted([block.start, block.stop]))
            found[:, :, wanted] = np.stack([starts, sizes])[:, :, numbers[wanted] - block.start]
        return found[0], found[1]

    def _waiting(self) -> Iterator[tuple[int, int]]:
        """Each one's direction, and its place in the arrays."""
        return ((int(self._is_later[at]), int(at)) for at in np.flatnonzero(~self._is_done))

    def _read(self) -> None:
        unread = [each for each in self._waiting() if self._addresses[each] < 0]
        ranges = [range(at := self._starts[each], at + self._sizes[each]) for each in unread]
        requests = np.cumsum([len(each) for each in ranges]) // _REQUEST_BYTES
        edges = [0, *np.flatnonzero(np.diff(requests)) + 1, len(ranges)]
        for start, stop in pairwise(edges):
            deltas = self._sidecar.read(ranges[start:stop])
            for each, delta in zip(unread[start:stop], deltas, strict=True):
                self._addresses[each] = self._new.spool.add(delta)

    def _decode(self) -> None:
        new, unwrapped = self._new, _unwrapper(self._new)
        is_held = np.ones(len(new.places), np.bool_)
        is_held[self._numbers[~self._is_done]] = False
        ready, blocked_by = list(self._waiting())[::-1], defaultdict(list)
        while ready:
            is_later, at = each = ready.pop()
            number = int(self._numbers[at])
            delta = new.spool.read(int(self._addresses[each]), int(self._sizes[each]))
            cursor = Cursor(delta, "delta")
            step, farthest = (1, len(is_held) - 1 - number) if is_later else (-1, number)
            count = cursor.varint(MOST_RELATIVES)
            relatives = [number + step * cursor.varint(farthest) for _ in range(count)]
            if absent := [other for other in relatives if not is_held[other]]:
                blocked_by[absent[0]].append(each)
                continue
            body = wrap(_dictionary(relatives, unwrapped).decode(delta[cursor.offset :]))
            new.places[number, 2:] = new.spool.add(body), len(body)
            is_held[number] = self._is_done[at] = True
            ready += blocked_by.pop(number, [])
