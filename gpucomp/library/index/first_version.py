"""Reading an index of version 1: | header | names | sketches | times |."""

import struct
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import accumulate

import numpy as np

from gpucomp import limits
from gpucomp.archive.crc import CRC_BYTES, crc32
from gpucomp.arrays import Indices
from gpucomp.library.index import sections
from gpucomp.library.index.entries import DIGEST_BYTES, SEED_BYTES, Entry, PackPiece
from gpucomp.library.index.names import ARCHIVE, GENOME, Names
from gpucomp.library.index.sections import HEADER_BYTES, IndexFile
from gpucomp.sequence.side_stream import decode_numbers

_FIELDS = struct.Struct("<IIQI16s")
_TIMES_BYTES = 16


class FirstIndex:
    """Its state is the names and then the times. Ledgers of that day hold only the names."""

    def __init__(self, file: IndexFile, state: bytes) -> None:
        self._file = file
        files, names_length, sketches_length, self._crc, digest = _FIELDS.unpack(file.fields)
        lengths = names_length, sketches_length, _TIMES_BYTES * files + CRC_BYTES
        if files > limits.MAX_INDEX_FILES or max(lengths) > limits.MAX_INDEX_BYTES:
            raise file.too_large()
        if file.size != HEADER_BYTES + sum(lengths):
            raise file.damaged("its length disagrees with its header")
        names_span, self._all_sketches, self._times = sections.spans_from(HEADER_BYTES, lengths)
        if sections.digest_of(state[:names_length]) != digest:
            state = b"".join(file.read([names_span, self._times]))
            if sections.digest_of(state[:names_length]) != digest:
                raise file.damaged("its names fail their digest")
        self.state = state
        with file.parsing("names"):
            self._parse(state[:names_length], files, state[names_length:])

    @cached_property
    def entries(self) -> list[Entry]:
        entries = self._names.entries()
        return entries if self._has_times else [each._replace(modified=None) for each in entries]

    def sketches(self, numbers: Iterable[int]) -> dict[int, bytes]:
        """Only all of them together have a checksum."""
        wanted = list(numbers)
        starts = list(accumulate(self._lengths, initial=self._all_sketches.start))
        spans = [range(starts[number], starts[number + 1]) for number in wanted]
        if sum(map(len, spans)) < len(self._all_sketches) / 2:
            return dict(zip(wanted, self._file.read(spans, with_header=True), strict=True))
        sketches = self._every_sketch()
        return {number: sketches[number] for number in wanted}

    def starters(self, numbers: Iterable[int]) -> dict[int, bytes]:
        return {}

    def pieces(self, numbers: Iterable[int]) -> dict[bytes, PackPiece]:
        return {}

    def whole_entries(self) -> list[Entry]:
        (section,) = self._file.read([self._times])
        with self._file.parsing("times"):
            modified, changed = _times_in(section)
        self._names.rows[:, -1] = modified
        return self._names.entries(self._every_sketch(), changed.tolist())

    def _every_sketch(self) -> list[bytes]:
        (data,) = self._file.read([self._all_sketches])
        if crc32(data) != self._crc:
            raise self._file.damaged("its seeds fail their checksum")
        return sections.cut(data, self._lengths)

    def _parse(self, names: bytes, files: int, times: bytes) -> None:
        longest = min(files * (limits.MAX_PATH_BYTES + 1), limits.MAX_INDEX_BYTES), files * 4 * 6
        digests_start = max(len(names) - files * DIGEST_BYTES, 0)
        paths = numbers = b""
        if names:
            paths, numbers = sections.split_streams(names[:digests_start], longest)
        kinds, sizes, stored, counts = columns = decode_numbers(numbers).reshape(4, files)
        sections.require_within(columns, limits.MAX_FILE_BYTES)
        sections.require_within(kinds, 1)
        if counts.sum(dtype=np.float64) * SEED_BYTES != len(self._all_sketches):
            raise ValueError
        self._lengths: list[int] = (counts * SEED_BYTES).tolist()
        no_hints, modified = np.zeros((2, files), np.int64)
        self._has_times = False
        with suppress(ValueError):
            modified[:], self._has_times = _times_in(times)[0], True
        if len(digests := sections.cut_evenly(names[digests_start:], DIGEST_BYTES)) != files:
            raise ValueError
        kinds = kinds * ARCHIVE | (counts > 0) * GENOME
        rows = np.column_stack([kinds, sizes, stored, no_hints, modified])
        self._names = Names(sections.split_paths(paths, files), rows, [b""] * files, digests)


def _times_in(section: bytes) -> Indices:
    """When each file's content last changed, and when its inode did."""
    return np.frombuffer(sections.checked(section), "<i8").reshape(-1, 2).T
