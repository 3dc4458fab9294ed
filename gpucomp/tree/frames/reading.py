"""Restoring a complete archive, a frame at a time."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from gpucomp.archive.container import Archive, Header
from gpucomp.archive.scheme import ArchiveInfo, Original, Piece, Runtime, described, with_records
from gpucomp.arrays import Indices, Symbols, Words, ceil_div
from gpucomp.files.checkpoint import Checkpoint
from gpucomp.sequence import Layout, side_stream
from gpucomp.sequence.layout import line_table, original_of
from gpucomp.tree import codec, guide, together
from gpucomp.tree.frames import repeats
from gpucomp.tree.frames.table import (
    MASK_DIGEST_BYTES,
    WINDOW,
    Frame,
    Summary,
    Table,
    frame_digest,
    mask_digest,
)
from gpucomp.tree.kernels import level_lengths
from gpucomp.tree.parts import SYMBOL, require_same_input
from gpucomp.tree.planner import Shape
from gpucomp.tree.scheme import Genomes
from gpucomp.tree.search import SMALL_REFERENCE
from gpucomp.tree.seeds import SEED, Seeds, marks_of
from gpucomp.tree.strands import Strands

_TOGETHER_BASES = 1 << 29  # of frames that share their scans; a descent takes about a byte a base
_CHOOSING_FRAMES, _CHOOSING_SEEDS = 8, 512  # are enough to choose from a library
_TELLING_SEEDS = 32  # if the reference has none of this many, it is not worth a search
_SEEDS_PER_RECORD = 8  # with fewer, many records have no seed


def describe(header: Header) -> ArchiveInfo:
    summary = Summary.of(header)
    parity_size = summary.symbols * SYMBOL.itemsize
    return described(header, "tree")(
        side_size=header.side_length + header.table_length + header.parity_length - parity_size,
        parity_size=parity_size,
        needs_reference=False,
        bases=summary.bases,
        plan={"frames": summary.frames},
    )


def examine(archive: Archive) -> ArchiveInfo:
    table = Table(archive)

    def layouts() -> Iterator[Layout]:
        for number, frame in enumerate(table.frames):
            start, stop = frame.edges[2:4]
            runs = archive.read_parity(table.offsets[number] + start, stop - start)
            yield Layout(table.lines[number], frame.size, frame.bases, runs)

    return with_records(describe(archive.header), layouts())


def restore(
    archives: Sequence[Archive], references: Genomes, runtime: Runtime, metered: bool
) -> Original:
    archive, *top_ups = archives
    for top_up in top_ups:  # it can add nothing
        require_same_input(top_up, archive.header.digest, None, archive.name)
        top_up.verify()
    table = Table(archive)
    reference = None
    if metered and references.given:
        reference = references.best(
            partial(_marks, archive, table, _CHOOSING_FRAMES, _CHOOSING_SEEDS)
        )
    return _Framed(archive, table, reference, runtime, metered)


def marks(archive: Archive) -> Indices:
    table = Table(archive)
    return _marks(archive, table, len(table.frames), None)


def _marks(archive: Archive, table: Table, frames: int, seeds: int | None) -> Indices:
    """From so many frames, evenly spread, and so many seeds in all."""
    numbers = range(0, len(table.frames), ceil_div(len(table.frames), max(frames, 1)) or 1)
    found = [
        _read_seeds(archive, table, number, seeds and seeds // len(numbers)) for number in numbers
    ]
    return marks_of(np.concatenate([np.empty(0, SEED), *found]))


def _read_seeds(archive: Archive, table: Table, number: int, most: int | None) -> Seeds:
    count = table.frames[number].seeds
    length = min(count, most or count) * SEED.itemsize
    return np.frombuffer(archive.read_parity(table.offsets[number], length), SEED)


class _Parts(NamedTuple):
    """What restores a frame, not yet checked."""

    number: int
    mask: bytes
    runs: bytes
    copies: bytes
    words: Words
    """Its literals, or all its bases if there are no copies."""


class _Opened:
    """A frame whose layout has been read, and the `Supply` of its parity."""

    metered = True

    def __init__(
        self, archive: Archive, table: Table, number: int, first: int, whole: bool
    ) -> None:
        """Reads from part `first` to the end, or else to the end of level 0."""
        self._archive, self._number = archive, number
        self.frame = table.frames[number]
        self.counts = level_lengths(self.frame.symbols)
        edges = self.frame.edges
        self._parity_offset = table.offsets[number] + edges[4]
        stop = edges[5] if whole else edges[4] + self.counts[0] * SYMBOL.itemsize
        self.data = archive.read_parity(table.offsets[number] + edges[first], stop - edges[first])
        edges = [max(edge - edges[first], 0) for edge in edges]
        self._parts = [self.data[edges[part] : edges[part + 1]] for part in (1, 2, 3)]
        self._start = 0
        self._held = memoryview(self.data)[edges[4] :]

    def prefix(self, level: int, count: int) -> Symbols:
        """Asking for more of the same level reads only what is new."""
        start = sum(self.counts[:level]) * SYMBOL.itemsize
        held = self._held[start - self._start :]
        if (missing := count * SYMBOL.itemsize - len(held)) > 0:
            more = self._archive.read_parity(self._parity_offset + start + len(held), missing)
            held = memoryview(bytes(held) + more)
        self._start, self._held = start, held
        return np.frombuffer(held, SYMBOL, count)

    def with_words(self, words: Words) -> _Parts:
        mask, runs, copies = self._parts
        return _Parts(self._number, mask, runs, copies, words)


class _Framed(Original):
    def __init__(
        self,
        archive: Archive,
        table: Table,
        reference: Strands | None,
        runtime: Runtime,
        metered: bool,
    ) -> None:
        super().__init__(archive, self._text, runtime)
        self._table = table
        self._reference = reference
        self._metered = metered
        self._is_masked = True
        self._checkpoint: Checkpoint | None = None
        self._only_piece: list[Piece] = []
        self.streams = len(table.frames) > 1

    def in_upper_case(self) -> Original:
        self._is_masked = False
        self._checked = True  # the whole file's digest is of other bytes, so the frames' must do
        return self

    def pieces(
        self, wanted: Callable[[range], bool] | None = None, masked: bool = True
    ) -> Iterator[Piece]:
        table = self._table
        spans, done = [], 0
        for frame, lines in zip(table.frames, table.lines, strict=True):
            if wanted is not None:
                positions = line_table(side_stream.decode(lines, frame.size).streams)[-1]
                spans.append(range(done, done := done + positions))
        shown = {n for n in range(len(table.frames)) if wanted is None or wanted(spans[n])}
        needed = set(shown)
        for number in reversed(range(len(table.frames))):
            needed.update(table.sources(number) if number in needed else ())
        sources = {source for number in needed for source in table.sources(number)}

        kept: dict[int, Words] = {}
        start = 0
        for parts in self._decoded(sorted(needed), shown if masked else set()):
            number, frame = parts.number, table.frames[parts.number]
            words = self._checked_bases(parts, kept)
            kept = {n: earlier for n, earlier in kept.items() if n > number - WINDOW}
            if number in sources:
                kept[number] = words
            if number in shown:
                mask = parts.mask[:-MASK_DIGEST_BYTES]
                layout = Layout(table.lines[number], frame.size, frame.bases, parts.runs, mask)
                self._show_progress(number)
                yield Piece(spans[number].start if spans else start, layout, words)
                start += layout.positions

    @contextmanager
    def resumable(self, output: str) -> Iterator[None]:
        if not self.streams:
            yield
            return
        sizes = [4 * f.words + f.runs_length + f.mask_length for f in self._table.frames]
        with Checkpoint(output, self._archive.header.digest, sizes) as self._checkpoint:
            yield

    def _text(self) -> Iterator[bytes]:
        pieces: Iterable[Piece] = self.pieces(masked=self._is_masked)
        if not self.streams:  # it may be checked first, and written after
            pieces = self._only_piece = self._only_piece or list(pieces)
        backend, summary = self._runtime.backend, self._table.summary
        text = chain.from_iterable(layout.restore(words, backend) for _, layout, words in pieces)
        return original_of(text, summary.encoding, summary.odd_byte, self._archive.header.size)

    def _show_progress(self, number: int) -> None:
        archive, table = self._archive, self._table
        if self.streams:
            start = archive.end - archive.header.parity_length + table.offsets[number]
            saved = start + table.frames[number].edges[-1] - archive.source.bytes_read
            self._stage = f"frame {number + 1:,} of {len(table.frames):,}"
            self._stage += f", {max(saved, 0):,} bytes saved" if self._metered else ""
            self._runtime.progress(self._stage, start / archive.end)

    def _checked_bases(self, parts: _Parts, kept: dict[int, Words]) -> Words:
        table, (number, mask, runs, copies, words) = self._table, parts
        frame = table.frames[number]
        if copies:
            earlier = [
                kept[n]
                if n in table.sources(number)
                else np.zeros(table.frames[n].words, np.uint32)
                for n in range(number - frame.sources.bit_length(), number)
            ]
            words = repeats.expand(frame, words, copies, earlier, self._runtime.backend)
        if not (self._has_bases(number, words, runs) and _is_mask_of(frame, mask)):
            if self._checkpoint:
                self._checkpoint.discard()
            raise self._archive.damaged(f"frame {number + 1:,} fails its digest")
        if self._checkpoint:
            self._checkpoint.save(number, words.tobytes() + runs + mask)
        return words

    def _has_bases(self, number: int, words: Words, runs: bytes) -> bool:
        table = self._table
        return frame_digest(words, table.lines[number], runs) == table.frames[number].digest

    def _resumed(self, number: int, masked: bool) -> _Parts | None:
        """The frame as an interrupted run left it, if it did."""
        frame = self._table.frames[number]
        if not (saved := self._checkpoint and self._checkpoint.load(number)):
            return None
        words, rest = np.frombuffer(saved, np.uint32, frame.words), saved[4 * frame.words :]
        runs, mask = rest[: frame.runs_length], rest[frame.runs_length :] if masked else b""
        is_whole = self._has_bases(number, words, runs) and _is_mask_of(frame, mask)
        return _Parts(number, mask, runs, b"", words) if is_whole else None

    def _decoded(self, numbers: Sequence[int], masked: set[int]) -> Iterator[_Parts]:
        archive, table, reference = self._archive, self._table, self._reference
        backend = self._runtime.backend
        reads_all = reference is None and len(masked) == len(table.frames)
        is_guided = self.streams and reference is not None and reference.length > SMALL_REFERENCE
        crc = 0
        # Frames that their seeds cannot place, which wait to share the scans of the reference.
        waiting: list[tuple[_Opened, Indices]] = []

        def descend(stretches: list[range] | None = None) -> Iterator[_Parts]:
            if waiting and reference is not None:
                frames, hints = zip(*waiting, strict=True)
                counts = [opened.frame.coded for opened in frames]
                decoded = together.decode(counts, frames, hints, stretches, reference, backend)
                waiting.clear()
                yield from map(_Opened.with_words, frames, decoded)

        for number in numbers:
            frame, first = table.frames[number], 0 if reads_all else 1 if number in masked else 2
            if resumed := self._resumed(number, number in masked):
                yield from descend()
                yield resumed
                continue
            helper = reference if frame.coded else None
            if is_guided and helper is not None:
                seeds = _read_seeds(archive, table, number, guide.wanted_count(frame.coded))
                hints = guide.locate(seeds, helper, backend)
                if hints.size or len(seeds) < _TELLING_SEEDS:
                    records = side_stream.decode(table.lines[number], frame.size).records
                    is_placed = guide.is_orderly(hints) and records * _SEEDS_PER_RECORD <= max(
                        len(seeds), 2 * _SEEDS_PER_RECORD
                    )
                    yield from descend() if is_placed else ()
                    waiting.append((_Opened(archive, table, number, first, whole=False), hints))
                    if is_placed:
                        yield from descend(guide.stretches_round(hints, frame.coded, helper))
                    elif sum(opened.frame.coded for opened, _ in waiting) >= _TOGETHER_BASES:
                        yield from descend()
                    continue
                helper = None
            yield from descend()
            opened = _Opened(archive, table, number, first, whole=helper is None)
            crc = crc if self._metered else zlib.crc32(opened.data, crc)
            words = codec.decode(Shape(frame.coded, 0), opened, helper, backend)
            assert isinstance(words, np.ndarray)  # all the parity is there
            yield opened.with_words(words)
        yield from descend()
        if reads_all and not self._metered:  # no digest covers the seeds
            archive.check_parity(crc)


def _is_mask_of(frame: Frame, mask: bytes) -> bool:
    """An empty one was not read, or is not there."""
    layout, digest = mask[:-MASK_DIGEST_BYTES], mask[-MASK_DIGEST_BYTES:]
    return not mask or mask_digest(frame.digest, layout) == digest
