"""Exact minimum-weight syndrome decoding of any binary linear code, on Wolf's trellis.

A state at position i is the syndrome of the bits before i. Only checks that have begun and not yet
ended need a bit in it, so the checks are first rewritten to span as little as they can. That leaves
at most 2^min(r, n − r + 1) states for a code of length n and rank r.
"""

from dataclasses import dataclass

import numpy as np

from gpucomp.arrays import Bytes, ceil_div
from gpucomp.codes.binary import bits_of, integers_of, words_of
from gpucomp.codes.inner.kernels import (
    MAX_BLOCK,
    MAX_STATE_BITS,
    DecodingProblem,
    Transform,
    Trellis,
    get_rows,
    inner_kernels,
    tiled,
)
from gpucomp.device import Backend
from gpucomp.errors import UsageError


@dataclass
class _Check:
    positions: int
    rows: int
    """The rows of the parity-check matrix whose sum this check is."""

    @property
    def first(self) -> int:
        return (self.positions & -self.positions).bit_length() - 1

    @property
    def last(self) -> int:
        return self.positions.bit_length() - 1

    def add(self, other: "_Check") -> None:
        self.positions ^= other.positions
        self.rows ^= other.rows


def build(parity_check: Bytes) -> Trellis:
    """The trellis of an r × n matrix of zeros and ones. Its rows need not be independent."""
    rows, length = parity_check.shape
    if not 1 <= length <= MAX_BLOCK or rows > MAX_BLOCK:
        raise UsageError(
            f"the parity-check matrix has {rows:,} rows and {length:,} columns; "
            f"it may have up to {MAX_BLOCK:,} of each, and needs a column"
        )
    starting = _shortest_checks(integers_of(parity_check))
    slots: dict[int, _Check] = {}
    flips, closes, targets = [0] * length, [0] * length, [0] * length
    state_bits = 0
    for i in range(length):
        if i in starting:
            slots[min(set(range(len(slots) + 1)) - slots.keys())] = starting[i]
        state_bits = max(state_bits, len(slots))
        for slot, check in list(slots.items()):
            flips[i] |= (check.positions >> i & 1) << slot
            if check.last == i:
                closes[i], targets[i] = 1 << slot, slots.pop(slot).rows
    if state_bits > MAX_STATE_BITS:
        raise UsageError(
            f"this code's trellis has 2^{state_bits} states, and the limit is 2^{MAX_STATE_BITS}. "
            "Use a shorter code, or one with fewer checks."
        )
    return Trellis(
        state_bits,
        np.array(flips, np.uint32),
        np.array(closes, np.uint32),
        words_of(targets, ceil_div(max(rows, length), 32)),
    )


def lightest(trellis: Trellis, syndromes: Bytes, backend: Backend) -> Bytes:
    """For each row s of zeros and ones, the lightest v with H·v = s.

    Of several, it is the least as an integer: the one with a zero at the last position where they
    differ. Dependent rows of H are not looked at, so an s that no vector has goes unnoticed.
    """
    length, planes = trellis.targets.shape
    # Under the identity, the difference that a decoder leaves is the vector that it found.
    identity = words_of([1 << position for position in range(length)], planes)
    problem = DecodingProblem(trellis, Transform(identity, identity), known=0, radius=length)
    tiles, everything = tiled(words_of(integers_of(syndromes), planes)), np.arange(len(syndromes))
    inner_kernels(backend).decode(problem, tiles, everything)
    return bits_of(get_rows(tiles, everything), length)


def _shortest_checks(rows: list[int]) -> dict[int, _Check]:
    """A basis in which no two checks begin together or end together, by first position."""
    starting: dict[int, _Check] = {}
    for index, positions in enumerate(rows):
        check = _Check(positions, 1 << index)
        while check.first in starting:
            check.add(starting[check.first])
        if check.positions:
            starting[check.first] = check
    # Adding a check that begins later leaves the beginning alone.
    ending: dict[int, _Check] = {}
    for first in sorted(starting, reverse=True):
        check = starting[first]
        while check.last in ending:
            check.add(ending[check.last])
        ending[check.last] = check
    return starting
