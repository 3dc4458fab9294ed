"""Compressing a restored file in the format that its name asks for."""

import struct
from collections.abc import Iterable, Iterator
from typing import Protocol

from gpucomp.files.naming import BytesLike
from gpucomp.threads import in_pool

_XZ_PRESET = 1  # the default, 6, is many times slower on DNA
_BGZF_LEVEL = 1
_BLOCK_BYTES = 0xFF00  # so that a block fits in 64 KiB even if it does not compress
_BATCH_BYTES = 16 * _BLOCK_BYTES
# A gzip header whose extra field "BC" goes on to give the size of the block, less one.
_BLOCK_HEADER = bytes.fromhex("1f8b 08 04 00000000 00 ff 0600 4243 0200")
_END_BLOCK = _BLOCK_HEADER + bytes.fromhex("1b00 0300 00000000 00000000")


class _Encoder(Protocol):
    def compress(self, data: BytesLike, /) -> bytes: ...
    def flush(self) -> bytes: ...


def packed(packing: str | None, chunks: Iterable[BytesLike], threads: int) -> Iterator[BytesLike]:
    """If `chunks` fails, the end is left off, so that readers can tell."""
    if packing is None:
        yield from chunks
    elif packing == "gzip":
        yield from _bgzf(chunks, threads)
    else:
        encoder = _encoder(packing, threads)
        yield from map(encoder.compress, chunks)
        yield encoder.flush()


def _encoder(packing: str, threads: int) -> _Encoder:
    if packing == "xz":
        import lzma

        return lzma.LZMACompressor(preset=_XZ_PRESET)
    if packing == "bzip2":
        import bz2

        return bz2.BZ2Compressor()
    import zstandard

    # Any number of threads from 1 up gives the same bytes.
    return zstandard.ZstdCompressor(write_checksum=True, threads=max(threads, 1)).compressobj()


def _bgzf(chunks: Iterable[BytesLike], threads: int) -> Iterator[bytes]:
    """The blocked gzip that samtools can index (SAM specification, section 4.1)."""
    held = bytearray()

    def full_batches() -> Iterator[bytearray]:
        for chunk in chunks:
            rest = memoryview(chunk).cast("B")
            while len(rest) >= (room := _BATCH_BYTES - len(held)):
                yield held + rest[:room]
                held.clear()
                rest = rest[room:]
            held.extend(rest)

    yield from in_pool(_blocks, full_batches(), threads, 2 * threads - 2)
    yield _blocks(held) + _END_BLOCK


def _blocks(batch: bytearray) -> bytes:
    from isal import isal_zlib

    parts = []
    for start in range(0, len(batch), _BLOCK_BYTES):
        content = memoryview(batch)[start : start + _BLOCK_BYTES]
        deflated = isal_zlib.compress(content, _BGZF_LEVEL, wbits=-15)
        trailer = struct.pack("<II", isal_zlib.crc32(content), len(content))
        size = len(_BLOCK_HEADER) + 2 + len(deflated) + len(trailer)
        parts += [_BLOCK_HEADER, struct.pack("<H", size - 1), deflated, trailer]
    return b"".join(parts)
