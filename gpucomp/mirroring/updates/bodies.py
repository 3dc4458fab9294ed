"""The bodies that a receiver lacks, each as a delta against other records of the new file.

A body has two deltas: against earlier records, and against later ones. So new records find old
relatives wherever they were put, and the publisher need not know which are new.
"""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Flags, Indices, in_groups
from gpucomp.mirroring.packs.deltas import Dictionary, unwrap, wrap
from gpucomp.mirroring.updates.records import Hashes, Records, Spool
from gpucomp.mirroring.updates.sidecar import DELTAS, SIZES, Sidecar, damaged, numbers_in
from gpucomp.wire import Cursor, varints

_CACHED = 256
_REQUEST_BYTES = 1 << 24
_MOST_RELATIVES = 3
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)
_CUT_BELOW = np.uint64((1 << 64) // 64)
_SHORTEST = 20  # shorter segments recur by chance
_MOST_REMEMBERED = 1 << 20
_NEWEST, _COMMONEST = 4, 2
_LEAST_GAIN = 2


def deltas_of(records: Records, spool: Spool, runtime: Runtime) -> Indices:
    """Adds them to the spool. For each direction and record, gives the address and the length.

    A body with no relative on either side has only its first delta.
    """
    count = len(records.places)
    edges = array("q", (spool.add(_segments_of(records.body(n)).tobytes()) for n in range(count)))
    edges.append(spool.size)

    @lru_cache(_CACHED)
    def segments(number: int) -> list[int]:
        start, stop = edges[number : number + 2]
        return memoryview(spool.read(start, stop - start)).cast("Q").tolist()

    unwrapped = _unwrapper(records)
    places, has_earlier = np.zeros((2, count, 2), np.int64), np.zeros(count, np.bool_)
    for is_later, numbers in enumerate([range(count), range(count)[::-1]]):
        for done, (number, chosen) in enumerate(_with_relatives(numbers, segments)):
            runtime.progress("coding records", (is_later + done / count) / 2)
            has_earlier[number] |= bool(chosen) and not is_later
            if chosen or has_earlier[number] or not is_later:
                delta = varints(len(chosen), *(abs(other - number) for other in chosen))
                delta += _dictionary(chosen, unwrapped).encode(unwrapped(number))
                places[is_later, number] = spool.add(delta), len(delta)
    return places


def _segments_of(body: bytes) -> Hashes:
    """It is cut where its letters alone decide, so relatives share most of their segments."""
    letters = body.replace(b"\n", b"").replace(b"\r", b"")
    windows: Hashes = np.ndarray(max(len(letters) - 7, 0), "<u8", letters, strides=(1,))
    hashes = windows * _SCRAMBLER
    cuts = np.append(0, np.flatnonzero(hashes[1:] < _CUT_BELOW) + 1)
    if len(hashes) < _SHORTEST:
        return hashes[:0]
    hashes ^= hashes >> 32  # or else the sum would only count each letter
    is_long = np.append(cuts[1:], len(hashes)) - cuts >= _SHORTEST
    sums: Hashes = np.add.reduceat(hashes, cuts)[is_long]
    return sums


def _with_relatives(
    numbers: Iterable[int], segments: Callable[[int], Sequence[int]]
) -> Iterator[tuple[int, list[int]]]:
    """Each record, with those before it that cover most of its segments, the best first."""
    first_with: dict[int, int] = {}
    for number in numbers:
        if len(first_with) > _MOST_REMEMBERED:
            first_with.clear()
        own = set(segments(number))
        left = own & first_with.keys()
        first_with.update(dict.fromkeys(own - left, number))
        chosen: list[int] = []
        while len(left) >= (_LEAST_GAIN if chosen else 1) and len(chosen) < _MOST_RELATIVES:
            # The record that brought in a recent segment is likely a near ancestor.
            counts = Counter(map(first_with.__getitem__, left))
            newest = sorted(counts, key=lambda other: abs(other - number))[:_NEWEST]
            commonest = sorted(counts, key=lambda other: (-counts[other], other))[:_COMMONEST]
            tried = dict.fromkeys([*newest, *commonest])
            rests = {other: left.difference(segments(other)) for other in tried}
            best = min(rests, key=lambda other: len(rests[other]))
            if chosen and len(left) - len(rests[best]) < _LEAST_GAIN:
                break
            chosen.append(best)
            left = rests[best]
        yield number, chosen


def _unwrapper(records: Records) -> Callable[[int], bytes]:
    return lru_cache(_CACHED)(lambda number: unwrap(records.body(number)))


def _dictionary(relatives: Sequence[int], unwrapped: Callable[[int], bytes]) -> Dictionary:
    """The best relative comes last, where it is nearest."""
    return Dictionary(b"".join(map(unwrapped, reversed(relatives))), for_pack=False)


class Lacking:
    """The bodies that are still to be put in their places."""

    def __init__(self, sidecar: Sidecar, new: Records, numbers: Indices) -> None:
        """Reads where their deltas lie. The arrays have a row for each direction."""
        self._sidecar, self._new, self._numbers = sidecar, new, numbers
        self._starts, self._sizes = _locate(sidecar, numbers)
        self._addresses = np.full_like(self._sizes, -1)
        """In the spool, of the deltas that have been read."""

        # Neighbours take one direction, so that they are one range.
        runs = np.cumsum(np.diff(numbers, prepend=-1) != 1)
        earlier, later = self._sizes[:, numbers]
        is_cheaper = np.bincount(runs, np.where(later > 0, later - earlier, 0)) < 0
        self._directions = self._cheapest([False, True, is_cheaper[runs]])
        self.cost = self._cost(self._directions)

    def fetch(self) -> None:
        self._decode()
        if len(self._numbers):
            # Some wait for each other. With all of them in one direction, none can.
            self._directions = self._cheapest([False, True])
            self._decode()
        if len(self._numbers):
            raise damaged("a delta has an impossible relative")

    def _cheapest(self, plans: Sequence[bool | Flags]) -> Indices:
        """A plan says which bodies take their later delta, if they have one."""
        has_later = self._sizes[1, self._numbers] > 0
        choices: list[Indices] = [(plan & has_later).astype(np.int64) for plan in plans]
        return min(choices, key=self._cost)

    def _cost(self, directions: Indices) -> int:
        unread = self._unread(directions)
        return self._sidecar.cost_of(self._starts[unread], self._sizes[unread])

    def _unread(self, directions: Indices) -> tuple[Indices, Indices]:
        is_unread = self._addresses[directions, self._numbers] < 0
        return directions[is_unread], self._numbers[is_unread]

    def _decode(self) -> None:
        """Read the chosen deltas, and decode each one as soon as its relatives are there."""
        new, unwrapped = self._new, _unwrapper(self._new)
        unread = zip(*self._unread(self._directions), strict=True)
        for group in in_groups(unread, self._sizes.item, _REQUEST_BYTES):
            ranges = [range(at := self._starts[each], at + self._sizes[each]) for each in group]
            for each, delta in zip(group, self._sidecar.read(ranges), strict=True):
                self._addresses[each] = new.spool.add(delta)

        is_held = np.ones(len(new.places), np.bool_)
        is_held[self._numbers] = False
        ready = list(zip(self._directions.tolist(), self._numbers.tolist(), strict=True))[::-1]
        blocked_by = defaultdict(list)
        while ready:
            is_later, number = each = ready.pop()
            delta = new.spool.read(self._addresses.item(each), self._sizes.item(each))
            cursor = Cursor(delta, "delta")
            step, farthest = (1, len(is_held) - 1 - number) if is_later else (-1, number)
            count = cursor.varint(_MOST_RELATIVES)
            relatives = [number + step * cursor.varint(farthest) for _ in range(count)]
            if absent := [other for other in relatives if not is_held[other]]:
                blocked_by[absent[0]].append(each)
                continue
            body = wrap(_dictionary(relatives, unwrapped).decode(delta[cursor.offset :]))
            new.places[number, 2:] = new.spool.add(body), len(body)
            is_held[number] = True
            ready += blocked_by.pop(number, [])
        self._numbers = np.flatnonzero(~is_held)


def _locate(sidecar: Sidecar, numbers: Indices) -> tuple[Indices, Indices]:
    """The starts and sizes of the deltas in those blocks that have these records."""
    starts, sizes = np.zeros((2, 2, sidecar.shape.records), np.int64)
    blocks = sidecar.blocks_with(numbers, SIZES)
    for number, part in zip(blocks, sidecar.read([*blocks.values()]), strict=True):
        block = sidecar.shape.blocks[number]
        sizes[:, block] = found = numbers_in(part, 2 * len(block)).reshape(2, -1)
        if (found.sum(axis=1) != sidecar.block_sizes[DELTAS, number]).any():
            raise damaged("the sizes of its deltas do not add up")
        starts[:, block] = sidecar.block_starts[DELTAS, number, None] + found.cumsum(axis=1) - found
    return starts, sizes
