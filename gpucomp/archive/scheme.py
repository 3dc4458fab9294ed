"""What every scheme is given, and what it gives back."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple, TypeAlias

from gpucomp.archive.container import Archive, Fingerprint, Header
from gpucomp.device import Backend
from gpucomp.errors import DataError, ReferenceMismatchError
from gpucomp.files.naming import BytesLike
from gpucomp.progress import Notify, Progress, quiet, silent

Render: TypeAlias = Callable[[], Iterable[BytesLike]]


class Runtime(NamedTuple):
    """Where a job runs, and whom it tells."""

    backend: Backend
    progress: Progress = silent
    notify: Notify = quiet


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
        side_size=header.side_length,
        parity_size=header.parity_length,
    )


def refuse_unused(part: object) -> None:
    if part:
        raise DataError("the archive is damaged: it has a part that its kind does not use")


class TooFarError(ReferenceMismatchError):
    """The reference was read, and the parity did not make up the difference."""


class Original:
    """A decoded file, still packed. Its bytes are made afresh for each pass over them."""

    def __init__(
        self, archive: Archive, render: Render, runtime: Runtime, checked: bool = False
    ) -> None:
        self._archive = archive
        self._render = render
        self._progress = runtime.progress
        self._checked = checked

    def chunks(self) -> Iterator[BytesLike]:
        """The bytes, then an error if they were wrong. Call `check` first if that is too late."""
        header, fingerprint, done = self._archive.header, Fingerprint(), 0
        for chunk in self._render() if self._checked else fingerprint.through(self._render()):
            done += len(chunk)
            self._progress("restoring", done / max(header.size, 1))
            yield chunk
        if not self._checked and (done, fingerprint.digest) != (header.size, header.digest):
            raise self._archive.damaged("what it restores fails its digest")
        self._checked = True

    def check(self) -> None:
        if not self._checked:
            deque(self.chunks(), maxlen=0)


def no_reference(archive: Archive) -> ReferenceMismatchError:
    return ReferenceMismatchError(
        f"{archive.name} needs a reference: give one similar to the original with --ref"
    )
