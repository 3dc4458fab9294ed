"""Restoring a complete archive, a frame at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain

import numpy as np

from gpucomp.archive.container import Archive, Header
from gpucomp.archive.scheme import (
    ArchiveInfo,
    DecodedPiece,
    Original,
    Runtime,
    described,
    with_records,
)
from gpucomp.arrays import Indices, Words, ceil_div
from gpucomp.files.checkpoint import Checkpoint
from gpucomp.sequence import Layout, side_stream
from gpucomp.sequence.layout import line_table, original_of
from gpucomp.tree.complete.decoding import Decoder, Parts, read_seeds
from gpucomp.tree.fast.lookup import Search
from gpucomp.tree.format import repeats
from gpucomp.tree.format.frames import (
    MASK,
    MASK_DIGEST_BYTES,
    RUNS,
    SEEDS,
    WINDOW,
    Frame,
    Summary,
    Table,
    frame_digest,
    mask_digest,
)
from gpucomp.tree.format.parts import SYMBOL, require_same_input
from gpucomp.tree.format.seeds import SEED, as_sketch
from gpucomp.tree.rules.strands import Strands
from gpucomp.tree.small import TreeReferences

_CHOOSING_FRAMES, _CHOOSING_SEEDS = 8, 512  # are enough to choose from a library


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
            start, stop = frame.edges[RUNS : RUNS + 2]
            runs = archive.read_parity(table.offsets[number] + start, stop - start)
            yield Layout(table.lines[number], frame.size, frame.bases, runs)

    return with_records(describe(archive.header), layouts())


def restore(
    archives: Sequence[Archive], references: TreeReferences, runtime: Runtime, metered: bool
) -> Original:
    archive, *top_ups = archives
    for top_up in top_ups:  # it can add nothing
        require_same_input(top_up, archive.header.digest, None, archive.name)
        top_up.verify()
    table = Table(archive)
    reference = None
    if metered and references.given:
        reference = references.best(
            partial(_sketch, archive, table, _CHOOSING_FRAMES, _CHOOSING_SEEDS)
        )
    return _Framed(archive, table, reference, runtime, metered)


def sketch(archive: Archive) -> Indices:
    table = Table(archive)
    return _sketch(archive, table, len(table.frames), None)


def _sketch(archive: Archive, table: Table, frames: int, seeds: int | None) -> Indices:
    """From so many frames, evenly spread, and so many seeds in all."""
    numbers = range(0, len(table.frames), ceil_div(len(table.frames), max(frames, 1)) or 1)
    found = [
        read_seeds(archive, table, number, seeds and seeds // len(numbers)) for number in numbers
    ]
    return as_sketch(np.concatenate([np.empty(0, SEED), *found]))


class _Framed(Original):
    def __init__(
        self,
        archive: Archive,
        table: Table,
        reference: Strands | Search | None,
        runtime: Runtime,
        metered: bool,
    ) -> None:
        super().__init__(archive, None, runtime)
        self._table = table
        self._decoder = Decoder(archive, table, reference, runtime.backend)
        self._has_reference = reference is not None
        self._metered = metered
        self._is_masked = True
        self._checkpoint: Checkpoint | None = None
        self._only_piece: DecodedPiece | None = None
        self.streams = len(table.frames) > 1

    def in_upper_case(self) -> Original:
        self._is_masked = False
        self._checked = True  # the whole file's digest is of other bytes, so the frames' must do
        return self

    def pieces(
        self, wanted: Callable[[range], bool] | None = None, masked: bool = True
    ) -> Iterator[DecodedPiece]:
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
        reads_all = not self._has_reference and masked and len(shown) == len(table.frames)
        firsts = {
            n: SEEDS if reads_all else MASK if masked and n in shown else RUNS
            for n in sorted(needed)
        }
        self._decoder.crc = 0 if reads_all and not self._metered else None
        for parts in self._decoder.decoded(
            [*firsts.items()], lambda n: self._resumed(n, firsts[n] <= MASK)
        ):
            number, frame = parts.number, table.frames[parts.number]
            words = self._checked_bases(parts, kept)
            kept = {n: earlier for n, earlier in kept.items() if n > number - WINDOW}
            if number in sources:
                kept[number] = words
            if number in shown:
                mask = parts.mask[:-MASK_DIGEST_BYTES]
                layout = parts.layout or Layout(
                    table.lines[number], frame.size, frame.bases, parts.runs, mask
                )
                self._show_progress(number)
                yield DecodedPiece(spans[number].start if spans else start, layout, words)
                start += layout.positions
        if self._decoder.crc is not None:  # no digest covers the seeds
            self._archive.check_parity(self._decoder.crc)

    def only_piece(self) -> DecodedPiece:
        if self._only_piece is None:  # it may be checked first, and written after
            (self._only_piece,) = self.pieces(masked=self._is_masked)
        return self._only_piece

    def member(self) -> object:
        return self._decoder.only_member(MASK if self._is_masked else RUNS)

    @contextmanager
    def resumable(self, output: str) -> Iterator[None]:
        if not self.streams:
            yield
            return
        sizes = [4 * f.words + f.runs_length + f.mask_length for f in self._table.frames]
        with Checkpoint(output, self._archive.header.digest, sizes) as self._checkpoint:
            yield

    def _text(self) -> Iterator[bytes]:
        pieces = self.pieces(masked=self._is_masked) if self.streams else [self.only_piece()]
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

    def _checked_bases(self, parts: Parts, kept: dict[int, Words]) -> Words:
        table, (number, mask, runs, copies, words, _) = self._table, parts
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
            self._checkpoint.save(number, b"".join([words.view(np.uint8).data, runs, mask]))
        return words

    def _has_bases(self, number: int, words: Words, runs: bytes) -> bool:
        table = self._table
        return frame_digest(words, table.lines[number], runs) == table.frames[number].digest

    def _resumed(self, number: int, masked: bool) -> Parts | None:
        """The frame as an interrupted run left it, if it did."""
        frame = self._table.frames[number]
        if not (saved := self._checkpoint and self._checkpoint.load(number)):
            return None
        words, rest = np.frombuffer(saved, np.uint32, frame.words), saved[4 * frame.words :]
        runs, mask = rest[: frame.runs_length], rest[frame.runs_length :] if masked else b""
        is_whole = self._has_bases(number, words, runs) and _is_mask_of(frame, mask)
        return Parts(number, mask, runs, b"", words) if is_whole else None


def _is_mask_of(frame: Frame, mask: bytes) -> bool:
    """An empty one was not read, or is not there."""
    layout, digest = mask[:-MASK_DIGEST_BYTES], mask[-MASK_DIGEST_BYTES:]
    return not mask or mask_digest(frame.digest, layout) == digest
