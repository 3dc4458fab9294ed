"""Where the parts of a sidecar lie, and reading them.

| front | levels | header lengths | header words | header blocks | sizes | earlier | later |
"""

from collections.abc import Sequence
from itertools import accumulate
from math import isqrt

import numpy as np

from gpucomp.archive.crc import CRC_BYTES, has_crc, with_crc
from gpucomp.arrays import Flags, Indices, Symbols, ceil_div
from gpucomp.codes import reed_solomon
from gpucomp.device import Backend
from gpucomp.errors import DataError
from gpucomp.mirroring.updates.records import MOST_RECORDS, Hashes
from gpucomp.sequence import side_stream
from gpucomp.sequence.side_stream import decode_numbers, encode_numbers
from gpucomp.transport.source import Source
from gpucomp.wire import Cursor, varints

FAN_OUT = 4
LENGTH_BYTES, WORD_BYTES = 3, 4
MOST_HEADER_WORDS = 1 << 22
HEADERS, SIZES, DELTAS = 0, 1, slice(2, 4)
"""The parts that are cut into blocks of records. The deltas are two: earlier and later."""

_VERSION = 1
_START = b"\x89GPS" + varints(_VERSION)
_MOST_AT_TOP = 128
_FEW_RECORDS = 1 << 13  # among so few, a hash of 32 bits seldom matches falsely
_LONGEST_FRONT = 1 << 17


def damaged(cause: str) -> DataError:
    return DataError(f"the sidecar is damaged: {cause}")


def numbers_in(data: bytes, count: int) -> Indices:
    """Exactly so many, from a stream that may be compressed."""
    try:
        numbers = decode_numbers(side_stream.decode_part(Cursor(data, "sizes"), 6 * count))
    except ValueError as error:
        raise damaged(f"it {error}") from None
    if len(numbers) != count:
        raise damaged("a list of sizes has the wrong length")
    return numbers


def packed_numbers(numbers: Indices) -> bytes:
    return side_stream.encode_part(encode_numbers(numbers), side_stream.FAST_LEVEL)


class SidecarShape:
    """All that follows from the number of records."""

    def __init__(self, records: int) -> None:
        self.records, self.block = records, max(isqrt(records), 64)
        self.blocks = [range(records)[at : at + self.block] for at in range(0, records, self.block)]
        self.hash_bytes = 4 if records <= _FEW_RECORDS else 6
        self.mask = np.uint64((1 << 8 * self.hash_bytes) - 1)
        self.spans = [1]
        """The records in a node of each level, from the top."""
        while records // self.spans[0] > _MOST_AT_TOP:
            self.spans.insert(0, self.spans[0] * FAN_OUT)

    def is_sent(self, span: int) -> Flags:
        """For each node of a level. A first child follows from its parent and the others."""
        is_sent = np.ones(self.records // span, np.bool_)
        if span != self.spans[0]:
            is_sent[: len(is_sent) // FAN_OUT * FAN_OUT : FAN_OUT] = False
        return is_sent


def syndromes(values: Hashes, size: int, count: int, backend: Backend) -> bytes:
    """The first `count`, of values of `size` bytes each. The first e make up for any e lost."""
    lanes = [reed_solomon.parity(each, count, bits, backend) for each, bits in _lanes(values, size)]
    return _joined(lanes, size).astype("<u8").view(np.uint8).reshape(-1, 8)[:, :size].tobytes()


def completed(values: Hashes, lost: Indices, prefix: bytes, size: int, backend: Backend) -> Hashes:
    """The values with those that were lost, from as many of their syndromes."""
    if not len(lost):
        return values
    octets = np.zeros((len(lost), 8), np.uint8)
    octets[:, :size] = np.frombuffer(prefix, np.uint8).reshape(-1, size)
    pairs = zip(_lanes(values, size), _lanes(octets.view("<u8").ravel(), size), strict=True)
    lanes = []
    for (guess, bits), (parity, _) in pairs:
        lane = reed_solomon.correct(guess, lost, parity, bits, backend)
        assert lane is not None  # with no syndrome to spare, nothing is checked
        lanes.append(lane)
    return _joined(lanes, size)


def _lanes(values: Hashes, size: int) -> list[tuple[Symbols, int]]:
    """A field has at most 32 bits, so a longer value is cut in two."""
    count = ceil_div(size, 4)
    bits = 8 * size // count
    return [((values >> n * bits & (1 << bits) - 1).astype(np.uint32), bits) for n in range(count)]


def _joined(lanes: Sequence[Symbols], size: int) -> Hashes:
    values = np.zeros(len(lanes[0]), np.uint64)
    for number, lane in enumerate(lanes):
        values |= lane.astype(np.uint64) << number * 8 * size // len(lanes)
    return values


def front_and_hint(
    records: int, pull_floor: int, word_syndromes: int, block_sizes: Indices
) -> tuple[bytes, bytes]:
    """The hint is for the index: enough to read the front and the top level in one request."""
    numbers = varints(records, pull_floor, word_syndromes) + packed_numbers(block_sizes.ravel())
    front = with_crc(_START + numbers)
    return front, varints(_VERSION, len(front), records)


class Sidecar:
    """It is not checked past its front: what is restored must match the index's digest."""

    def __init__(self, source: Source, hint: bytes) -> None:
        cursor = Cursor(hint, "hint")
        _, length, records = map(cursor.varint, (_VERSION, _LONGEST_FRONT, MOST_RECORDS))
        self._source = source
        self.shape = shape = SidecarShape(records)
        sizes = [int(shape.is_sent(span).sum()) * shape.hash_bytes for span in shape.spans]
        start = source.read(0, length + sizes[0])
        front, self.top = start[:length], start[length:]

        cursor = Cursor(front, "sidecar")
        if not has_crc(front) or cursor.take(len(_START)) != _START or cursor.varint() != records:
            raise damaged("its front is not the one that the index lists")
        self.pull_floor = cursor.varint()
        """About what any pull of the archive reads."""
        self.word_syndromes = cursor.varint(MOST_HEADER_WORDS)
        block_sizes = numbers_in(front[cursor.offset : -CRC_BYTES], 4 * len(shape.blocks))

        sizes += records * LENGTH_BYTES, self.word_syndromes * WORD_BYTES
        *self.levels, self.lengths, self.words, rest = accumulate(sizes, initial=length)
        """Where each of these starts."""
        self.block_sizes = block_sizes.reshape(4, -1)
        """A row for each of the parts that are cut into blocks."""
        self.block_starts = (rest + np.cumsum(block_sizes) - block_sizes).reshape(4, -1)
        if source.size != rest + block_sizes.sum():
            raise damaged("it has the wrong size")

    def read(self, ranges: Sequence[range]) -> list[bytes]:
        parts = self._source.read_ranges(ranges) if any(ranges) else [b""] * len(ranges)
        if list(map(len, parts)) != list(map(len, ranges)):
            raise damaged("it is cut short")
        return parts

    def cost_of(self, starts: Indices, sizes: Indices) -> int:
        """The bytes that these ranges take on the link. Near ones are read with their gap."""
        link, order = self._source.link, np.argsort(starts)
        gaps = starts[order][1:] - (starts + sizes)[order][:-1]
        overhead = link.part_bytes if link.takes_many_ranges else link.request_bytes
        return int(sizes.sum() + np.minimum(gaps, overhead).sum())

    def blocks_with(self, records: Indices, part: int) -> dict[int, range]:
        """Where a part's blocks lie that hold these records, by their numbers."""
        numbers = np.unique(records // self.shape.block).tolist()
        starts = self.block_starts[part].tolist()
        return {n: range(starts[n], starts[n] + self.block_sizes[part, n]) for n in numbers}
