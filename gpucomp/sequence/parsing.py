"""From the bytes of a file to its bases and its side stream."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpucomp import limits
from gpucomp.arrays import BASES_PER_WORD, Indices, Words
from gpucomp.device import Backend
from gpucomp.errors import UsageError
from gpucomp.sequence import side_stream
from gpucomp.sequence.encoding import Text, peek, skip
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.layout import bases_before, gaps_of
from gpucomp.sequence.side_stream import SideStream, Streams, decode_numbers
from gpucomp.sequence.sniffing import PREAMBLE_WINDOW, preamble_size
from gpucomp.threads import overlapped


@dataclass(frozen=True)
class Bases:
    """The A, C, G and T (or U) of all records, end to end.

    A position is a base or another sequence symbol, such as N, an IUPAC code or "-". A gap is a
    maximal run of positions that are not bases, and is given in positions.
    """

    words: Words
    count: int
    positions: int
    gap_starts: Indices
    gap_lengths: Indices
    records: int
    """The headers, and one more if a position comes before the first of them."""

    def before(self, positions: Indices) -> Indices:
        """The number of bases before each of these positions."""
        return bases_before(positions, self.gap_starts, self.gap_lengths)


def parse(chunks: Iterable[bytes], backend: Backend) -> tuple[Bases, bytes]:
    """Split any bytes into bases and the side stream from which `Layout` restores the rest."""
    bases, side = scan(chunks, backend)
    return bases, side_stream.encode(side, side_stream.level_for(side, side.encoding, bases.count))


def parse_reference(chunks: Iterable[bytes], backend: Backend) -> Bases:
    """The bases that `parse` gives, without the cost of a side stream."""
    return scan(chunks, backend, runs_only=True)[0]


def joined(parts: Sequence[Bases], backend: Backend) -> Bases:
    """The bases of several files, as if their records were in one."""
    if len(parts) == 1:
        return parts[0]
    counts, words, positions = np.array([(p.count, len(p.words), p.positions) for p in parts]).T
    check_count(count := int(counts.sum()))
    packed = text_kernels(backend).copy_bases(
        np.concatenate([part.words for part in parts]),
        (np.cumsum(words) - words) * BASES_PER_WORD,
        np.cumsum(counts) - counts,
        counts.copy(),
        count,
    )
    offsets = np.cumsum(positions) - positions
    starts = np.concatenate([part.gap_starts + at for part, at in zip(parts, offsets, strict=True)])
    lengths = np.concatenate([part.gap_lengths for part in parts])
    gaps = gaps_of(starts - np.append(0, starts + lengths)[:-1], lengths)
    return Bases(packed, count, int(positions.sum()), *gaps, sum(part.records for part in parts))


def check_count(count: int) -> None:
    if count > limits.MAX_BASES:
        raise UsageError(
            f"the sequence is longer than the limit of {limits.MAX_BASES:,} bases; "
            "split it into several files"
        )


def scan(
    chunks: Iterable[bytes], backend: Backend, runs_only: bool = False
) -> tuple[Bases, SideStream]:
    """As `parse`, with the side stream not yet packed."""
    text = Text(chunks)
    preamble, body = split_preamble(text.chunks)
    bases, streams = scan_text(body, backend, backend.threads, runs_only)
    return bases, SideStream(streams, bases.records, text.encoding, preamble, text.odd_byte)


def split_preamble(text: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Any free text before the sequence, and the rest."""
    first, text = peek(text, 1)
    if first == b">":
        return b"", text
    start, text = peek(text, PREAMBLE_WINDOW)
    size = preamble_size(start)
    return start[:size], skip(text, size)


def scan_text(
    text: Iterable[bytes], backend: Backend, threads: int, runs_only: bool = False
) -> tuple[Bases, Streams]:
    scanner = text_kernels(backend).scanner(runs_only)
    for count in overlapped(scanner.feed, text, threads):
        check_count(count)
    words, count, positions, records, fields = scanner.finish()
    streams = Streams(*fields)
    gaps = gaps_of(decode_numbers(streams.run_skips), decode_numbers(streams.run_lengths))
    return Bases(words, count, positions, *gaps, records), streams
