"""The one way from an archive to its original, for a single file and for a batch."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice

from gpucomp.archive.container import Archive, Header, members
from gpucomp.archive.scheme import Original, Runtime
from gpucomp.device.kinds import SEARCH
from gpucomp.errors import UsageError, printable
from gpucomp.files import is_direct, read_chunks, write_output
from gpucomp.files.compression import packing_in
from gpucomp.files.inputs import Input, Inputs, listed, refuse_clashes
from gpucomp.files.metadata import Metadata, metadata_of
from gpucomp.files.naming import BytesLike, packing_for
from gpucomp.files.packing import packed
from gpucomp.files.reading import match_start
from gpucomp.jobs import workload
from gpucomp.jobs.concatenation import are_originals, with_top_ups
from gpucomp.jobs.options import Output, RunOptions, Sink, reject_unknown, start
from gpucomp.library.readers import decode, describe_header
from gpucomp.library.references import ReferenceReader, References, as_references
from gpucomp.transport.source import open_source


@dataclass(frozen=True, kw_only=True)
class Restored:
    """A decode that gave the original."""

    size: int
    archive_size: int
    bytes_read: int
    requests: int
    wire_bytes: int = field(default=0, compare=False)
    """In both directions, headers included. It varies with the server, unlike the rest."""


def restore(
    source: Input,
    output: Output | Sink | None,
    ref: Inputs | References | None,
    top_ups: Inputs | None,
    options: RunOptions,
    pulls: bool = False,
    uppercase: bool = False,
) -> Restored:
    """One archive by itself, into a file, a function or nowhere."""
    reject_unknown(options, RunOptions)
    parts, references = listed(top_ups), as_references(ref)
    kind = SEARCH if references else None
    runtime = start(options, kind, lambda: workload.of_archive(source, references))
    library = ReferenceReader(references, runtime)
    refuse_clashes(
        output.path if isinstance(output, Output) else None, [source, *parts, *library.given]
    )
    with ExitStack() as stack:
        restoration = Restoration(
            source, library, runtime, stack, top_ups=parts, pulls=pulls, uppercase=uppercase
        )
        return restoration.finish(output)[0]


class Restoration:
    """An archive that has been opened. A batch opens several, so that they descend together."""

    def __init__(
        self,
        source: Input,
        references: ReferenceReader,
        runtime: Runtime,
        stack: ExitStack,
        *,
        top_ups: Sequence[Input] = (),
        pulls: bool = False,
        uppercase: bool = False,
    ) -> None:
        """`stack` closes what it opens."""
        self._references, self._runtime = references, runtime
        self._uppercase, self._metadata = uppercase, metadata_of(source)
        opened = stack.enter_context(open_source(source, runtime.notify if pulls else None))
        archives = members(opened)
        others = [stack.enter_context(open_source(top_up)) for top_up in top_ups]
        self._sources = [opened, *others]
        self._is_metered = pulls and not opened.is_stream  # a pipe is read through in any case
        self._groups = with_top_ups(archives, [part for other in others for part in members(other)])
        self._size = 0
        self._early: list[Original] = []

    def part_in_descent(self) -> object:
        """The first original's part in a descent, if it has one."""
        self._early += islice(map(self._original, self._groups), 1)
        return self._early[0].member()

    def finish(self, output: Output | Sink | None) -> tuple[Restored, bool]:
        """Also tells if the output was right already."""
        groups: Iterable[list[Archive]] = self._groups
        kept = False
        if isinstance(output, Output) and output.may_stay and not (self._uppercase or self._early):
            groups = list(groups)
            headers = [group[0].header for group in groups]
            if kept := _holds(os.fspath(output.path), headers, self._runtime):
                self._size = sum(header.size for header in headers)
        originals = chain(self._early, map(self._original, groups))
        if output is None:
            for original in originals:
                original.check()
        elif not isinstance(output, Output):
            output(_chunks(originals))
        elif not kept:
            _write(originals, output, self._metadata, self._runtime, self._is_metered)
        return Restored(
            size=self._size,
            archive_size=sum(each.size for each in self._sources),
            bytes_read=sum(each.bytes_read for each in self._sources),
            requests=sum(each.requests for each in self._sources),
            wire_bytes=sum(each.wire_bytes for each in self._sources),
        ), kept

    def _original(self, group: list[Archive]) -> Original:
        header = group[0].header
        self._size += header.size
        original = decode(group, self._references, self._runtime, self._is_metered)
        if self._uppercase and describe_header(header).bases is None:
            self._runtime.notify(f"{group[0].name} holds no DNA, so its case is kept")
        elif self._uppercase:
            return original.in_upper_case()
        return original


def descend_together(parts: Iterable[object], runtime: Runtime) -> None:
    """Do the searching for several restorations at once, given each one's `part_in_descent`."""
    if found := [part for part in parts if part is not None]:
        from gpucomp.tree.fast import joint

        joint.descend(
            [part for part in found if isinstance(part, joint.Member)],
            runtime.backend,
            runtime.progress,
        )


def _chunks(originals: Iterable[Original]) -> Iterator[BytesLike]:
    return chain.from_iterable(original.chunks() for original in originals)


def _write(
    originals: Iterable[Original],
    output: Output,
    metadata: Metadata | None,
    runtime: Runtime,
    checkpoint: bool,
) -> None:
    path, force = output.path, output.force
    packing, threads = packing_for(os.fspath(path)), runtime.backend.threads
    if output.resume and not force:
        originals = list(originals)
        content = _chunks(originals)
        if packing and packing_in(path) == packing:
            content = packed(packing, content, threads)
        # Replacing a file loses nothing only if all of it is the start of the original.
        if match_start(path, content) is None:
            raise UsageError(
                f"{printable(path)} exists and differs from the original; use -f to overwrite it"
            )
        force = True

    def restored() -> Iterator[BytesLike]:
        for original in originals:
            if not is_direct(path):
                if checkpoint:
                    checkpoints.enter_context(original.resumable(os.fspath(path)))
            elif not original.streams:
                original.check()  # bytes sent down a pipe cannot be taken back
            yield from original.chunks()

    # The checkpoints go only once the output has its name.
    with ExitStack() as checkpoints, write_output(path, force=force, metadata=metadata) as write:
        for chunk in packed(packing, restored(), threads):
            write(chunk)


def _holds(path: str, headers: Sequence[Header], runtime: Runtime) -> bool:
    if packing := packing_for(path):
        is_likely = packing_in(path) == packing
    else:
        is_likely = os.path.getsize(path) == sum(header.size for header in headers)
    content = read_chunks(path, runtime.progress, expand=packing is not None)
    return is_likely and are_originals(content, headers)
