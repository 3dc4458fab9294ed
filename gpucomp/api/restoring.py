"""The one way from an archive to its original, for a single file and for a batch."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

from gpucomp.api.concatenation import are_originals, with_top_ups
from gpucomp.api.options import Output
from gpucomp.api.readers import decode, describe
from gpucomp.archive.container import Archive, Header, members
from gpucomp.archive.scheme import Original, Runtime
from gpucomp.archive.source import Source, open_source
from gpucomp.errors import UsageError, printable
from gpucomp.files import is_direct, read_chunks, write_output
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike, packing_for
from gpucomp.files.packing import packed, packing_in
from gpucomp.files.reading import match_start
from gpucomp.files.stamp import Stamp, stamp_of
from gpucomp.library.references import Library

Sink: TypeAlias = Callable[[Iterator[BytesLike]], None]


@dataclass(frozen=True, kw_only=True)
class Restored:
    """A decode that gave the original."""

    size: int
    archive_size: int
    bytes_read: int
    requests: int


def restore(
    source: Input | Source,
    output: Output | Sink | None,
    references: Library,
    runtime: Runtime,
    *,
    top_ups: Sequence[Input] = (),
    pulls: bool = False,
    uppercase: bool = False,
    expect: Callable[[Header], None] = lambda header: None,
) -> tuple[Restored, bool]:
    """Restore into a file, a function or nowhere. Also tells whether the file was right already.

    `expect` may refuse an archive by its header.
    """
    with ExitStack() as stack:
        opened, stamp = source, None
        if isinstance(opened, str | bytes | os.PathLike):
            stamp = stamp_of(opened)
            opened = stack.enter_context(open_source(opened, runtime.notify if pulls else None))
        is_metered = pulls and not opened.is_stream
        archives = members(opened)
        others = [stack.enter_context(open_source(top_up)) for top_up in top_ups]
        parts = [part for other in others for part in members(other)]
        groups: Iterable[list[Archive]] = with_top_ups(archives, parts)
        size, kept = 0, False

        def originals() -> Iterator[Original]:
            nonlocal size
            for group in groups:
                expect(group[0].header)
                size += group[0].header.size
                original = decode(group, references, runtime, is_metered)
                is_dna = uppercase and describe(group[0].header).bases is not None
                if uppercase and not is_dna:
                    runtime.notify(f"{group[0].name} holds no DNA, so its case is kept")
                yield original.in_upper_case() if is_dna else original

        if output is None:
            for original in originals():
                original.check()
        elif not isinstance(output, Output):
            output(_chunks(originals()))
        else:
            if output.may_stay and not uppercase:
                groups = list(groups)
                headers = [group[0].header for group in groups]
                if kept := _holds(os.fspath(output.path), headers, runtime):
                    size = sum(header.size for header in headers)
            if not kept:
                _write(originals(), output, stamp, runtime, pulls)
        sources = [opened, *others]
        return Restored(
            size=size,
            archive_size=sum(each.size for each in sources),
            bytes_read=sum(each.bytes_read for each in sources),
            requests=sum(each.requests for each in sources),
        ), kept


def _chunks(originals: Iterable[Original]) -> Iterator[BytesLike]:
    return chain.from_iterable(original.chunks() for original in originals)


def _write(
    originals: Iterable[Original],
    output: Output,
    stamp: Stamp | None,
    runtime: Runtime,
    pulls: bool,
) -> None:
    path, force = output.path, output.force
    packing, threads = packing_for(os.fspath(path)), runtime.backend.threads
    if output.resume and not force:
        originals = list(originals)
        content = _chunks(originals)
        if packing is not None and packing_in(path) == packing:
            content = packed(packing, content, threads)
        # Replacing a file loses nothing only if all of it is the start of the original.
        if match_start(path, content) is None:
            raise UsageError(
                f"{printable(path)} exists and differs from the original; use -f to overwrite it"
            )
        force = True
    with (
        ExitStack() as checkpoints,  # they go only once the output has its name
        write_output(path, force=force, packing=packing, threads=threads, stamp=stamp) as write,
    ):
        for original in originals:
            if not is_direct(path):
                if pulls:
                    checkpoints.enter_context(original.resumable(os.fspath(path)))
            elif not original.streams:
                original.check()  # bytes sent down a pipe cannot be taken back
            for chunk in original.chunks():
                write(chunk)


def _holds(path: str, headers: Sequence[Header], runtime: Runtime) -> bool:
    if packing := packing_for(path):
        is_likely = packing_in(path) == packing
    else:
        is_likely = os.path.getsize(path) == sum(header.size for header in headers)
    content = read_chunks(path, runtime.progress, expand=packing is not None)
    return is_likely and are_originals(content, headers)
