"""Compressing a restored file in the format that its name asks for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeAlias

from gpucomp.files import compression
from gpucomp.files.naming import BytesLike, Location

Write: TypeAlias = Callable[[BytesLike], None]

_XZ_PRESET = 1  # the default, 6, is many times slower on DNA


class _Encoder(Protocol):
    def compress(self, data: BytesLike, /) -> bytes: ...
    def flush(self) -> bytes: ...


@contextmanager
def packer(
    packing: str | None, sink: Callable[[BytesLike], object], threads: int
) -> Iterator[Write]:
    """Compresses into `sink`. After an error the end is left off, so readers can tell."""

    def write(data: BytesLike) -> None:
        sink(data)

    if packing is None:
        yield write
    elif packing == "gzip":
        from gpucomp.files.bgzf import bgzf_writer

        with bgzf_writer(write, threads) as compress:
            yield compress
    else:
        encoder = _encoder(packing, threads)
        yield lambda data: write(encoder.compress(data))
        write(encoder.flush())


def packed(packing: str, chunks: Iterable[BytesLike], threads: int) -> Iterator[BytesLike]:
    """What `packer` would write."""
    made: list[BytesLike] = []
    with packer(packing, made.append, threads) as write:
        for chunk in chunks:
            write(chunk)
            yield from made
            made.clear()
    yield from made


def packing_in(path: Location) -> str | None:
    """The compression that a file has, whatever its name."""
    with open(path, "rb") as file:
        codec = compression.recognise(file.read(compression.MAGIC_BYTES))
    return codec.name if codec else None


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
