"""The public functions."""

from typing import Unpack

from gpucomp.archive.scheme import ArchiveInfo, Runtime
from gpucomp.device.kinds import SEARCH
from gpucomp.files import Location
from gpucomp.files.inputs import Input, Inputs, listed, refuse_clashes
from gpucomp.files.naming import BytesLike
from gpucomp.jobs import workload
from gpucomp.jobs.compressing import compress_into, compressor_for
from gpucomp.jobs.concatenation import summed
from gpucomp.jobs.inspecting import inspect_all
from gpucomp.jobs.options import CompressOptions, Output, RunOptions, reject_unknown, start
from gpucomp.jobs.restoring import Restored, Sink, restore
from gpucomp.library.references import Library, References, as_references


def compress(data: bytes, **options: Unpack[CompressOptions]) -> bytes:
    """Compress a file's content. With no options, the archive needs no reference."""
    source = _content(data)
    return b"".join(compressor_for(source, options).encode(source).pieces)


def compress_file(
    source: Input, output: Location, *, force: bool = False, **options: Unpack[CompressOptions]
) -> ArchiveInfo:
    """Compress `source` into `output`, which appears whole or not at all."""
    return compress_into(source, output, force, options)


def decompress(
    archive: bytes,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    **options: Unpack[RunOptions],
) -> bytes:
    """Restore the original's bytes from an archive's."""
    chunks: list[BytesLike] = []
    _restore(_content(archive), chunks.extend, ref, top_ups, options)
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
    return _restore(archive, Output(output, force), ref, top_ups, options)


def verify(
    archive: Input,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    **options: Unpack[RunOptions],
) -> Restored:
    """Decode an archive and check its digest, writing nothing."""
    return _restore(archive, None, ref, top_ups, options)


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
    return _restore(
        source, Output(output, force), ref, None, options, pulls=True, uppercase=uppercase
    )


def info(archive: Input) -> ArchiveInfo:
    """Check an archive's checksums and describe it."""
    return summed(inspect_all(archive))


def _content(data: object) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError("expected bytes; the functions whose names end in _file take paths")
    return bytes(data)


def _started(
    options: RunOptions, source: Input, ref: Inputs | References | None
) -> tuple[Runtime, Library]:
    reject_unknown(options, RunOptions)
    references = as_references(ref)
    kind = SEARCH if references else None
    runtime = start(options, kind, lambda: workload.of_archive(source, references))
    return runtime, Library(references, runtime)


def _restore(
    source: Input,
    output: Output | Sink | None,
    ref: Inputs | References | None,
    top_ups: Inputs | None,
    options: RunOptions,
    pulls: bool = False,
    uppercase: bool = False,
) -> Restored:
    parts = listed(top_ups)
    runtime, references = _started(options, source, ref)
    path = output.path if isinstance(output, Output) else None
    refuse_clashes(path, [source, *parts, *references.given])
    return restore(
        source, output, references, runtime, top_ups=parts, pulls=pulls, uppercase=uppercase
    )[0]
