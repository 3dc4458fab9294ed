"""Writing and reading stored archives."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import zstandard

from gpucomp.archive.container import Archive, Fingerprint, Header, Kind, Packed, pack_pieces
from gpucomp.archive.scheme import (
    ArchiveInfo,
    Original,
    Runtime,
    described,
    refuse_unused,
)
from gpucomp.errors import DataError

_LEVEL = 3
_CHUNK_BYTES = 1 << 20


def write(chunks: Iterable[bytes], fingerprint: Fingerprint) -> Packed:
    """`fingerprint` is whole once the chunks have been read."""
    compressor = zstandard.ZstdCompressor(level=_LEVEL).compressobj()
    frame = [*map(compressor.compress, chunks), compressor.flush()]
    return pack_pieces(
        Kind.STORED,
        digest=fingerprint.digest,
        size=fingerprint.size,
        parameters=b"",
        side=b"",
        parity=frame,
    )


def describe(header: Header) -> ArchiveInfo:
    refuse_unused(header.parameters or header.side_length)
    return described(header, "stored")(needs_reference=False, plan={})


def examine(archive: Archive) -> ArchiveInfo:
    return describe(archive.header)


def sketch(archive: Archive) -> None:
    """It has no seeds."""


def restore(
    archives: Sequence[Archive], references: object, runtime: Runtime, metered: bool
) -> Original:
    (archive,) = archives
    return Original(archive, partial(_decode, archive.parity, archive.header.size), runtime)


def _decode(frame: bytes, size: int) -> Iterator[bytes]:
    """Stops as soon as the frame yields more than the `size` that the header gives."""
    try:
        with zstandard.ZstdDecompressor().stream_reader(frame) as reader:
            while chunk := reader.read(_CHUNK_BYTES):
                size -= len(chunk)
                if size < 0:
                    raise DataError("the archive is damaged: it holds more than its header says")
                yield chunk
    except zstandard.ZstdError as error:
        raise DataError(f"the archive is damaged: {error}") from None
