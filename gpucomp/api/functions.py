"""The public functions."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Unpack

from gpucomp import sequence, tree
from gpucomp.api.content import Input, Inputs, listed, refuse_clashes
from gpucomp.api.decoder import decode
from gpucomp.api.encoder import Encoder, shape_of
from gpucomp.api.inspection import describe_archive, describe_header
from gpucomp.api.options import CompressOptions, RunOptions, Runtime, reject_unknown
from gpucomp.api.results import ArchiveInfo, Distance, Restored
from gpucomp.archive.container import Archive, Packed
from gpucomp.archive.source import open_source
from gpucomp.errors import ReferenceMismatchError, UsageError
from gpucomp.files import Location, describe, is_direct, read_chunks, write_output
from gpucomp.files.naming import is_bgzf_name
from gpucomp.library.references import Reader, References, as_references
from gpucomp.progress import Notify
from gpucomp.tree.kernels import tree_kernels
from gpucomp.tree.parts import SYMBOL


def compress(data: bytes, **options: Unpack[CompressOptions]) -> bytes:
    """Compress a file's content. With no options, the archive needs no reference."""
    source = _content(data)
    return b"".join(_compress(source, _encoder(source, options)).pieces)


def compress_file(
    source: Input, output: Location, *, force: bool = False, **options: Unpack[CompressOptions]
) -> ArchiveInfo:
    """Compress `source` into `output`, which appears whole or not at all."""
    encoder = _encoder(source, options)
    refuse_clashes(output, [source, *encoder.other_inputs])
    with write_output(output, force=force, durable=True) as write:
        packed = _compress(source, encoder)
        for piece in packed.pieces:
            write(piece)
    return describe_header(packed.header)


def decompress(
    archive: bytes,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    **options: Unpack[RunOptions],
) -> bytes:
    """Restore the original's bytes from an archive's."""
    sources = [_content(archive), *listed(top_ups)]
    runtime, references = _started(options, sources, ref)
    with open_archives(sources) as archives:
        return b"".join(decode(archives, references, runtime).chunks())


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

    An output whose name ends in .gz or .bgz is written as BGZF.
    """
    return _restore([archive, *listed(top_ups)], output, ref, force, options)


def verify(
    archive: Input,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    **options: Unpack[RunOptions],
) -> Restored:
    """Decode an archive and check its digest, writing nothing."""
    return _restore([archive, *listed(top_ups)], None, ref, False, options)


def pull(
    source: Location,
    output: Location,
    ref: Inputs | References | None = None,
    *,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> Restored:
    """As `decompress_file`, reading from a URL or a path only the parity that `ref` lacks."""
    return _restore([source], output, ref, force, options, metered=True)


def info(archive: Input) -> ArchiveInfo:
    """Check an archive's checksums and describe it."""
    with open_archives([archive]) as (opened,):
        return describe_archive(opened)


def distance(source: Input, ref: Inputs | References, **options: Unpack[RunOptions]) -> Distance:
    """Find a `distance` and `novel` with which the tree archive of `source` opens with `ref`."""
    runtime, references = _started(options, [source], ref)
    backend = runtime.backend
    if not references.given:
        raise ReferenceMismatchError("give the reference to measure against with --ref")
    refuse_clashes(None, [source, *references.given])
    other, chunks = sequence.sniff(read_chunks(source, runtime.progress))
    if other is not None:
        raise UsageError(f"{describe(source)} is {other}; only DNA in FASTA can be measured")
    bases = sequence.parse_reference(chunks, backend)
    shape, (levels,) = shape_of(bases), tree_kernels(backend).analyse([bases.words])
    needs = tree.measure(shape, levels, references.pooled(backend), backend, runtime.progress)
    allowance = tree.calibrate(shape, needs)
    if allowance.novel == 1:
        runtime.notify("the reference saves next to nothing: is it the right one?")
    return Distance(
        distance=allowance.distance,
        novel=allowance.novel,
        parity_size=sum(tree.plan(shape, allowance)) * SYMBOL.itemsize,
        needed_size=sum(needs) * SYMBOL.itemsize,
    )


def _content(data: object) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError("expected bytes; the functions whose names end in _file take paths")
    return bytes(data)


def _started(
    options: RunOptions, sources: list[Input], ref: Inputs | References | None
) -> tuple[Runtime, Reader]:
    reject_unknown(options, RunOptions)
    references = as_references(ref)
    # A small archive says little about the work to come; its references say more.
    runtime = Runtime(options, [*sources, *Reader(references).given])
    return runtime, runtime.reader(references)


def _encoder(source: Input, options: CompressOptions) -> Encoder:
    reject_unknown(options, CompressOptions)
    like, verify = _some("like", options.get("like")), _some("verify", options.get("verify"))
    return Encoder({**options, "like": like, "verify": verify}, Runtime(options, [source]))


def _some(option: str, given: Inputs | References | None) -> References:
    """A glob that matched nothing must not pass for an option that was left out."""
    references = as_references(given)
    if given is not None and not references:
        raise UsageError(f"`{option}` names no reference; pass None to do without")
    return references


def _compress(source: Input, encoder: Encoder) -> Packed:
    loaded = encoder.read(source)
    return encoder.encode(loaded, encoder.analyse([loaded])[0])


@contextmanager
def open_archives(sources: list[Input], notify: Notify | None = None) -> Iterator[list[Archive]]:
    with ExitStack() as stack:
        yield [Archive(stack.enter_context(open_source(source, notify))) for source in sources]


def _restore(
    sources: list[Input],
    output: Location | None,
    ref: Inputs | References | None,
    force: bool,
    options: RunOptions,
    metered: bool = False,
) -> Restored:
    runtime, references = _started(options, sources, ref)
    refuse_clashes(output, [*sources, *references.given])
    with open_archives(sources, runtime.notify if metered else None) as archives:
        if output is None:
            decode(archives, references, runtime).check()
        else:
            bgzf = is_bgzf_name(os.fspath(output))
            threads = runtime.backend.threads
            with write_output(output, force=force, bgzf=bgzf, threads=threads) as write:
                original = decode(archives, references, runtime, metered)
                if is_direct(output):
                    original.check()  # bytes sent down a pipe cannot be taken back
                for chunk in original.chunks():
                    write(chunk)
        return Restored(
            size=archives[0].header.size,
            archive_size=sum(archive.source.size for archive in archives),
            bytes_read=sum(archive.source.bytes_read for archive in archives),
            requests=sum(archive.source.requests for archive in archives),
        )
