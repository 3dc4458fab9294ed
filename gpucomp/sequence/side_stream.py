"""Everything in a text but its bases, and its bytes. See docs/internals/format-sequence.md."""

import re
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Bytes, Indices
from gpucomp.errors import DataError
from gpucomp.sequence.encoding import FLAT_MARK, Encoding, longest_text
from gpucomp.wire import Cursor, varints

try:
    from gpucomp._native.text import decode_lines, encode_lines
except ImportError:
    from gpucomp.sequence.plain_lines import decode_lines, encode_lines

BASE_LETTERS = b"ACGTU"
OTHER_SYMBOLS = b"BDEFHIJKLMNOPQRSVWXYZ-.*?"
POSITION_BYTES = BASE_LETTERS + OTHER_SYMBOLS + (BASE_LETTERS + OTHER_SYMBOLS).lower()
"""Outside headers and comments, these bytes are sequence positions and all others are filler."""
NOTE = re.compile(rb"[>;][^\r\n]*")
"""A header or a comment."""

_LONGEST_NUMBER = 6  # bytes: 42 bits, above every stated limit
_CONTINUES = b"." * 0x80 + b"+" * 0x80
_FEW_BYTES = 128  # a Python loop beats numpy on fewer, and a virus has several such lists
_SLICE_BYTES = 2**16
_SMALLEST_COMPRESSED = 160  # zstd saves too little on less to pay for its own header
FAST_LEVEL = 1  # on names and numbers, higher levels gain a few percent at best
# A flat file is to come out smaller than with gzip -9. On tables, levels below 16 only match that,
# but they are ten times as fast, and enough where the bases make the saving.
_THOROUGH = 16
_BRISK = 9
_LONG = 2**20
_FEED_BYTES = 2**10  # this much of a frame gives at most 32 MiB
_LEAST_GAIN = 24  # bytes; less is not worth shutting out a reader of version 2


class Streams(NamedTuple):
    """`filler` and `run_symbols` are plain bytes; the others are lists of LEB128 numbers."""

    # Row i of the line table: repeats[i] times over, widths[i] positions and then its filler.
    widths: bytes = b""
    repeats: bytes = b""
    filler_sizes: bytes = b""
    filler: bytes = b""
    # Distances between the positions where the case changes, and where T and U change places.
    case_switches: bytes = b""
    uracil_switches: bytes = b""
    # Run i: run_skips[i] bases, and then run_lengths[i] copies of a symbol that is not a base.
    run_skips: bytes = b""
    run_lengths: bytes = b""
    run_symbols: bytes = b""


_LINES, _MASK, _RUNS = slice(0, 4), slice(4, 5), slice(5, 9)  # of the streams
_PARTS = len(Streams._fields) + 2  # with the preamble and the odd byte
_CODED_LINES = 1 << _PARTS  # a last part, which stands for the lines


class SideStream(NamedTuple):
    streams: Streams
    records: int = 0
    encoding: Encoding = Encoding.BYTES
    """A frame's side stream describes text, whatever the file's encoding."""
    preamble: bytes = b""
    odd_byte: bytes = b""

    @property
    def starts_flat_file(self) -> bool:
        return bool(FLAT_MARK.match(self.preamble or self.streams.filler))


def damaged(cause: str) -> DataError:
    return DataError(f"the archive is damaged: its layout {cause}")


def encode(side: SideStream, level: int = FAST_LEVEL, coded_lines: bytes = b"") -> bytes:
    parts = (*side.streams, side.preamble, side.odd_byte, coded_lines)
    present = sum(1 << index for index, part in enumerate(parts) if part)
    head = varints(present << 2 | side.encoding, side.records)
    return b"".join([head, *(encode_part(part, level) for part in parts if part)])


def encode_apart(side: SideStream, level: int) -> tuple[bytes, bytes, bytes]:
    """Its lines, its runs and its mask, so that each can be read without the later ones."""
    lines, runs, mask = (_with(Streams(), each, side.streams) for each in (_LINES, _RUNS, _MASK))
    return (
        encode(side._replace(streams=lines), level),
        encode(SideStream(runs), level) if any(runs) else b"",
        encode(SideStream(mask), level) if any(mask) else b"",
    )


def _with(streams: Streams, taken: slice, others: Streams) -> Streams:
    return Streams(*streams[: taken.start], *others[taken], *streams[taken.stop :])


def shorter_lines(side: SideStream, lines: bytes, level: int) -> bytes | None:
    """What version 3 makes of the lines from `encode_apart`, if that is a gain."""
    if len(lines) <= 2 * _LEAST_GAIN:
        return None
    coded = encode_lines(*side.streams[_LINES])
    shorter = encode(side._replace(streams=Streams()), level, coded)
    return shorter if coded and len(shorter) + _LEAST_GAIN <= len(lines) else None


def level_for(
    side: SideStream, encoding: Encoding, bases: int, is_deduplicated: bool = False
) -> int:
    """How hard to compress the layout of this many bases, in a file of this encoding."""
    size = sum(map(len, side.streams)) + len(side.preamble)
    if encoding is Encoding.FLAT_FILE:
        return _BRISK if _LONG < size < 2 * bases else _THOROUGH
    return thorough_level(size) if is_deduplicated else FAST_LEVEL


def thorough_level(size: int) -> int:
    """For streams that no bases outweigh."""
    return _BRISK if size > _LONG else _THOROUGH


def encode_part(part: bytes, level: int) -> bytes:
    if len(part) >= _SMALLEST_COMPRESSED:
        import zstandard

        frame = zstandard.ZstdCompressor(level, write_content_size=False).compress(part)
        compressed = varints(len(part) << 1 | 1, len(frame)) + frame
        if len(compressed) < len(part):
            return compressed
    return varints(len(part) << 1) + part


def decode(data: bytes, file_size: int) -> SideStream:
    """Unpack the streams, without yet checking that they agree with each other."""
    cursor = Cursor(data, "layout")
    present, encoding = divmod(cursor.varint(8 * _CODED_LINES - 1), 4)
    records = cursor.varint(file_size)
    longest = longest_text(file_size, Encoding(encoding)) + 1
    *streams, preamble, odd_byte = (
        decode_part(cursor, longest) if present >> index & 1 else b"" for index in range(_PARTS)
    )
    if present & _CODED_LINES:
        try:
            streams[_LINES] = decode_lines(decode_part(cursor, longest))
        except ValueError as error:
            raise damaged(str(error)) from None
    cursor.finish()
    return SideStream(Streams(*streams), records, Encoding(encoding), preamble, odd_byte)


def decode_apart(lines: bytes, runs: bytes, mask: bytes, file_size: int) -> SideStream:
    """The inverse of `encode_apart`."""
    side = decode(lines, file_size)
    streams = side.streams
    for taken, data in ((_RUNS, runs), (_MASK, mask)):
        if data:
            streams = _with(streams, taken, decode(data, file_size).streams)
    return side._replace(streams=streams)


def one_by_one(data: bytes) -> list[bytes]:
    """The layouts that lie end to end in a side stream, still packed."""
    cursor, layouts = Cursor(data, "layout"), []
    while (start := cursor.offset) < len(data):
        present, _ = cursor.varint() >> 2, cursor.varint()
        for _ in range(present.bit_count()):
            size, is_compressed = divmod(cursor.varint(), 2)
            cursor.take(cursor.varint() if is_compressed else size)
        layouts.append(data[start : cursor.offset])
    return layouts


def decode_part(cursor: Cursor, longest: int) -> bytes:
    size, is_compressed = divmod(cursor.varint(), 2)
    if not 0 < size <= longest:
        raise damaged("has a stream of an impossible size")
    return _decompress(cursor.take(cursor.varint()), size) if is_compressed else cursor.take(size)


def _decompress(frame: bytes, size: int) -> bytes:
    """Memory follows what the frame really holds, and stops soon after the size that it claims."""
    import zstandard

    decoder = zstandard.ZstdDecompressor(max_window_size=2**23).decompressobj()
    pieces = []
    offset = 0
    try:
        while offset < len(frame) and size >= 0 and not decoder.eof:
            pieces.append(decoder.decompress(frame[offset : offset + _FEED_BYTES]))
            offset += _FEED_BYTES
            size -= len(pieces[-1])
    except zstandard.ZstdError:
        raise damaged("has a stream that does not decompress") from None
    if size or not decoder.eof or decoder.unused_data or offset < len(frame):
        raise damaged("has a stream that is not the size it claims")
    return b"".join(pieces)


def encode_numbers(numbers: Indices) -> bytes:
    groups = numbers[:, None] >> 7 * np.arange(_LONGEST_NUMBER)
    is_needed = groups > 0
    is_needed[:, 0] = True
    digits = groups & 0x7F | (groups > 0x7F) << 7
    return digits[is_needed].astype(np.uint8).tobytes()


def decode_numbers(stream: bytes) -> Indices:
    """Raises ValueError if a number is cut off or too long."""
    digits = np.frombuffer(stream, np.uint8)
    if stream.isascii():
        return digits.astype(np.int64)
    if stream[-1] > 0x7F or b"+" * _LONGEST_NUMBER in stream.translate(_CONTINUES):
        raise ValueError("holds a number that is cut off or too long")
    if len(stream) < _FEW_BYTES:
        return np.array(_few_numbers(stream), np.int64)
    numbers, done = np.empty(np.count_nonzero(digits < 0x80), np.int64), 0
    while len(digits):  # in slices, so that the temporary arrays stay in cache
        ends = np.flatnonzero(digits[:_SLICE_BYTES] < 0x80)
        numbers[done : done + len(ends)] = _numbers_ending_at(ends, digits)
        digits, done = digits[ends[-1] + 1 :], done + len(ends)
    return numbers


def _few_numbers(stream: bytes) -> list[int]:
    numbers: list[int] = []
    for digit in reversed(stream):
        numbers.append(digit if digit < 0x80 else numbers.pop() << 7 | digit & 0x7F)
    return numbers[::-1]


def _numbers_ending_at(places: Indices, digits: Bytes) -> Indices:
    """Horner's rule from each number's last digit back, on those that still have digits left."""
    numbers, longer = digits[places].astype(np.int64), np.arange(len(places))
    # Index -1 is the end of the last number, so it also stops the first.
    while len(goes_on := np.flatnonzero(digits[places - 1] > 0x7F)):
        longer, places = longer[goes_on], places[goes_on] - 1
        numbers[longer] = numbers[longer] << 7 | digits[places] & 0x7F
    return numbers
