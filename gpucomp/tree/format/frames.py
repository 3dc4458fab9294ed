"""The parameters of a framed archive, and its table of frames."""

from itertools import accumulate
from typing import NamedTuple

from blake3 import blake3

from gpucomp.archive.container import Archive, Header
from gpucomp.arrays import Words, ceil_div
from gpucomp.limits import MAX_BASES
from gpucomp.sequence import Layout, side_stream
from gpucomp.sequence.encoding import Encoding, longest_text
from gpucomp.tree.backends.kernels import LEAF_SIZE
from gpucomp.tree.format.parts import SYMBOL
from gpucomp.tree.format.seeds import BLOCK_BASES, SEED
from gpucomp.wire import Cursor, sized, varints

WINDOW = 10
"""A frame may copy from this many before it: the 128 MiB of text that `zstd --long` sees."""

SEEDS, MASK, RUNS, COPIES, PARITY = range(5)
"""The parts of a frame, as `Frame.edges` numbers them."""

_DIGEST_BYTES = 16
MASK_DIGEST_BYTES = 8


class Summary(NamedTuple):
    """The header's parameters."""

    frames: int
    bases: int
    symbols: int
    encoding: Encoding
    odd_byte: bytes

    def to_bytes(self) -> bytes:
        return varints(*self[:4]) + sized(self.odd_byte)

    @classmethod
    def of(cls, header: Header) -> "Summary":
        cursor = Cursor(header.parameters, "header")
        summary = cls(
            cursor.varint(header.table_length // _DIGEST_BYTES),
            cursor.varint(min(header.size, MAX_BASES)),
            cursor.varint(header.parity_length // SYMBOL.itemsize),
            Encoding(cursor.varint(max(Encoding))),
            cursor.take(cursor.varint(1)),
        )
        cursor.finish()
        return summary


class Frame(NamedTuple):
    """A row of the table. The frame itself is: seeds | mask | runs | copies | parity."""

    size: int
    """Of its text."""
    bases: int
    copied: int
    """Those of them that its copies give. Its tree holds the others."""
    sources: int
    """Bit i is set if it copies from the frame i + 1 before it."""
    seeds: int
    mask_length: int
    runs_length: int
    copies_length: int
    digest: bytes

    @property
    def words(self) -> int:
        return ceil_div(self.bases, LEAF_SIZE)

    @property
    def coded(self) -> int:
        return self.bases - self.copied

    @property
    def symbols(self) -> int:
        return ceil_div(self.coded, LEAF_SIZE)

    @property
    def edges(self) -> list[int]:
        """Where each of its five parts starts, and where the last one ends."""
        lengths = self.mask_length, self.runs_length, self.copies_length
        parts = self.seeds * SEED.itemsize, *lengths, self.symbols * SYMBOL.itemsize
        return list(accumulate(parts, initial=0))

    def to_bytes(self) -> bytes:
        return varints(*self[:-1]) + self.digest


def frame_digest(words: Words, lines: bytes, runs: bytes) -> bytes:
    """It leaves out the mask, which a receiver may do without."""
    hasher = blake3(sized(lines) + sized(runs))
    hasher.update(words.view("u1").data)
    return hasher.digest(_DIGEST_BYTES)


def mask_digest(frame: bytes, mask: bytes) -> bytes:
    return blake3(frame + mask).digest(MASK_DIGEST_BYTES)


class Table:
    """An archive's frames, checked against its header before anything is allocated by them."""

    def __init__(self, archive: Archive) -> None:
        header = archive.header
        self.summary = summary = Summary.of(header)
        longest = longest_text(header.size, summary.encoding)
        cursor = Cursor(archive.table, "table of frames")
        self.frames = [_row(cursor, number, longest) for number in range(summary.frames)]
        cursor.finish()
        self.lines = side_stream.one_by_one(archive.side)
        """Each frame's line table, still packed."""
        *self.offsets, end = accumulate((frame.edges[-1] for frame in self.frames), initial=0)
        size = sum(frame.size for frame in self.frames)
        if (
            (len(self.lines), end) != (summary.frames, header.parity_length)
            or sum(frame.bases for frame in self.frames) != summary.bases
            or sum(frame.symbols for frame in self.frames) != summary.symbols
            or (size != header.size if summary.encoding is Encoding.BYTES else size > longest)
        ):
            raise cursor.damaged("disagrees with its header")

    @property
    def is_one_tree(self) -> bool:
        return len(self.frames) == 1 and self.frames[0].coded > 0

    def layout(self, number: int, runs: bytes, mask: bytes = b"") -> Layout:
        frame, mask = self.frames[number], mask[:-MASK_DIGEST_BYTES]
        return Layout(self.lines[number], frame.size, frame.bases, runs, mask)

    def sources(self, number: int) -> list[int]:
        """The frames that one copies from."""
        return [number - 1 - i for i in range(WINDOW) if self.frames[number].sources >> i & 1]


def _row(cursor: Cursor, number: int, longest: int) -> Frame:
    size = cursor.varint(longest)
    count = cursor.varint(min(size, BLOCK_BASES))
    copied, sources = cursor.varint(count), cursor.varint((1 << min(number, WINDOW)) - 1)
    seeds, mask, runs, copies = (
        cursor.varint(count),
        cursor.varint(),
        cursor.varint(),
        cursor.varint(),
    )
    if bool(copies) != bool(copied) or (sources and not copies):
        raise cursor.damaged("has copies that copy nothing")
    return Frame(
        size, count, copied, sources, seeds, mask, runs, copies, cursor.take(_DIGEST_BYTES)
    )
