"""UCSC's 2bit format, versions 0 and 1, in either byte order."""

import struct
from collections.abc import Iterator

import numpy as np

from gpucomp.arrays import Bytes, Indices, ceil_div
from gpucomp.errors import UnreadableError
from gpucomp.files.compression import CHUNK_BYTES

_LITTLE_ENDIAN = b"\x43\x27\x41\x1a"
_SMALLEST_RECORD = 21  # an entry in the index, and four numbers


class _Fields:
    """Reads numbers, after checking that the file has as many as it claims."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._order = "<" if data.startswith(_LITTLE_ENDIAN) else ">"
        self.at = len(_LITTLE_ENDIAN)

    def skip(self, size: int) -> int:
        if self.at + size > len(self._data):
            raise UnreadableError("its 2bit data is truncated; copy the file again")
        self.at += size
        return self.at - size

    def number(self, code: str = "I") -> int:
        form = self._order + code
        return int(struct.unpack_from(form, self._data, self.skip(struct.calcsize(form)))[0])

    def numbers(self, count: int) -> Indices:
        at = self.skip(4 * count)
        return np.frombuffer(self._data, self._order + "u4", count, at).astype(np.int64)


def as_fasta(data: bytes) -> Iterator[bytes]:
    """The records without their names and case, which no reference needs."""
    fields = _Fields(data)
    version, count, _reserved = fields.number(), fields.number(), fields.number()
    if version > 1:
        raise UnreadableError(f"it is 2bit version {version}, and only 0 and 1 are known")
    index = fields.skip(count * _SMALLEST_RECORD)
    unclaimed = len(data)
    for _ in range(count):
        fields.at = index
        fields.skip(fields.number("B"))
        offset = fields.number("Q" if version else "I")
        index, fields.at = fields.at, offset
        length, blocks = fields.number(), fields.number()
        starts, sizes = fields.numbers(blocks), fields.numbers(blocks)
        fields.skip(8 * fields.number() + 4)  # the mask blocks, and a reserved word
        size = ceil_div(length, 4)
        packed = np.frombuffer(data, np.uint8, size, fields.skip(size))
        unclaimed -= fields.at - offset
        if unclaimed < 0:  # else a small file could stand for any number of bases
            raise UnreadableError("its 2bit data is damaged: its records overlap")
        if (starts + sizes > length).any():
            raise UnreadableError("its 2bit data is damaged: a block of N is outside its record")
        yield b">\n"
        yield from _letters(packed, length, starts, sizes)
        yield b"\n"


_SPELLINGS = np.frombuffer(b"TCAG", np.uint8)[np.arange(256)[:, None] >> np.arange(6, -1, -2) & 3]


def _letters(packed: Bytes, length: int, starts: Indices, sizes: Indices) -> Iterator[bytes]:
    order = np.argsort(starts)
    starts, ends = starts[order], np.maximum.accumulate((starts + sizes)[order])
    starts[1:] = np.maximum(starts[1:], ends[:-1])  # blocks may overlap
    for at in range(0, length, CHUNK_BYTES):
        stop = min(at + CHUNK_BYTES, length)
        letters = _SPELLINGS.take(packed[at // 4 : ceil_div(stop, 4)], axis=0).reshape(-1)
        within = slice(np.searchsorted(ends, at, "right"), np.searchsorted(starts, stop))
        for start, end in zip(starts[within].tolist(), ends[within].tolist(), strict=True):
            letters[max(start - at, 0) : end - at] = ord("N")
        yield letters[: stop - at].tobytes()
