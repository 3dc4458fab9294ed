"""The account of a mirror: a result for each file, and the totals."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import GpucompError
from gpucomp.files.naming import has_scheme, without_secrets
from gpucomp.jobs.results import FileResult, Status
from gpucomp.library.index.entries import Entry
from gpucomp.mirroring.job import Outcome
from gpucomp.mirroring.receiver.request import MirrorRequest
from gpucomp.mirroring.site import Site


@dataclass(frozen=True)
class Observer:
    """Whoever follows a mirror as it runs."""

    tell: Callable[[Sequence[FileResult], Sequence[str]], None] = lambda *_: None
    """Takes results as they come, and in a dry run one at a time with its references."""
    counts: Counter[str] = field(default_factory=Counter)
    """Of each status so far."""
    wants_skipped: bool = True
    """If not, files that are up to date are only counted, which is much of a quiet day's time."""


@dataclass(frozen=True, kw_only=True)
class Mirrored:
    """What a mirror did."""

    files: tuple[FileResult, ...]
    """In the order that they finished. In a dry run, those that it would fetch are "planned"."""
    size: int
    """Bytes restored."""
    bytes_read: int
    """Bytes of the site's files that were moved, the index's included."""
    requests: int
    wire_bytes: int = 0
    """All bytes in both directions, with the headers of requests and responses."""
    withdrawn: tuple[str, ...] = ()
    """The paths of files that came from this site, and that it no longer lists."""
    deleted: tuple[str, ...] = ()
    """Those of them that `delete` removed, or in a dry run would remove."""
    errors: tuple[str, ...] = ()
    """One for each line of `files_from` that matches nothing, and one if `delete` was refused."""


class Tally:
    def __init__(
        self, site: Site, request: MirrorRequest, runtime: Runtime, observer: Observer
    ) -> None:
        self._site, self._runtime, self._observer = site, runtime, observer
        self._is_dry, self._prefix = request.dry_run, os.path.join(request.output, "")
        self._is_url = has_scheme(request.source)
        self._done = "planned" if request.dry_run else "ok"
        self._skipped: dict[str, FileResult] = {}
        self._fetched: dict[str, FileResult] = {}
        self._failures: list[FileResult] = []
        self._size = 0
        self.withdrawn: list[str] = []
        self.deleted: list[str] = []
        self.errors: list[str] = []

    def skipped(self, names: Sequence[str], entry_of: Callable[[str], Entry]) -> None:
        """Those that are up to date with the latest index, in place of any given before."""
        names = [name for name in names if name not in self._fetched]
        self._observer.counts["skipped"] = len(names)
        if self._observer.wants_skipped:
            told = self._skipped
            self._skipped = {name: self._result(name, entry_of(name), "skipped") for name in names}
            self._observer.tell([self._skipped[name] for name in names if name not in told], ())

    def add(self, outcome: Outcome, done: int, jobs: int) -> None:
        """A failure is not told yet, since it may be tried again."""
        if outcome.error is None:
            self._fetched[outcome.job.name] = result = self._result_of(outcome)
            self._observer.counts[self._done] = len(self._fetched)
            self._size += 0 if self._is_dry else outcome.job.entry.size
            self._observer.tell([result], outcome.references)
        moved = self._site.connections.wire_bytes
        stage = f"{done:,} of {jobs:,} files, {moved:,} bytes moved for {self._size:,}"
        self._runtime.progress(stage, done / jobs)

    def failed(
        self, refused: Sequence[tuple[str, Entry, GpucompError]], outcomes: Sequence[Outcome]
    ) -> None:
        self._failures = [self._result(name, entry, "failed", why) for name, entry, why in refused]
        self._failures += map(self._result_of, outcomes)
        for outcome in outcomes:  # an earlier version may have arrived
            self._fetched.pop(outcome.job.name, None)
        self._observer.counts[self._done] = len(self._fetched)
        self._observer.counts["failed"] = len(self._failures)
        self._observer.tell(self._failures, ())

    def total(self) -> Mirrored:
        carried = self._site.connections
        return Mirrored(
            files=(*self._skipped.values(), *self._fetched.values(), *self._failures),
            size=self._size,
            bytes_read=carried.bytes_read,
            requests=carried.requests,
            wire_bytes=carried.wire_bytes,
            withdrawn=tuple(self.withdrawn),
            deleted=tuple(self.deleted),
            errors=tuple(self.errors),
        )

    def _result(
        self, name: str, entry: Entry, status: Status, error: GpucompError | None = None
    ) -> FileResult:
        return FileResult(
            input=self._address(entry),
            output=self._prefix + name,
            status=status,
            size=None if error else entry.size,
            archive_size=entry.stored,
            error=str(error) if error else None,
            exit_code=error.exit_code if error else 0,
        )

    def _result_of(self, outcome: Outcome) -> FileResult:
        (_, entry, name, _), error = outcome.job, outcome.error
        if self._is_dry and error is None:
            return self._result(name, entry, "planned")
        return FileResult(
            input=self._address(entry),
            output=self._prefix + name,
            status="failed" if error else "ok",
            size=None if error else entry.size,
            archive_size=entry.stored,
            seconds=round(outcome.seconds, 6),
            backend=outcome.backend or self._runtime.backend.name,
            bytes_read=outcome.bytes_read,
            requests=outcome.requests,
            wire_bytes=outcome.wire_bytes,
            error=str(error) if error else None,
            exit_code=error.exit_code if error else 0,
        )

    def _address(self, entry: Entry) -> str:
        address = self._site.address(entry.path)
        may_have_secrets = self._is_url and ("?" in address or "@" in address)
        return without_secrets(address) if may_have_secrets else address
