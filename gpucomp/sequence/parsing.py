"""From the bytes of a file to its bases and its side stream."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucomp import limits
from gpucomp.arrays import BASES_PER_WORD, Indices, Words
from gpucomp.device import Backend
from gpucomp.errors import UsageError
from gpucomp.sequence import opening, side_stream
from gpucomp.sequence.framing import Frames
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.side_stream import SideStream
from gpucomp.sequence.streams import Streams, decode_numbers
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

    def before(self, positions: Indices) -> Indices:
        """The number of bases before each of these positions."""
        return bases_before(positions, self.gap_starts, self.gap_lengths)


def bases_before(positions: Indices, gap_starts: Indices, gap_lengths: Indices) -> Indices:
    if not len(gap_starts):
        return positions
    gap = gap_starts.searchsorted(positions, "right")
    ends = np.append(0, gap_starts + gap_lengths)[gap]
    bases: Indices = np.maximum(positions, ends) - np.append(0, np.cumsum(gap_lengths))[gap]
    return bases


def gaps_of(run_skips: Indices, run_lengths: Indices) -> tuple[Indices, Indices]:
    """The starts and lengths of the gaps: runs of symbols, joined where no base parts them."""
    if not len(run_skips):
        return run_skips, run_lengths
    opens_gap = run_skips > 0
    opens_gap[0] = True
    starts = np.cumsum(run_skips + run_lengths) - run_lengths
    return starts[opens_gap], np.add.reduceat(run_lengths, np.flatnonzero(opens_gap))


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
    _check_count(count := int(counts.sum()))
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


def _check_count(count: int) -> None:
    if count > limits.MAX_BASES:
        raise UsageError(
            f"the sequence is longer than the limit of {limits.MAX_BASES:,} bases; "
            "split it into several files"
        )


def scan(
    chunks: Iterable[bytes], backend: Backend, runs_only: bool = False
) -> tuple[Bases, SideStream]:
    """As `parse`, with the side stream not yet packed."""
    odd_byte = bytearray()
    encoding, preamble, text = _opened(chunks, odd_byte)
    bases, streams = _scan_text(text, backend, backend.threads, runs_only)
    return bases, SideStream(encoding, bases.records, streams, preamble, bytes(odd_byte))


class Parsed(NamedTuple):
    """A frame. Its side stream describes text, whatever the file's encoding."""

    bases: Bases
    side: SideStream
    size: int
    is_last: bool


class FramedText:
    """A file, parsed a frame at a time. `odd_byte` is known after the last."""

    def __init__(self, chunks: Iterable[bytes], backend: Backend) -> None:
        self._backend = backend
        self.odd_byte = bytearray()
        self.encoding, self._preamble, self._text = _opened(chunks, self.odd_byte)

    def __iter__(self) -> Iterator[Parsed]:
        frames, preamble, count = Frames(self._text), self._preamble, 0
        while not frames.is_done:
            # The caller has a better use for a second thread: coding the frame before.
            bases, streams = _scan_text(frames.next(), self._backend, threads=1)
            _check_count(count := count + bases.count)
            side = SideStream(opening.Encoding.BYTES, bases.records, streams, preamble, b"")
            yield Parsed(bases, side, len(preamble) + frames.size, frames.is_done)
            preamble = b""


def _opened(
    chunks: Iterable[bytes], odd_byte: bytearray
) -> tuple[opening.Encoding, bytes, Iterator[bytes]]:
    """The encoding, the preamble and the rest of the text."""
    encoding, chunks = opening.detect_encoding(chunks)
    return encoding, *opening.split_preamble(opening.to_text(chunks, encoding, odd_byte))


def _scan_text(
    text: Iterable[bytes], backend: Backend, threads: int, runs_only: bool = False
) -> tuple[Bases, Streams]:
    scanner = text_kernels(backend).scanner(runs_only)
    for count in overlapped(scanner.feed, text, threads):
        _check_count(count)
    words, count, positions, records, streams = scanner.finish()
    gaps = gaps_of(decode_numbers(streams.run_skips), decode_numbers(streams.run_lengths))
    return Bases(words, count, positions, *gaps, records), streams
