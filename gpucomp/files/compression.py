"""Strict readers for gzip, bgzip, xz, zstd and bzip2.

The libraries' own file objects forgive too much: between them they ignore trailing garbage, a
damaged second stream and a frame that stops early. So they decode one member at a time here, and
this module decides what may come between members and where the input may end.
"""

import re
from collections.abc import Iterator
from typing import Protocol

from gpucomp.errors import UnreadableError
from gpucomp.files.naming import Location
from gpucomp.progress import Notify

CHUNK_BYTES = 2**19
_MAGIC_BYTES = 10
_LONGEST_GZIP_HEADER = 2**17
_FEED_BYTES = 2**16  # a decoder copies what it leaves unused, once for each member


class _NoEndBlockError(EOFError):
    """BGZF stops after a whole block that is not the empty last one."""


class Lookahead:
    """A stream of chunks whose next bytes can be looked at, taken and put back."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._held = b""
        self._offset = 0

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        while len(self._held) - self._offset < size and (chunk := next(self._chunks, b"")):
            self._held, self._offset = self._held[self._offset :] + chunk, 0
        return self._held[self._offset : self._offset + size]

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes, or EOFError."""
        taken = self.peek(size)
        if len(taken) < size:
            raise EOFError
        self._offset += size
        return taken

    def take_some(self, most: int) -> bytes:
        """From 1 to `most` bytes, or EOFError."""
        self.peek(1)
        return self.take(max(1, min(most, len(self._held) - self._offset)))

    def put_back(self, unused: bytes) -> None:
        """Return the last bytes that were taken."""
        if len(unused) <= self._offset:
            self._offset -= len(unused)
        else:
            self._held, self._offset = unused + self._held[self._offset :], 0

    def __iter__(self) -> Iterator[bytes]:
        if rest := self._held[self._offset :]:
            yield rest
        yield from self._chunks


class _Decoder(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


def _member(
    stored: Lookahead, decoder: _Decoder, failure: type[Exception], header: bytes = b""
) -> Iterator[bytes]:
    while not decoder.eof:
        feed = header or (stored.take_some(_FEED_BYTES) if decoder.needs_input else b"")
        header = b""
        try:
            piece = decoder.decompress(feed, CHUNK_BYTES)
        except failure as error:
            raise ValueError(error) from None
        yield piece
    stored.put_back(decoder.unused_data)


def _gzip_header(stored: Lookahead) -> bytes:
    """RFC 1952, 2.3. ISA-L loses its place in a header that reaches it in two parts."""
    header = bytearray(stored.take(10))
    has_crc, has_extra, has_name, has_comment = (header[3] >> bit & 1 for bit in (1, 2, 3, 4))
    if has_extra:
        header += stored.take(2)
        header += stored.take(int.from_bytes(header[-2:], "little"))
    for _ in range(has_name + has_comment):
        while (byte := stored.take(1)) != b"\0":
            header += byte
            if len(header) > _LONGEST_GZIP_HEADER:
                raise ValueError("a header does not end")
        header += byte
    return bytes(header) + stored.take(2 * has_crc)


def _gzip_member(stored: Lookahead) -> Iterator[bytes]:
    from isal import igzip_lib

    header = _gzip_header(stored)
    decoder = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
    size = 0
    for piece in _member(stored, decoder, igzip_lib.IsalError, header):  # type: ignore[arg-type]
        size += len(piece)
        yield piece
    _skip_padding(stored)
    # bgzip ends a file with an empty block, so that a cut between two blocks shows.
    is_bgzf = header[3] == 4 and header[12:16] == b"BC\x02\x00"
    if is_bgzf and size and not stored.peek(1):
        raise _NoEndBlockError


def _skip_padding(stored: Lookahead) -> None:
    """Tapes and `tar -z` fill their last block with zeros."""
    while stored.peek(1) == b"\0":
        stored.put_back(stored.take_some(_FEED_BYTES).lstrip(b"\0"))


def _xz_stream(stored: Lookahead) -> Iterator[bytes]:
    import lzma

    yield from _member(stored, lzma.LZMADecompressor(lzma.FORMAT_XZ), lzma.LZMAError)
    while stored.peek(4) == bytes(4):  # the format allows this padding after a stream
        stored.take(4)


def _bzip2_stream(stored: Lookahead) -> Iterator[bytes]:
    import bz2

    yield from _member(stored, bz2.BZ2Decompressor(), OSError)


def _zstd_frame(stored: Lookahead) -> Iterator[bytes]:
    """Feeds the decoder block by block (RFC 8878, 3.1), since it has no bound on its output."""
    import zstandard

    if stored.peek(1) != b"\x28":  # a skippable frame
        left = int.from_bytes(stored.take(8)[4:], "little")
        while left:
            left -= len(stored.take_some(left))
        return
    decoder = zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
    try:
        start = stored.take(5)
        decoder.decompress(start + stored.take(zstandard.frame_header_size(start) - 5))
        is_last = False
        while not is_last:
            header = stored.take(3)
            is_last, is_run = bool(header[0] & 1), header[0] & 6 == 2
            size = 1 if is_run else int.from_bytes(header, "little") >> 3
            yield decoder.decompress(header + stored.take(size))
        while not decoder.eof:  # the checksum
            yield decoder.decompress(stored.take(4))
    except zstandard.ZstdError as error:
        raise ValueError(error) from None


_MAGICS = re.compile(
    rb"(?P<gzip>\x1f\x8b\x08[\x00-\x1f])"
    rb"|(?P<xz>\xfd7zXZ\x00)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
    rb"|(?P<bzip2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))"
)
_READERS = {"gzip": _gzip_member, "xz": _xz_stream, "zstd": _zstd_frame, "bzip2": _bzip2_stream}


def packing_of(start: bytes) -> str | None:
    """The compression of data that begins with `start`, if any."""
    match = _MAGICS.match(start)
    return match.lastgroup if match else None


def packing_in(path: Location) -> str | None:
    """The compression that a file has, whatever its name."""
    with open(path, "rb", buffering=0) as file:
        return packing_of(file.read(_MAGIC_BYTES))


def expand(chunks: Iterator[bytes], name: str, notify: Notify | None) -> Iterator[bytes]:
    """The chunks less one layer of compression, if they have one. Small pieces are joined."""
    stored = Lookahead(chunks)
    if not (packing := packing_of(stored.peek(_MAGIC_BYTES))):
        yield from stored
        return
    pieces: list[bytes] = []
    size = 0
    try:
        while start := stored.peek(_MAGIC_BYTES):
            if packing_of(start) != packing:
                raise UnreadableError(f"its {packing} data is damaged: other bytes follow it")
            for piece in filter(None, _READERS[packing](stored)):
                pieces.append(piece)
                size += len(piece)
                if size >= CHUNK_BYTES // 2:
                    yield b"".join(pieces)
                    pieces, size = [], 0
    except EOFError as error:
        if not (notify and isinstance(error, _NoEndBlockError)):
            raise UnreadableError(f"its {packing} data is truncated; copy the file again") from None
        notify(f"{name} lacks the end block of BGZF, so it may be truncated; reading what is there")
    except ValueError as error:
        raise UnreadableError(f"its {packing} data is damaged ({error})") from None
    if size:
        yield b"".join(pieces)
