"""Finding and making copies, plainly: one byte a base, and one step at a time."""

from collections import defaultdict

import numpy as np

from gpucomp.arrays import Bytes, Indices

_SHORTEST, _HEAD_START, _TRIED = 24, 18, 32  # as in kernels/tree/copies.hpp
_COMPLEMENT = bytes.maketrans(b"\0\1\2\3", b"\3\2\1\0")


def find_copies(bases: Bytes, ranges: Indices) -> Indices:
    text = bases.tobytes()
    padded, mirrored = text + bytes(16), text[::-1].translate(_COMPLEMENT)
    starts_of: defaultdict[bytes, list[int]] = defaultdict(list)
    indexed = 0
    copies: list[tuple[int, int, int, bool]] = []

    def grown(target: int, source: int, reverse: bool) -> tuple[int, int, int, bool]:
        strand, first = (mirrored, len(text) - 1 - source) if reverse else (text, source)
        length, most = 0, min(stop - target, len(text) - first)
        for stride in (256, 16, 1):
            while length + stride <= most and strand.startswith(
                text[target + length : target + length + stride], first + length
            ):
                length += stride
        step = -1 if reverse else 1
        while target > done and 0 <= source - step < target - 1:
            if text[target - 1] != strand[first - 1]:
                break
            target, length, source, first = target - 1, length + 1, source - step, first - 1
        return target, length, source, reverse

    for start, stop in ranges.tolist():
        done = at = start
        while at < stop:
            while indexed + 16 <= at:
                starts_of[text[indexed : indexed + 16]].append(indexed)
                indexed += 16
            tries = []
            for target, _, source, reverse in copies[-1:]:
                ahead = at + (at == done) - target  # past a substitution
                source += -ahead if reverse else ahead
                tries.append((target + ahead, source, reverse, _HEAD_START))
            for back in range(min(15, at - start) if at == done else 0, -1, -1):
                word = padded[at - back : at - back + 16]
                for reverse, sought in [(False, word), (True, word[::-1].translate(_COMPLEMENT))]:
                    for found in starts_of.get(sought, [])[: -_TRIED - 1 : -1]:
                        tries.append((at, found + (15 - back if reverse else back), reverse, 0))
            best, best_score = None, _SHORTEST - 1
            for target, source, reverse, bonus in tries:
                if 0 <= source < target:
                    copy = grown(target, source, reverse)
                    if copy[1] + bonus > best_score and copy[0] + copy[1] > target:
                        best, best_score = copy, copy[1] + bonus
            if best is None:
                at += 1
            else:
                copies.append(best)
                done = at = best[0] + best[1]
    return np.array(copies, np.int64).reshape(-1, 4)


def make_copies(bases: Bytes, copies: Indices) -> None:
    for target, length, source, reverse in copies.tolist():
        if reverse:
            taken = 3 - bases[source + 1 - length : source + 1][::-1]
        else:  # one that overlaps its source repeats it
            taken = np.resize(bases[source : min(source + length, target)], length)
        bases[target : target + length] = taken
