"""BGZF, the blocked gzip that samtools can index (SAM specification, section 4.1)."""

import struct
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from isal import isal_zlib

from gpucomp.files.naming import BytesLike

_BLOCK_BYTES = 0xFF00  # so that a block fits in 64 KiB even if it does not compress
_BATCH_BYTES = 16 * _BLOCK_BYTES
_LEVEL = 1
# A gzip header whose extra field "BC" goes on to give the size of the block, less one.
_HEADER = bytes.fromhex("1f8b 08 04 00000000 00 ff 0600 4243 0200")
_END_OF_FILE = _HEADER + bytes.fromhex("1b00 0300 00000000 00000000")


def _blocks(batch: bytearray) -> bytes:
    parts = []
    for start in range(0, len(batch), _BLOCK_BYTES):
        content = memoryview(batch)[start : start + _BLOCK_BYTES]
        deflated = isal_zlib.compress(content, _LEVEL, wbits=-15)
        trailer = struct.pack("<II", isal_zlib.crc32(content), len(content))
        size = len(_HEADER) + 2 + len(deflated) + len(trailer)
        parts += [_HEADER, struct.pack("<H", size - 1), deflated, trailer]
    return b"".join(parts)


@contextmanager
def bgzf_writer(
    write: Callable[[BytesLike], None], threads: int
) -> Iterator[Callable[[BytesLike], None]]:
    """Compresses into `write`. After an error the end marker is left off, so readers can tell."""
    held = bytearray()
    pending: deque[Future[bytes]] = deque()

    def compress(data: BytesLike) -> None:
        rest = memoryview(data).cast("B")
        while len(rest) >= (room := _BATCH_BYTES - len(held)):
            pending.append(pool.submit(_blocks, held + rest[:room]))
            held.clear()
            rest = rest[room:]
            if len(pending) >= 2 * threads - 1:
                write(pending.popleft().result())
        held.extend(rest)

    with ThreadPoolExecutor(threads) as pool:
        yield compress
        for batch in pending:
            write(batch.result())
    write(_blocks(held) + _END_OF_FILE)
