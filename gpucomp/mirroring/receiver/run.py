"""A mirror from start to end: read the index, compare, fetch what is lacking, and tidy up."""

import os
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Unpack

from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import Location
from gpucomp.files.inputs import Inputs
from gpucomp.files.naming import LEDGER_NAME
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.library.ledger import Ledger
from gpucomp.library.references import ReferenceReader, References
from gpucomp.mirroring.job import FATAL, MirrorJob, NotAsListedError, Outcome
from gpucomp.mirroring.receiver.comparing import Comparison
from gpucomp.mirroring.receiver.folder import Folder, locked
from gpucomp.mirroring.receiver.report import Mirrored, MirrorReport
from gpucomp.mirroring.receiver.request import MirrorRequest
from gpucomp.mirroring.receiver.selection import Selection, read_list
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.progress import Notify
from gpucomp.transport.source import Connections

if TYPE_CHECKING:
    from gpucomp.mirroring.pulling.on_cluster import Workers

CONNECTIONS = 16

_ROUNDS = 4  # of fetching, for a site that keeps changing


def mirror(
    source: Location,
    output: Location,
    ref: Inputs | References | None = None,
    *,
    include: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
    files_from: Location | None = None,
    archives: bool = False,
    compress: str | None = None,
    delete: bool = False,
    verify: bool = False,
    wait: bool = False,
    dry_run: bool = False,
    force: bool = False,
    connections: int = CONNECTIONS,
    scheduler: str | None = None,
    **options: Unpack[RunOptions],
) -> Mirrored:
    """Fetch an indexed collection into a folder. Each genome serves as a reference for the rest.

    A file that fails does not stop the others: look at each one's `status`, and at `errors`.
    """
    reject_unknown(options, RunOptions)
    listed = [] if files_from is None else read_list(files_from)
    request = MirrorRequest(
        source=os.fspath(source),
        output=os.fspath(output),
        selection=Selection(_patterns(include), listed, _patterns(exclude) or []),
        archives=archives,
        compress=compress,
        delete=delete,
        verify=verify,
        wait=wait,
        dry_run=dry_run,
        force=force,
        connections=connections,
        scheduler=scheduler,
    )
    return Mirror(request, Connections(connections), ref, options, MirrorReport(request)).run()


def _patterns(given: str | Iterable[str] | None) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else list(given)


class Mirror:
    """One run. It closes the `connections`."""

    def __init__(
        self,
        request: MirrorRequest,
        connections: Connections,
        ref: Inputs | References | None,
        options: RunOptions,
        report: MirrorReport,
    ) -> None:
        self._request, self._options, self._report = request, options, report
        if request.scheduler is not None:
            if options.get("device") is not None:
                raise UsageError(
                    "--device does not go with --scheduler: each worker uses its own GPU"
                )
            if options.get("backend") == "cuda":  # only the workers need a GPU
                options = {**options, "backend": "auto"}
        runtime = start(options)
        self._runtime = runtime._replace(notify=_once_each(runtime.notify))
        self._site = Site(request.source, connections, self._runtime.notify)
        self._references = ReferenceReader(ref, self._runtime)
        self._workers: Workers | None = None
        self._stack = ExitStack()

    def run(self) -> Mirrored:
        request, report = self._request, self._report
        with self._site.connections, self._stack:
            self._connect_workers()
            folder, index, numbers = self._open()
            with folder.flushing():
                folder.recover()
                first = self._compare(folder, index, numbers)
                records = folder.records.items() if request.delete else ()
                owned = {name for name, record in records if folder.owns(record)}
                last, failed = self._converge(first)
                report.failed([*last.refused, *failed])
                if request.writes:
                    last.remove_other_forms(last.wanted.values())
                self._withdraw(folder, last.withdrawn(), owned, failed)
            if first.jobs or report.deleted:
                folder.ledger.settle()
            if request.archives and request.writes:
                from gpucomp.mirroring.publisher.indexing import write_index

                write_index(request.output, self._runtime)
        return report.total(self._site.connections)

    def _connect_workers(self) -> None:
        request, notify = self._request, self._runtime.notify
        if request.scheduler is not None and request.writes:
            from gpucomp.mirroring.pulling.on_cluster import Workers

            self._workers = Workers(request.scheduler, request.source, self._options, notify)
            self._stack.callback(self._workers.close)

    def _open(self) -> tuple[Folder, SiteIndex, Sequence[int]]:
        """A wrong address or pattern leaves nothing behind, so a new folder waits for the index."""
        request, output, enter = self._request, self._request.output, self._stack.enter_context
        lock, ledger, state = locked(output, request.wait, self._runtime.notify), None, b""
        is_locked = os.path.isdir(output) and not request.dry_run
        if is_locked:
            self._site.connections.opened_ahead.clear()  # it was read before the lock was ours
            enter(lock)
        if os.path.lexists(os.path.join(output, LEDGER_NAME)):
            ledger = enter(closing(Ledger(output, request.writes)))
            _, state = ledger.site(self._site.name) or (0, b"")
        index, numbers = self._read_index(state)
        if request.writes and not is_locked:
            enter(lock)
            if os.listdir(output):  # another mirror came first, perhaps with a later index
                index, numbers = self._read_index(index.state)
        ledger = ledger or enter(closing(Ledger(output, request.writes)))
        return Folder(request, ledger, self._runtime), index, numbers

    def _read_index(self, state: bytes) -> tuple[SiteIndex, Sequence[int]]:
        """Also the places in it of the files that were asked for."""
        selection = self._request.selection
        index = self._stack.enter_context(self._site.index(state, selection.is_everything))
        paths = [entry.path for entry in index.entries]
        numbers, self._report.errors = selection.choose(paths, self._runtime.notify)
        return index, numbers

    def _compare(self, folder: Folder, index: SiteIndex, numbers: Sequence[int]) -> Comparison:
        comparison = Comparison(folder, self._site.name, index, numbers)
        self._report.skipped(comparison.current)
        return comparison

    def _converge(self, comparison: Comparison) -> tuple[Comparison, list[Outcome]]:
        """A failure may mean that the site has changed. If so, all is compared with the new one."""
        failed = self._fetch(comparison.jobs, comparison)
        for _ in range(_ROUNDS - 1):
            if not any(isinstance(each.error, DataError) for each in failed):
                break
            try:
                latest, numbers = self._read_index(comparison.index.state)
            except DataError:  # the files' own errors say more
                break
            stale = [each.job for each in failed if isinstance(each.error, NotAsListedError)]
            if latest.state != comparison.index.state:
                self._runtime.notify("the site changed during the run; following its new index")
                comparison = self._compare(comparison.folder, latest, numbers)
                failed, jobs = [], comparison.jobs
            elif stale and not self._site.revalidates:  # a cache may have held an old copy
                failed = [each for each in failed if not isinstance(each.error, NotAsListedError)]
                jobs = stale
            else:
                break
            self._site.revalidates = True
            failed += self._fetch(jobs, comparison)
        return comparison, failed

    def _fetch(self, jobs: Sequence[MirrorJob], comparison: Comparison) -> list[Outcome]:
        """Those that failed. They are not reported yet, since they may be tried again."""
        if not jobs:
            return []
        from gpucomp.mirroring.receiver.fetching import fetch

        folder, report, connections = comparison.folder, self._report, self._site.connections
        outcomes, failed = fetch(jobs, comparison, self._site, self._references, self._workers), []
        try:
            with closing(outcomes):
                for done, outcome in enumerate(outcomes, 1):
                    if outcome.backend is None:
                        outcome = outcome._replace(backend=self._runtime.backend.name)
                    if outcome.error is None:
                        report.fetched(outcome)
                    else:
                        failed.append(outcome)
                    moved = f"{connections.wire_bytes:,} bytes moved for {report.size:,}"
                    stage = f"{done:,} of {len(jobs):,} files, {moved}"
                    self._runtime.progress(stage, done / len(jobs))
                    error = folder.failure or outcome.error
                    if error and (folder.failure or isinstance(error, FATAL)):
                        connections.close()  # so that no pull waits to try again
                        raise error
        except (KeyboardInterrupt, SystemExit):  # there will be no second try
            report.failed([*comparison.refused, *failed])
            raise
        return failed

    def _withdraw(
        self, folder: Folder, names: list[str], owned: set[str], failed: Sequence[Outcome]
    ) -> None:
        """`owned` are the files that this site's mirror had written before this run."""
        request, notify = self._request, self._runtime.notify
        deletes = request.delete and not request.only_checks
        doomed = {name: state for name in names if deletes and (state := folder.unedited(name))}
        edited = set(names) - doomed.keys() if deletes else set()
        losses = len(owned & doomed.keys())
        if 2 * losses > len(owned) and not request.force:
            self._report.errors.append(
                f"--delete would remove {losses:,} of this site's {len(owned):,} files, which is "
                "over half; use -f if that is meant"
            )
            doomed = {}
        elif doomed and any(isinstance(each.error, DataError) for each in failed):
            notify("nothing is deleted, since a file that failed may be what takes its place")
            doomed = {}
        deleted = set(folder.remove(doomed))
        for name in names:
            self._report.withdrawn.append(path := folder.path_of(name))
            if name not in deleted:
                why = ", and kept since it was edited" if name in edited else ""
                notify(f"withdrawn by the publisher{why}: {printable(path)}")
                continue
            self._report.deleted.append(path)
            if request.writes:
                notify(f"deleted {printable(path)}")


def _once_each(notify: Notify) -> Notify:
    said: set[str] = set()
    lock = threading.Lock()

    def notify_once(remark: str) -> None:
        with lock:
            is_new = remark not in said
            said.add(remark)
        if is_new:
            notify(remark)

    return notify_once
