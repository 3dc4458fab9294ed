"""The records of an archive, or of several end to end, and the pieces that hold their sequence."""

import codecs
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import NamedTuple

from gpucomp.archive.container import Archive, Kind, members
from gpucomp.archive.scheme import DecodedPiece, Original, Runtime
from gpucomp.errors import UsageError
from gpucomp.files.inputs import Input
from gpucomp.jobs.concatenation import with_top_ups
from gpucomp.jobs.regions.notation import Span
from gpucomp.library.readers import decode, describe_header
from gpucomp.library.references import ReferenceReader
from gpucomp.limits import MAX_RECORDS
from gpucomp.sequence import Layout, parse, side_stream, sniff
from gpucomp.sequence.encoding import Encoding, longest_text, peek
from gpucomp.sequence.layout import headers_of, line_table
from gpucomp.sequence.side_stream import NOTE, SideStream, Streams
from gpucomp.sequence.sniffing import PROTEIN
from gpucomp.transport.source import Source, open_source

_BLANKS = bytes([*range(0x21), *range(0x7F, 0x100)])


class _Member(NamedTuple):
    archives: Sequence[Archive]
    sides: list[SideStream]
    decoded: DecodedPiece | None = None
    """All of it, if its records could not be had for less."""


@contextmanager
def open_contents(
    source: Input, top_ups: Sequence[Input], references: ReferenceReader, runtime: Runtime
) -> Iterator["Contents"]:
    with ExitStack() as stack:
        opened = stack.enter_context(open_source(source, runtime.notify))
        parts = [
            part for each in top_ups for part in members(stack.enter_context(open_source(each)))
        ]
        yield Contents(opened, parts, references, runtime)


class Contents:
    """Only side streams are read at first, where those tell the records."""

    def __init__(
        self,
        source: Source,
        top_ups: Sequence[Archive],
        references: ReferenceReader,
        runtime: Runtime,
    ) -> None:
        self.source, self._references, self.runtime = source, references, runtime
        groups = list(with_top_ups(members(source), top_ups))
        groups = [group for group in groups if group[0].header.size] or groups
        found = [self._member(group, is_alone=len(groups) == 1) for group in groups]
        self._members = [member for member in found if member is not None]
        if len(self._members) < len(groups) or not _join_cleanly(self._members):
            self._members = [self._parsed(groups, must_be_fasta=True)]

    def records(self) -> Iterator[Span]:
        sides = [side for member in self._members for side in member.sides]
        if not any(_is_flat(member.sides) for member in self._members) and any(
            NOTE.sub(b"", side.streams.filler).translate(None, _BLANKS) for side in sides
        ):
            self.runtime.notify(
                f"{self.source.name} has digits or signs among its sequence; "
                "they are not counted as positions, though samtools would count them"
            )
        return records_of(side.streams for side in sides)

    def pieces(self, wanted: Callable[[range], bool], masked: bool) -> Iterator[DecodedPiece]:
        """In order, with positions that run on through all the members."""
        stop = 0
        for archives, sides, decoded in self._members:
            start, stop = stop, stop + sum(line_table(side.streams)[-1] for side in sides)

            def is_wanted(span: range, start: int = start) -> bool:
                return wanted(range(start + span.start, start + span.stop))

            if wanted(range(start, stop)):
                pieces = [decoded] if decoded else self._decode(archives).pieces(is_wanted, masked)
                for piece in pieces:
                    yield piece._replace(start=start + piece.start)

    def _member(self, group: Sequence[Archive], is_alone: bool) -> _Member | None:
        """None if it has no records of its own, though it may carry on those of another."""
        own = (part for part in group if part.header.digest == group[0].header.digest)
        if (
            archive := next((a for a in own if not describe_header(a.header).top_up), None)
        ) is None:
            raise UsageError(
                f"{group[0].name} is a top-up, so it has no records; name the archive it adds to"
            )
        if describe_header(archive.header).bases is not None:
            limit = longest_text(archive.header.size, Encoding.FLAT_FILE)
            packed = side_stream.one_by_one(archive.side)
            return _Member(group, [side_stream.decode(each, limit) for each in packed])
        if archive.header.kind is not Kind.STORED:
            raise UsageError(f"{archive.name} has no records: it holds bits, not sequence")
        start, _ = peek(map(bytes, self._decode(group).chunks()), 4)
        if is_alone or start.removeprefix(codecs.BOM_UTF8).startswith(b">"):
            return self._parsed([group], must_be_fasta=is_alone)
        return None

    def _parsed(self, groups: Sequence[Sequence[Archive]], must_be_fasta: bool) -> _Member:
        originals = map(self._decode, groups)
        kind, chunks = sniff(map(bytes, chain.from_iterable(each.chunks() for each in originals)))
        if must_be_fasta and kind not in (None, PROTEIN):
            raise UsageError(f"{self.source.name} has no records: what it holds is {kind}")
        bases, side = parse(chunks, self.runtime.backend)
        size = sum(group[0].header.size for group in groups)
        layout = Layout(side, size, bases.count)
        return _Member((), [layout.side], DecodedPiece(0, layout, bases.words))

    def _decode(self, group: Sequence[Archive]) -> Original:
        return decode(group, self._references, self.runtime, metered=not self.source.is_stream)


def records_of(frames: Iterable[Streams]) -> Iterator[Span]:
    name, start, done, count = None, 0, 0, 0
    for streams in frames:
        headers, starts, positions = headers_of(streams, MAX_RECORDS - count)
        count += len(headers)
        for header, stop in zip(headers, (starts + done).tolist(), strict=True):
            if name is not None or stop:
                yield Span(name or b"", start, stop - start)
            name, start = b"".join(header.split(None, 1)[:1]), stop
        done += positions
    if name is not None or done:
        yield Span(name or b"", start, done - start)


def _is_flat(sides: Sequence[SideStream]) -> bool:
    return any(side.starts_flat_file for side in sides[:1])


def _join_cleanly(parts: Sequence[_Member]) -> bool:
    """Not so if a file was split inside a header, or so near one that bases passed for a title."""
    ends_in_note = any(_ends_in_note(side) for part in parts[:-1] for side in part.sides[-1:])
    return not ends_in_note and not any(
        side.preamble for part in parts[1:] if not _is_flat(part.sides) for side in part.sides
    )


def _ends_in_note(side: SideStream) -> bool:
    filler, sizes = side.streams.filler, line_table(side.streams)[2]
    last_line = filler[max(filler.rfind(b"\n"), filler.rfind(b"\r")) + 1 :]
    return bool(sizes[-1:].any() and NOTE.search(last_line))
