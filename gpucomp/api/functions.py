"""The public functions."""

from typing import Unpack

from gpucomp.archive.scheme import ArchiveInfo
from gpucomp.files import Location
from gpucomp.files.inputs import Input, Inputs
from gpucomp.files.naming import BytesLike
from gpucomp.jobs import compressing
from gpucomp.jobs.inspecting import inspect, summed
from gpucomp.jobs.options import CompressOptions, Output, RunOptions
from gpucomp.jobs.restoring import Restored, restore
from gpucomp.library.references import References


def compress(data: bytes, **options: Unpack[CompressOptions]) -> bytes:
    """Compress a file's content. With no options, the archive needs no reference."""
    pieces: list[BytesLike] = []
    compressing.compress(_content(data), pieces.extend, options)
    return b"".join(pieces)


def compress_file(
    source: Input, output: Location, *, force: bool = False, **options: Unpack[CompressOptions]
) -> ArchiveInfo:
    """Compress `source` into `output`, which appears whole or not at all."""
    return compressing.compress(source, Output(output, force, durable=True), options)


def decompress(
    archive: bytes,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    **options: Unpack[RunOptions],
) -> bytes:
    """Restore the original's bytes from an archive's."""
    chunks: list[BytesLike] = []
    restore(_content(archive), chunks.extend, ref, top_ups, options)
    return b"".join(chunks)


def decompress_file(
    archive: Input,
    output: Location,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> Restored:
    """Restore the original into `output`, which appears only once its digest is checked.

    An output whose name ends in .gz or .bgz is written as BGZF; .zst, .xz and .bz2 likewise
    give those formats.
    """
    return restore(archive, Output(output, force), ref, top_ups, options)


def verify(
    archive: Input,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    **options: Unpack[RunOptions],
) -> Restored:
    """Decode an archive and check its digest, writing nothing."""
    return restore(archive, None, ref, top_ups, options)


def pull(
    source: Location,
    output: Location,
    ref: Inputs | References | None = None,
    *,
    force: bool = False,
    uppercase: bool = False,
    **options: Unpack[RunOptions],
) -> Restored:
    """As `decompress_file`, reading from a URL or a path only the parity that `ref` lacks.

    With `uppercase` the soft mask is not read, and all sequence is written in upper case.
    """
    return restore(
        source, Output(output, force), ref, None, options, pulls=True, uppercase=uppercase
    )


def info(archive: Input) -> ArchiveInfo:
    """Check an archive's checksums and describe it."""
    return summed(inspect(archive))


def _content(data: object) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError("expected bytes; the functions whose names end in _file take paths")
    return bytes(data)
