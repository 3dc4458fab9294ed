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
from gpucomp.tree.complete.decoding import Decoder, read_seeds
from gpucomp.tree.complete.frame import DecodedFrame, Forecast, OpenFrame, only_needs
from gpucomp.tree.fast import joint, lookup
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
            yield table.layout(number, runs)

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
    return CompleteOriginal(archive, table, reference, runtime, metered)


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


class CompleteOriginal(Original):
    def __init__(
        self,
        archive: Archive,
        table: Table,
        reference: Strands | None,
        runtime: Runtime,
        metered: bool,
    ) -> None:
        super().__init__(archive, None, runtime)
        self.table = table
        self._decoder = Decoder(archive, table, reference, runtime.backend)
        self._reference, self._metered = reference, metered
        self._is_masked = True
        self._checkpoint: Checkpoint | None = None
        self._only_frame: OpenFrame | None = None
        self._member: joint.Member | None = None
        self._only_piece: DecodedPiece | None = None
        self.streams = len(table.frames) > 1

    def in_upper_case(self) -> Original:
        self._is_masked = False
        self._checked = True  # the whole file's digest is of other bytes, so the frames' must do
        return self

    def pieces(
        self, wanted: Callable[[range], bool] | None = None, masked: bool = True
    ) -> Iterator[DecodedPiece]:
        table = self.table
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
        reads_all = self._reference is None and masked and len(shown) == len(table.frames)
        firsts = {
            n: SEEDS if reads_all else MASK if masked and n in shown else RUNS
            for n in sorted(needed)
        }
        self._decoder.crc = 0 if reads_all and not self._metered else None
        for decoded in self._decoder.decoded(
            [*firsts.items()], lambda n: self._resumed(n, firsts[n] <= MASK)
        ):
            number, words = decoded.number, self._checked_bases(decoded, kept)
            kept = {n: earlier for n, earlier in kept.items() if n > number - WINDOW}
            if number in sources:
                kept[number] = words
            if number in shown:
                self._show_progress(number)
                layout = self._layout_of(decoded)
                yield DecodedPiece(spans[number].start if spans else start, layout, words)
                start += layout.positions
        if self._decoder.crc is not None:  # no digest covers the seeds
            self.archive.check_parity(self._decoder.crc)

    def only_frame(self, forecast: Forecast = only_needs) -> OpenFrame:
        """Of an archive of one tree, for a caller that searches for its literals itself."""
        if self._only_frame is None:
            first = MASK if self._is_masked else RUNS
            self._only_frame = OpenFrame(self.archive, self.table, 0, first, forecast)
        return self._only_frame

    def member(self) -> joint.Member | None:
        reference, backend = self._reference, self._runtime.backend
        if self._member or reference is None or not self.table.is_one_tree:
            return self._member
        # Against one genome there is little to look up, and sharing the scans saves more.
        if len(reference.counts) == 1 or not lookup.can_search(reference, backend):
            self._member = joint.Member(self.table.frames[0].coded, self.only_frame(), reference)
        return self._member

    def only_piece(self) -> DecodedPiece:
        """All of a file that does not stream. It is kept, to be checked and then written."""
        if self._only_piece is not None:
            return self._only_piece
        if (frame := self._only_frame) is None:
            (self._only_piece,) = self.pieces(masked=self._is_masked)
            return self._only_piece
        if self._member:
            joint.descend([self._member], self._runtime.backend)
            frame.words = self._member.words
        decoded = frame.decoded(self._runtime.backend)
        words = self._checked_bases(decoded, {})
        self._only_piece = DecodedPiece(0, self._layout_of(decoded), words)
        return self._only_piece

    @contextmanager
    def resumable(self, output: str) -> Iterator[None]:
        if not self.streams:
            yield
            return
        sizes = [4 * f.words + f.runs_length + f.mask_length for f in self.table.frames]
        with Checkpoint(output, self.archive.header.digest, sizes) as self._checkpoint:
            yield

    def _text(self) -> Iterator[bytes]:
        pieces = self.pieces(masked=self._is_masked) if self.streams else [self.only_piece()]
        backend, summary = self._runtime.backend, self.table.summary
        text = chain.from_iterable(layout.restore(words, backend) for _, layout, words in pieces)
        return original_of(text, summary.encoding, summary.odd_byte, self.archive.header.size)

    def _show_progress(self, number: int) -> None:
        archive, table = self.archive, self.table
        if self.streams:
            start = archive.offset + archive.parity_start + table.offsets[number]
            saved = start + table.frames[number].edges[-1] - archive.source.bytes_read
            self._stage = f"frame {number + 1:,} of {len(table.frames):,}"
            self._stage += f", {max(saved, 0):,} bytes saved" if self._metered else ""
            self._runtime.progress(self._stage, start / archive.end)

    def _layout_of(self, decoded: DecodedFrame) -> Layout:
        return decoded.layout or self.table.layout(decoded.number, decoded.runs, decoded.mask)

    def _checked_bases(self, decoded: DecodedFrame, kept: dict[int, Words]) -> Words:
        table, (number, mask, runs, copies, words, _) = self.table, decoded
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
            raise self.archive.damaged(f"frame {number + 1:,} fails its digest")
        if self._checkpoint:
            self._checkpoint.save(number, b"".join([words.view(np.uint8).data, runs, mask]))
        return words

    def _has_bases(self, number: int, words: Words, runs: bytes) -> bool:
        table = self.table
        return frame_digest(words, table.lines[number], runs) == table.frames[number].digest

    def _resumed(self, number: int, masked: bool) -> DecodedFrame | None:
        """The frame as an interrupted run left it, if it did."""
        frame = self.table.frames[number]
        if not (saved := self._checkpoint and self._checkpoint.load(number)):
            return None
        words, rest = np.frombuffer(saved, np.uint32, frame.words), saved[4 * frame.words :]
        runs, mask = rest[: frame.runs_length], rest[frame.runs_length :] if masked else b""
        if not (self._has_bases(number, words, runs) and _is_mask_of(frame, mask)):
            return None
        return DecodedFrame(number, mask, runs, b"", words)


def _is_mask_of(frame: Frame, mask: bytes) -> bool:
    """An empty one was not read, or is not there."""
    layout, digest = mask[:-MASK_DIGEST_BYTES], mask[-MASK_DIGEST_BYTES:]
    return not mask or mask_digest(frame.digest, layout) == digest
