"""What passes between a mirror, which chooses and stores files, and those that obtain content."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, HostUnavailableError
from gpucomp.files.metadata import FileState
from gpucomp.files.naming import BytesLike
from gpucomp.files.writing import DiskFullError
from gpucomp.library.index.entries import Entry
from gpucomp.library.references import ReferenceReader
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.progress import Stopped

FATAL = DiskFullError, HostUnavailableError
"""One job's error of these kinds ends the run."""


class MirrorJob(NamedTuple):
    """A file of the site that the folder lacks."""

    number: int
    """Its place in the index."""
    entry: Entry
    name: str
    """Where it goes, relative to the folder."""
    previous: str | None = None
    """The path of the version that it replaces, which may be compressed, edited or damaged."""
    suffix: str = ""
    """What --compress added to its name."""
    replaces: FileState | None = None
    """The state of the file that has its name, and that it may overwrite."""


class Held(NamedTuple):
    """A genome in the folder. Its file may be compressed, or an archive."""

    path: str
    digest: bytes
    sketch: bytes
    """Empty if none was delivered with it."""


class Outcome(NamedTuple):
    job: MirrorJob
    error: GpucompError | None = None
    requests: int = 0
    bytes_read: int = 0
    wire_bytes: int = 0
    seconds: float = 0.0
    references: Sequence[str] = ()
    """In a dry run, the names of those that it would be pulled against."""
    backend: str | None = None
    """Where it was tried: on a Dask worker, or else here. None if it was refused untried."""


Deliver: TypeAlias = Callable[[MirrorJob, Iterable[BytesLike]], str]
"""Stores a job's content, from any thread, and returns the file's path.

The chunks must raise if the content fails its digest.
"""


@dataclass(frozen=True)
class Context:
    site: Site
    index: SiteIndex
    runtime: Runtime
    connections: int
    output: str
    references: ReferenceReader
    """The user's own."""
    held: Sequence[Held]
    deliver: Deliver
    stop: threading.Event
    """Set when the run is ending, so that work in progress can give up."""
    dry_run: bool = False
    """If so, nothing is delivered or written."""

    def path_of(self, job: MirrorJob) -> str:
        return os.path.join(self.output, job.name)

    def heed_stop(self, stage: str = "", done: float = 0) -> None:
        """It serves as the `Progress` of a job."""
        if self.stop.is_set():
            raise Stopped


class NotAsListedError(DataError):
    """A file of the site differs from its entry, so the index is worth reading again."""


def not_as_listed(name: str) -> NotAsListedError:
    return NotAsListedError(
        f"{name} is not the file that the index lists, so the site is being updated or its "
        "index is stale.\nTry again, or ask the publisher to run `gpucomp index`."
    )
