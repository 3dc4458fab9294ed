"""The names and lengths of a file's records, from its line table alone."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Indices
from gpucomp.errors import UsageError
from gpucomp.limits import MAX_RECORDS
from gpucomp.sequence import opening
from gpucomp.sequence.layout import line_table
from gpucomp.sequence.streams import Streams


class Span(NamedTuple):
    """A record, among the positions of its file."""

    header: bytes
    """Without its ">". Sequence before any header has an empty one."""
    start: int
    length: int

    @property
    def name(self) -> bytes:
        return b"".join(self.header.split(None, 1)[:1])


def records_of(frames: Iterable[Streams]) -> Iterator[Span]:
    header, start, done, count = None, 0, 0, 0
    for streams in frames:
        headers, starts, positions = headers_of(streams, MAX_RECORDS - count)
        count += len(headers)
        for following, stop in zip(headers, (starts + done).tolist(), strict=True):
            if header is not None or stop:
                yield Span(header or b"", start, stop - start)
            header, start = following, stop
        done += positions
    if header is not None or done:
        yield Span(header or b"", start, done - start)


def headers_of(streams: Streams, most: int = MAX_RECORDS) -> tuple[list[bytes], Indices, int]:
    """One frame's headers, the positions before each, and all its positions."""
    widths, repeats, sizes, positions = line_table(streams)
    notes = [note for note in opening.NOTE.finditer(streams.filler) if note[0].startswith(b">")]
    rows = np.cumsum(sizes).searchsorted([note.start() for note in notes], "right")
    if repeats[rows].sum(dtype=np.float64) > most:
        raise UsageError(f"the archive has more than the limit of {MAX_RECORDS:,} records to list")
    # A row that repeats has its headers once for each of its lines.
    which = np.repeat(np.arange(len(notes)), repeats[rows])
    lines = np.arange(len(which)) - (np.cumsum(repeats[rows]) - repeats[rows])[which]
    rows = rows[which]
    starts = (np.cumsum(widths * repeats) - widths * repeats)[rows] + (lines + 1) * widths[rows]
    order = np.lexsort((lines, rows))
    return [notes[index][0][1:] for index in which[order].tolist()], starts[order], positions
