"""The bytes of the side stream: a few numbers, then each stream that is not empty."""

from typing import NamedTuple

from gpucomp.errors import DataError
from gpucomp.sequence.opening import Encoding, longest_text
from gpucomp.sequence.streams import Streams
from gpucomp.wire import Cursor, varints

_SMALLEST_COMPRESSED = 160  # zstd saves too little on less to pay for its own header
_LEVEL = 1  # on names and numbers, higher levels gain a few percent at best
# A flat file is to come out smaller than with gzip -9. On tables, levels below 16 only match that,
# but they are ten times as fast, and enough where the bases make the saving.
_ANNOTATION_LEVEL = 16
_QUICK_ANNOTATION_LEVEL = 9
_LONG_ANNOTATION = 2**20
_FEED_BYTES = 2**10  # this much of a frame gives at most 32 MiB
_PARTS = len(Streams._fields) + 2


class SideStream(NamedTuple):
    encoding: Encoding
    records: int
    streams: Streams
    preamble: bytes
    odd_byte: bytes


def damaged(cause: str) -> DataError:
    return DataError(f"the archive is damaged: its layout {cause}")


def encode(side: SideStream, bases: int = 0) -> bytes:
    """The number of bases only guides how hard to compress."""
    parts = (*side.streams, side.preamble, side.odd_byte)
    present = sum(1 << index for index, part in enumerate(parts) if part)
    head = varints(present << 2 | side.encoding, side.records)
    level = _level(side, bases)
    return b"".join([head, *(_encode_part(part, level) for part in parts if part)])


def _level(side: SideStream, bases: int) -> int:
    if side.encoding is not Encoding.FLAT_FILE:
        return _LEVEL
    is_quick = _LONG_ANNOTATION < len(side.streams.filler) + len(side.preamble) < 2 * bases
    return _QUICK_ANNOTATION_LEVEL if is_quick else _ANNOTATION_LEVEL


def _encode_part(part: bytes, level: int) -> bytes:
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
    present, encoding = divmod(cursor.varint((4 << _PARTS) - 1), 4)
    records = cursor.varint(file_size)
    longest = longest_text(file_size, Encoding(encoding)) + 1
    *streams, preamble, odd_byte = (
        _decode_part(cursor, longest) if present >> index & 1 else b"" for index in range(_PARTS)
    )
    cursor.finish()
    return SideStream(Encoding(encoding), records, Streams(*streams), preamble, odd_byte)


def _decode_part(cursor: Cursor, longest: int) -> bytes:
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
