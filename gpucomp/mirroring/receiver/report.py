"""The account of a mirror: a result for each file, and the totals."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gpucomp.files.naming import has_scheme, without_secrets
from gpucomp.jobs.results import FileResult, Status
from gpucomp.mirroring.address import SiteAddress
from gpucomp.mirroring.job import MirrorJob, Outcome
from gpucomp.mirroring.receiver.request import MirrorRequest
from gpucomp.transport.source import Connections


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


class MirrorReport:
    """Gathers results as a mirror runs.

    `tell` takes them as they come, and in a dry run one at a time with its references. Unless it
    `lists_skipped`, files that are up to date are only counted, which shortens a quiet day.
    """

    def __init__(
        self,
        request: MirrorRequest,
        tell: Callable[[Sequence[FileResult], Sequence[str]], None] = lambda *_: None,
        lists_skipped: bool = True,
    ) -> None:
        self._tell, self._lists_skipped = tell, lists_skipped
        self._site, self._prefix = SiteAddress(request.source), os.path.join(request.output, "")
        self._may_have_secrets = has_scheme(request.source)
        self._success: Status = "planned" if request.dry_run else "ok"
        self._up_to_date = 0
        self._skipped: dict[str, FileResult] = {}
        self._fetched: dict[str, FileResult] = {}
        self._failed: list[FileResult] = []
        self.size = 0
        self.withdrawn: list[str] = []
        self.deleted: list[str] = []
        self.errors: list[str] = []

    @property
    def counts(self) -> Counter[str]:
        """Of each status so far."""
        counts = Counter[str](skipped=self._up_to_date, failed=len(self._failed))
        counts[self._success] = len(self._fetched)
        return counts

    def skipped(self, jobs: Iterable[MirrorJob]) -> None:
        """Those that are up to date with the latest index, in place of any given before."""
        jobs = [job for job in jobs if job.name not in self._fetched]
        self._up_to_date = len(jobs)
        if self._lists_skipped:
            told = self._skipped
            self._skipped = {job.name: self._result(Outcome(job), "skipped") for job in jobs}
            self._tell([self._skipped[job.name] for job in jobs if job.name not in told], ())

    def fetched(self, outcome: Outcome) -> None:
        self._fetched[outcome.job.name] = result = self._result(outcome, self._success)
        self.size += outcome.job.entry.size if self._success == "ok" else 0
        self._tell([result], outcome.references)

    def failed(self, outcomes: Sequence[Outcome]) -> None:
        """All of them, once none will be tried again."""
        self._failed = [self._result(outcome, "failed") for outcome in outcomes]
        for outcome in outcomes:
            if outcome.backend is not None:  # an earlier version may have arrived
                self._fetched.pop(outcome.job.name, None)
        self._tell(self._failed, ())

    def total(self, connections: Connections) -> Mirrored:
        return Mirrored(
            files=(*self._skipped.values(), *self._fetched.values(), *self._failed),
            size=self.size,
            bytes_read=connections.bytes_read,
            requests=connections.requests,
            wire_bytes=connections.wire_bytes,
            withdrawn=tuple(self.withdrawn),
            deleted=tuple(self.deleted),
            errors=tuple(self.errors),
        )

    def _result(self, outcome: Outcome, status: Status) -> FileResult:
        entry, error = outcome.job.entry, outcome.error
        address = self._site.of(entry.path)
        if self._may_have_secrets and ("?" in address or "@" in address):
            address = without_secrets(address)
        was_tried = outcome.backend is not None and status != "planned"
        return FileResult(
            input=address,
            output=self._prefix + outcome.job.name,
            status=status,
            size=None if error else entry.size,
            archive_size=entry.stored,
            seconds=round(outcome.seconds, 6) if was_tried else 0.0,
            backend=outcome.backend if was_tried else None,
            bytes_read=outcome.bytes_read if was_tried else None,
            requests=outcome.requests if was_tried else None,
            wire_bytes=outcome.wire_bytes if was_tried else None,
            error=str(error) if error else None,
            exit_code=error.exit_code if error else 0,
        )
