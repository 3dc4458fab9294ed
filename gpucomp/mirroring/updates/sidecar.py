"""Where the parts of a sidecar lie, and reading them.

| front | levels | header lengths | header words | header blocks | sizes | earlier | later |
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from gpucomp.archive.crc import CRC_BYTES, has_crc, with_crc
from gpucomp.arrays import Indices, Symbols, ceil_div
from gpucomp.codes import reed_solomon
from gpucomp.device import Backend
from gpucomp.errors import DataError
from gpucomp.mirroring.updates.records import MOST_RECORDS, Hashes
from gpucomp.sequence import side_stream
from gpucomp.sequence.side_stream import decode_numbers, encode_numbers
from gpucomp.transport.source import Source
from gpucomp.wire import Cursor, varints

VERSION = 1
FAN_OUT = 4
WORD_BYTES = 4
MOST_HEADER_WORDS = 1 << 22
HEADERS, SIZES, EARLIER, LATER = range(4)
"""The parts that are cut into blocks of records."""

_MAGIC = b"\x89GPS"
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


@dataclass(frozen=True)
class SidecarShape:
    """All that follows from the number of records."""

    records: int

    @property
    def block(self) -> int:
        """Records in each."""
        return max(isqrt(self.records), 64)

    @property
    def blocks(self) -> list[range]:
        starts = range(0, self.records, self.block)
        return [range(start, min(start + self.block, self.records)) for start in starts]

    @property
    def hash_bytes(self) -> int:
        return 4 if self.records <= _FEW_RECORDS else 6

    @property
    def mask(self) -> np.uint64:
        return np.uint64((1 << 8 * self.hash_bytes) - 1)

    @property
    def spans(self) -> list[int]:
        """The records in a node of each level, from the top."""
        spans = [1]
        while self.records // spans[0] > _MOST_AT_TOP:
            spans.insert(0, spans[0] * FAN_OUT)
        return spans

    def is_sent(self, span: int) -> NDArray[np.bool_]:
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


@dataclass(frozen=True)
class Front:
    shape: SidecarShape
    pull_floor: int
    """About what any pull of the archive reads."""
    word_syndromes: int
    block_sizes: Indices
    """A row for each of the parts that are cut into blocks."""

    def to_bytes(self) -> bytes:
        numbers = varints(VERSION, self.shape.records, self.pull_floor, self.word_syndromes)
        return with_crc(_MAGIC + numbers + packed_numbers(self.block_sizes.ravel()))

    @classmethod
    def of(cls, data: bytes) -> "Front":
        cursor = Cursor(data[:-CRC_BYTES], "sidecar")
        if not has_crc(data) or cursor.take(4) != _MAGIC:
            raise damaged("its front fails its checksum")
        if cursor.varint() != VERSION:
            raise damaged("its version is unknown")
        shape = SidecarShape(cursor.varint(MOST_RECORDS))
        floor, words = cursor.varint(), cursor.varint(MOST_HEADER_WORDS)
        sizes = numbers_in(data[cursor.offset : -CRC_BYTES], 4 * len(shape.blocks))
        return cls(shape, floor, words, sizes.reshape(4, -1))


def hint_for(front: Front) -> bytes:
    """For the index: enough to read the front and the top level in one request."""
    return varints(VERSION, len(front.to_bytes()), front.shape.records)


class Sidecar:
    """It is not checked past its front: what is restored must match the index's digest."""

    LENGTH_BYTES = 3

    def __init__(self, source: Source, hint: bytes) -> None:
        cursor = Cursor(hint, "hint")
        cursor.varint(VERSION)
        length, shape = cursor.varint(_LONGEST_FRONT), SidecarShape(cursor.varint(MOST_RECORDS))
        sizes = [int(shape.is_sent(span).sum()) * shape.hash_bytes for span in shape.spans]
        self._source, self.shape = source, shape
        start = source.read(0, length + sizes[0])
        self.front, self.top = Front.of(start[:length]), start[length:]
        sizes += shape.records * self.LENGTH_BYTES, self.front.word_syndromes * WORD_BYTES
        *self.levels, self.lengths, self.words, self._blocks = accumulate(sizes, initial=length)
        """Where each of these starts."""
        if self.front.shape != shape or source.size != self._edges[-1]:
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

    def block(self, part: int, number: int) -> range:
        at = part * len(self.front.block_sizes[part]) + number
        return range(self._edges[at], self._edges[at + 1])

    @cached_property
    def _edges(self) -> list[int]:
        return list(accumulate(self.front.block_sizes.ravel().tolist(), initial=self._blocks))
