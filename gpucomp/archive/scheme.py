"""What every scheme is given, and what it gives back."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

from gpucomp import sequence
from gpucomp.archive.container import Archive, Fingerprint, Header
from gpucomp.arrays import Words
from gpucomp.device import Backend
from gpucomp.errors import DataError, ReferenceMismatchError
from gpucomp.files.naming import BytesLike
from gpucomp.progress import Notify, Progress, quiet, silent
from gpucomp.sequence import Layout, side_stream
from gpucomp.threads import in_pool

Item = TypeVar("Item")
Result = TypeVar("Result")
Render: TypeAlias = Callable[[], Iterable[BytesLike]]

_NAME_BYTES = 1000


class Runtime(NamedTuple):
    """Where a job runs, and whom it tells."""

    backend: Backend
    progress: Progress = silent
    notify: Notify = quiet

    def map(
        self, stage: str, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """In order, on the job's threads, and with progress."""
        if not items:  # a quiet day loads no pool
            return
        for done, result in enumerate(in_pool(function, items, self.backend.threads), 1):
            self.progress(stage, done / len(items))
            yield result


@dataclass(frozen=True)
class Like:
    """A genome that an archive is certain to open with."""

    name: str
    """Of the sender's file: only a hint, and not escaped."""
    digest: str
    """Of its bases, in hex."""


class DecodedPiece(NamedTuple):
    """A checked part of a decoded file: a frame, or all of it."""

    start: int
    """The positions before it."""
    layout: Layout
    words: Words


@dataclass(frozen=True, kw_only=True)
class ArchiveInfo:
    """What an archive holds. Later versions may add fields."""

    scheme: str
    """One of tree, hamming, stored and vector."""
    format_version: int
    size: int
    """Bytes in the original."""
    digest: str
    """BLAKE3 of the original, in hex."""
    archive_size: int
    side_size: int
    parity_size: int
    needs_reference: bool
    top_up: bool = False
    bases: int | None = None
    records: int | None = None
    first_header: str | None = None
    """The first record's header, unescaped. Only `info` gives this and `records`."""
    distance: Fraction | None = None
    novel: Fraction | None = None
    like: tuple[Like, ...] = ()
    """The genomes that it was made for with --like. Only `info` gives them."""
    plan: dict[str, object]
    """The scheme's own parameters, for people to read."""


def described(header: Header, scheme: str) -> "partial[ArchiveInfo]":
    """The fields that all kinds share."""
    return partial(
        ArchiveInfo,
        scheme=scheme,
        format_version=header.version,
        size=header.size,
        digest=header.digest.hex(),
        archive_size=header.archive_size,
        side_size=header.side_length + header.table_length,
        parity_size=header.parity_length,
    )


def with_records(info: ArchiveInfo, layouts: Iterable[Layout]) -> ArchiveInfo:
    """Adds what the layouts of an archive's frames, or its one layout, say."""
    records, name = 0, None
    for layout in layouts:
        records += layout.records - (records > 0 and layout.continues_record())
        name = layout.first_header() if name is None else name
    shown = None if name is None else name[:_NAME_BYTES].decode(errors="backslashreplace")
    return replace(info, records=records, first_header=shown)


def refuse_unused(part: object) -> None:
    if part:
        raise DataError("the archive is damaged: it has a part that its kind does not use")


class TooFarError(ReferenceMismatchError):
    """The reference was read, and the parity did not make up the difference."""


class Original:
    """A decoded file, still packed. Its bytes are made afresh for each pass over them."""

    def __init__(
        self, archive: Archive, render: Render | None, runtime: Runtime, checked: bool = False
    ) -> None:
        self.archive = archive
        self._render = render
        """None if a subclass has its own `_text`. A bound method here would make a cycle, and
        keep the bases until the next garbage collection."""
        self._runtime = runtime
        self._stage = "restoring"
        self.streams = False
        """Whether each chunk is checked before it is given, so that `check` need not come first."""
        self._checked = checked

    def chunks(self) -> Iterator[BytesLike]:
        """The bytes, then an error if they were wrong. Call `check` first if that is too late."""
        header, fingerprint, done = self.archive.header, Fingerprint(), 0
        for chunk in self._text() if self._checked else fingerprint.through(self._text()):
            done += len(chunk)
            self._runtime.progress(self._stage, done / max(header.size, 1))
            yield chunk
        if not self._checked and (done, fingerprint.digest) != (header.size, header.digest):
            raise self.archive.damaged("what it restores fails its digest")
        self._checked = True

    def _text(self) -> Iterable[BytesLike]:
        assert self._render is not None
        return self._render()

    def check(self) -> None:
        if not self._checked:
            deque(self.chunks(), maxlen=0)

    def pieces(
        self, wanted: Callable[[range], bool] | None = None, masked: bool = True
    ) -> Iterator[DecodedPiece]:
        """In order, at least those whose positions are `wanted`. Unless `masked`, in upper case."""
        bases, side = sequence.scan(map(bytes, self.chunks()), self._runtime.backend)
        lines, runs, mask = side_stream.encode_apart(side, side_stream.FAST_LEVEL)
        layout = Layout(lines, self.archive.header.size, bases.count, runs, mask if masked else b"")
        yield DecodedPiece(0, layout, bases.words)

    def in_upper_case(self) -> "Original":
        """The same file with its sequence in upper case. Its digests are checked all the same."""
        ((_, layout, words),) = self.pieces(masked=False)
        render = partial(layout.restore, words, self._runtime.backend)
        return Original(self.archive, render, self._runtime, checked=True)

    def member(self) -> object:
        """Its part in a descent that it may share with other originals, if it has one to come."""
        return None

    def resumable(self, output: str) -> AbstractContextManager[None]:
        """Within this, work that is done is kept beside `output` in case it is interrupted."""
        return nullcontext()


def no_reference(archive: Archive) -> ReferenceMismatchError:
    return ReferenceMismatchError(
        f"{archive.name} needs a reference: give one similar to the original with --ref"
    )
