"""The one way from an archive to its original, for a single file and for a batch."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, partial

from gpucomp.api.options import Output
from gpucomp.api.readers import decode
from gpucomp.archive.container import Fingerprint, Header, open_archive
from gpucomp.archive.scheme import Original, Runtime
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import is_direct, read_chunks, write_output
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike, is_bgzf_name
from gpucomp.files.reading import match_start
from gpucomp.library.references import Library


@dataclass(frozen=True, kw_only=True)
class Restored:
    """A decode that gave the original."""

    size: int
    archive_size: int
    bytes_read: int
    requests: int


def restore(
    source: Input,
    output: Output | list[BytesLike] | None,
    references: Library,
    runtime: Runtime,
    *,
    top_ups: Sequence[Input] = (),
    pulls: bool = False,
) -> tuple[Restored, bool]:
    """Restore into a file, a list or nowhere. Also tells whether the file was right already."""
    with ExitStack() as stack:
        archives = [stack.enter_context(open_archive(source, runtime.notify if pulls else None))]
        archives += (stack.enter_context(open_archive(top_up)) for top_up in top_ups)
        header = archives[0].header
        decoded = cache(partial(decode, archives, references, runtime, metered=pulls))
        kept = False
        if output is None:
            decoded().check()
        elif isinstance(output, list):
            output += decoded().chunks()
        elif not (kept := output.may_stay and _holds(os.fspath(output.path), header, runtime)):
            _write(decoded, output, runtime)
        return Restored(
            size=header.size,
            archive_size=sum(archive.source.size for archive in archives),
            bytes_read=sum(archive.source.bytes_read for archive in archives),
            requests=sum(archive.source.requests for archive in archives),
        ), kept


def _write(decoded: Callable[[], Original], output: Output, runtime: Runtime) -> None:
    path, force = output.path, output.force
    if output.resume and not force:
        # Replacing a file loses nothing only if all of it is the start of the original.
        if match_start(path, decoded().chunks()) is None:
            raise UsageError(
                f"{printable(path)} exists and differs from the original; use -f to overwrite it"
            )
        force = True
    bgzf, threads = is_bgzf_name(os.fspath(path)), runtime.backend.threads
    with write_output(path, force=force, bgzf=bgzf, threads=threads) as write:
        if is_direct(path):
            decoded().check()  # bytes sent down a pipe cannot be taken back
        for chunk in decoded().chunks():
            write(chunk)


def _holds(path: str, header: Header, runtime: Runtime) -> bool:
    is_packed = is_bgzf_name(path)
    if is_packed or os.path.getsize(path) == header.size:
        with suppress(DataError):
            content = read_chunks(path, runtime.progress, expand=is_packed)
            return Fingerprint.of(content).digest == header.digest
    return False
