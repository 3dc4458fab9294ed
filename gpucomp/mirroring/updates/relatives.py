"""For each record in turn, those before it that best predict its sequence.

A sequence is cut into *segments* at places that depend on its letters alone, so relatives have the
same segments but where they differ.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from gpucomp.mirroring.updates.records import Hashes

MOST_RELATIVES = 3

_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)
_CUT_BELOW = np.uint64((1 << 64) // 64)
_SHORTEST = 20  # shorter segments recur by chance
_MOST_REMEMBERED = 1 << 20
_NEWEST, _COMMONEST = 4, 2
_LEAST_GAIN = 2


def segments_of(body: bytes) -> Hashes:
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


class Relatives:
    def __init__(self, segments: Callable[[int], Sequence[int]]) -> None:
        self._segments = segments
        self._first_with: dict[int, int] = {}

    def of(self, number: int) -> list[int]:
        """The best first. Each covers as many as it can of the segments that are left."""
        if len(self._first_with) > _MOST_REMEMBERED:
            self._first_with.clear()
        first_with, own = self._first_with, set(self._segments(number))
        left = own & first_with.keys()
        first_with.update(dict.fromkeys(own - left, number))
        chosen: list[int] = []
        while len(left) >= (_LEAST_GAIN if chosen else 1) and len(chosen) < MOST_RELATIVES:
            # The record that brought in a recent segment is likely a near ancestor.
            counts = Counter(map(first_with.__getitem__, left))
            newest = sorted(counts, key=lambda other: abs(other - number))[:_NEWEST]
            commonest = sorted(counts, key=lambda other: (-counts[other], other))[:_COMMONEST]
            tried = dict.fromkeys([*newest, *commonest])
            rests = {other: left.difference(self._segments(other)) for other in tried}
            best = min(rests, key=lambda other: len(rests[other]))
            if chosen and len(left) - len(rests[best]) < _LEAST_GAIN:
                break
            chosen.append(best)
            left = rests[best]
        return chosen
