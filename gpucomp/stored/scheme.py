"""The `stored` scheme: one zstd frame, for input that is not DNA."""

from collections.abc import Iterable, Iterator

import zstandard

from gpucomp.errors import DataError

_LEVEL = 3
_CHUNK_BYTES = 1 << 20


def encode(chunks: Iterable[bytes]) -> list[bytes]:
    compressor = zstandard.ZstdCompressor(level=_LEVEL).compressobj()
    return [*map(compressor.compress, chunks), compressor.flush()]


def decode(frame: bytes, size: int) -> Iterator[bytes]:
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
