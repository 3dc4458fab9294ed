"""Which scheme reads an archive. It lies here since a reference may itself be an archive."""

from collections.abc import Sequence
from importlib import import_module
from types import SimpleNamespace
from typing import Protocol, cast

from gpucomp.archive.container import Archive, Header, Kind, unknown_format
from gpucomp.archive.scheme import ArchiveInfo, Original, Runtime
from gpucomp.arrays import Indices
from gpucomp.tree.format.parts import require_tree

# By format version and kind. A module is imported when an archive needs it.
READERS = {
    (1, Kind.STORED): "gpucomp.stored.scheme",
    (1, Kind.HAMMING): "gpucomp.hamming.scheme",
    (1, Kind.TREE): "gpucomp.tree.small",
    (1, Kind.TOP_UP): "gpucomp.tree.small",
    (1, Kind.VECTOR): "gpucomp.vectors.archive",
    (2, Kind.HAMMING): "gpucomp.hamming.scheme",
    (2, Kind.TREE): "gpucomp.tree.small",
    (2, Kind.TOP_UP): "gpucomp.tree.small",
    (2, Kind.FRAMES): "gpucomp.tree.complete.reading",
    (3, Kind.FRAMES): "gpucomp.tree.complete.reading",
}


class AnyReferences(Protocol):
    """The receiver's references. Each scheme says what more it asks of them, if there are any."""

    @property
    def given(self) -> Sequence[object]: ...


NO_REFERENCES: AnyReferences = SimpleNamespace(given=())


class Reader(Protocol):
    def describe(self, header: Header) -> ArchiveInfo:
        """What the header says. Raises DataError if that is impossible."""

    def examine(self, archive: Archive) -> ArchiveInfo:
        """That, and what the rest of it adds without decoding."""

    def sketch(self, archive: Archive) -> Indices | None:
        """Of all its seeds; None if its kind has none."""

    def restore(
        self,
        archives: Sequence[Archive],
        references: AnyReferences,
        runtime: Runtime,
        metered: bool,
    ) -> Original:
        """Decode an archive and its top-ups. If `metered`, read no more than is needed."""


def reader_of(header: Header, name: str = "the archive") -> Reader:
    if (module := READERS.get((header.version, header.kind))) is None:
        raise unknown_format(name, header.version, header.kind)
    return cast(Reader, import_module(module))


def describe_header(header: Header) -> ArchiveInfo:
    return reader_of(header).describe(header)


def opens_alone(header: Header) -> bool:
    info = describe_header(header)
    return not (info.needs_reference or info.top_up)


def decode(
    archives: Sequence[Archive], references: AnyReferences, runtime: Runtime, metered: bool = False
) -> Original:
    # A part that needs nothing else reads for them all.
    if len(archives) > 1:
        archives = sorted(archives, key=lambda archive: not opens_alone(archive.header))
    reader = reader_of(archives[0].header, archives[0].name)
    reader.describe(archives[0].header)
    if len(archives) > 1:
        require_tree(archives[0])
    return reader.restore(archives, references, runtime, metered)
