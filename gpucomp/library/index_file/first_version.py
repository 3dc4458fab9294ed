"""Reading an index of version 1: | header | names | sketches | times |."""

import struct
import zlib
from collections.abc import Iterable
from itertools import repeat

import numpy as np

from gpucomp import limits
from gpucomp.library.index import DIGEST_BYTES, SEED_BYTES, Entry, Piece
from gpucomp.library.index_file import sections
from gpucomp.library.index_file.sections import CRC_BYTES, HEADER_BYTES, IndexFile
from gpucomp.sequence.streams import decode_numbers

_FIELDS = struct.Struct("<IIQI16s")
_TIMES = struct.Struct("<qq")


class FirstIndex:
    """Its state is the names and then the times. Ledgers of that day hold only the names."""

    def __init__(self, file: IndexFile, state: bytes) -> None:
        self._file = file
        files, names_length, sketches_length, self._crc, digest = _FIELDS.unpack(file.fields)
        lengths = names_length, sketches_length, _TIMES.size * files + CRC_BYTES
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

    def sketches(self, numbers: Iterable[int]) -> dict[int, bytes]:
        """Only all of them together have a checksum."""
        wanted = list(numbers)
        spans = [self._spans[number] for number in wanted]
        if sum(map(len, spans)) < len(self._all_sketches) / 2:
            return dict(zip(wanted, self._file.read(spans, with_header=True), strict=True))
        (data,) = self._file.read([self._all_sketches])
        if zlib.crc32(data) != self._crc:
            raise self._file.damaged("its seeds fail their checksum")
        sketches = sections.cut(data, map(len, self._spans))
        return {number: sketches[number] for number in wanted}

    def starters(self, numbers: Iterable[int]) -> dict[int, bytes]:
        return {}

    def pieces(self, numbers: Iterable[int]) -> dict[bytes, Piece]:
        return {}

    def whole_entries(self) -> list[Entry]:
        sketches = self.sketches(range(len(self.entries))).values()
        (section,) = self._file.read([self._times])
        with self._file.parsing("times"):
            times = _TIMES.iter_unpack(sections.checked(section))
        return [
            Entry(*entry[:5], sketch, modified, changed, is_genome=entry.is_genome)
            for entry, sketch, (modified, changed) in zip(
                self.entries, sketches, times, strict=True
            )
        ]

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
        self._spans = sections.spans_from(self._all_sketches.start, (counts * SEED_BYTES).tolist())
        modified: Iterable[int | None] = repeat(None)
        if len(times) == len(self._times) and sections.with_crc(times[:-CRC_BYTES]) == times:
            modified = np.frombuffer(times[:-CRC_BYTES], "<i8")[::2].tolist()
        self.entries = list(
            map(
                Entry,
                sections.split_paths(paths, files),
                kinds.astype(bool).tolist(),
                sizes.tolist(),
                stored.tolist(),
                sections.cut(names[digests_start:], repeat(DIGEST_BYTES, files)),
                repeat(b""),
                modified,
                repeat(None),
                repeat(b""),
                (counts > 0).tolist(),
            )
        )
