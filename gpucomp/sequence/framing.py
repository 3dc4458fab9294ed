"""Cutting a text into frames, each of which is parsed by itself."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from gpucomp.device import Backend
from gpucomp.sequence.parsing import Bases, check_count, scan_text, split_preamble
from gpucomp.sequence.side_stream import SideStream

FRAME_BYTES = 1 << 24
"""A record is cut once it has this much text in a frame. A header cuts at three quarters of it."""

_BLOCKS_PER_FRAME = 32


class ParsedFrame(NamedTuple):
    bases: Bases
    side: SideStream
    size: int
    is_last: bool


def parse_frames(text: Iterator[bytes], backend: Backend) -> Iterator[ParsedFrame]:
    preamble, body = split_preamble(text)
    frames, count = _Frames(body), 0
    while not frames.is_done:
        # The caller has a better use for a second thread: coding the frame before.
        bases, streams = scan_text(frames.next(), backend, threads=1)
        check_count(count := count + bases.count)
        side = SideStream(streams, bases.records, preamble=preamble)
        yield ParsedFrame(bases, side, len(preamble) + frames.size, frames.is_done)
        preamble = b""


class _Frames:
    """Draw all of `next()` for each frame in turn, until `is_done`. There is at least one.

    The cuts depend on the text alone. None is inside a note, and no frame has 2·FRAME_BYTES
    positions.
    """

    def __init__(self, text: Iterable[bytes]) -> None:
        self._blocks = _blocks(text, FRAME_BYTES // _BLOCKS_PER_FRAME)
        self._rest = b""
        self._in_note = False
        self.is_done = False
        self.size = 0
        """Of the latest frame."""

    def next(self) -> Iterator[bytes]:
        earliest = FRAME_BYTES * 3 // 4
        self.size = in_record = 0
        for block in chain([self._rest] if self._rest else [], self._blocks):
            cut = _first_header(block) if self.size >= earliest else None
            if cut is None and (in_record >= FRAME_BYTES or self.size >= earliest + FRAME_BYTES):
                cut = self._first_line(block)
            if cut is not None:
                self._rest, self._in_note = block[cut:], False
                self.size += cut
                yield block[:cut]
                return
            self.size += len(block)
            in_record = 0 if b">" in block else in_record + len(block)
            self._follow_notes(block)
            yield block
        self.is_done = True

    def _first_line(self, block: bytes) -> int | None:
        """Where the next line starts, or else the block, if that is in the midst of sequence."""
        for line_end in (b"\n", b"\r"):
            if found := block.find(line_end, 0, -1) + 1:
                return found
        return None if self._in_note else 0

    def _follow_notes(self, block: bytes) -> None:
        line = block.rfind(b"\n") + 1
        line = block.rfind(b"\r", line) + 1 or line
        has_note = block.find(b">", line) >= 0 or block.find(b";", line) >= 0
        self._in_note = has_note or (self._in_note and not line)


def _first_header(block: bytes) -> int | None:
    if b">" not in block:  # by far the quicker search
        return None
    return block.find(b"\n>") + 1 or block.find(b"\r>") + 1 or None


def _blocks(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """The same bytes in pieces of one size, but for the last."""
    held = b""
    for chunk in chunks:
        held += chunk
        whole = len(held) - len(held) % size
        yield from (held[start : start + size] for start in range(0, whole, size))
        held = held[whole:]
    if held:
        yield held
