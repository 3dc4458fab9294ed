"""A mirror from start to end: read the index, compare, fetch what is lacking, and tidy up."""

import os
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Unpack

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import Location
from gpucomp.files.inputs import Inputs
from gpucomp.files.metadata import FileState
from gpucomp.files.naming import LEDGER_NAME, STAGING_NAME
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.library.ledger import Ledger
from gpucomp.library.references import Library, References
from gpucomp.mirroring.job import FATAL, MirrorJob, NotAsListedError, Outcome
from gpucomp.mirroring.receiver.comparing import Comparison
from gpucomp.mirroring.receiver.folder import Folder, locked
from gpucomp.mirroring.receiver.request import MirrorRequest
from gpucomp.mirroring.receiver.selection import Selection, read_list
from gpucomp.mirroring.receiver.tally import Mirrored, Observer, Tally
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.progress import Notify
from gpucomp.transport.source import Connections

if TYPE_CHECKING:
    from gpucomp.mirroring.on_cluster import Workers

CONNECTIONS = 16

_ROUNDS = 4  # of fetching, for a site that keeps changing
_MOST_QUOTED = 20  # patterns, when none of them matches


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
    return run(request, Connections(connections), ref, options, Observer())


def _patterns(given: str | Iterable[str] | None) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else list(given)


def run(
    request: MirrorRequest,
    connections: Connections,
    ref: Inputs | References | None,
    options: RunOptions,
    observer: Observer,
) -> Mirrored:
    here = options
    if request.scheduler is not None:
        if options.get("device") is not None:
            raise UsageError("--device does not go with --scheduler: each worker uses its own GPU")
        if options.get("backend") == "cuda":  # only the workers need a GPU
            here = {**options, "backend": "auto"}
    runtime = start(here)
    runtime = runtime._replace(notify=_once_each(runtime.notify))
    with ExitStack() as stack:
        stack.enter_context(connections)
        site = Site(request.source, connections, runtime.notify)
        tally = Tally(site, request, runtime, observer)
        workers = _workers(request, options, runtime.notify, stack)
        _Mirror(request, site, Library(ref, runtime), runtime, tally, stack, workers).run()
        if request.archives and request.writes:
            from gpucomp.mirroring.publisher.indexing import write_index

            write_index(request.output, runtime)
    return tally.total()


def _workers(
    request: MirrorRequest, options: RunOptions, notify: Notify, stack: ExitStack
) -> "Workers | None":
    if request.scheduler is None or not request.writes:
        return None
    from gpucomp.jobs.scheduler import connected
    from gpucomp.mirroring.on_cluster import Workers

    cluster = stack.enter_context(connected(request.scheduler, notify, "run it again to go on"))
    backend, threads = options.get("backend", "auto"), options.get("jobs") or 1
    return Workers(cluster, request.source, backend, threads)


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


class _Mirror:
    def __init__(
        self,
        request: MirrorRequest,
        site: Site,
        references: Library,
        runtime: Runtime,
        tally: Tally,
        stack: ExitStack,
        workers: "Workers | None",
    ) -> None:
        self._request, self._site, self._references = request, site, references
        self._runtime, self._tally, self._stack, self._workers = runtime, tally, stack, workers

    def run(self) -> None:
        index, numbers, ledger = self._begin()
        self._folder = folder = Folder(self._request.output, ledger, self._request.writes)
        if self._request.writes and os.path.isdir(staging := folder.path_of(STAGING_NAME)):
            from shutil import rmtree

            rmtree(staging, ignore_errors=True)  # a mirror on Dask was killed
        with folder.flushing():
            folder.recover(self._runtime)
            comparison = self._compare(index, numbers)
            owned, has_jobs = comparison.owned(), bool(comparison.jobs)
            comparison, failed = self._converge(comparison, index)
            self._tally.failed(comparison.failures, failed)
            if self._request.writes:
                folder.remove(comparison.superseded(comparison.in_two_forms()))
            self._withdraw(comparison.withdrawn(), owned, failed)
        if has_jobs or self._tally.deleted:
            ledger.settle()

    def _begin(self) -> tuple[SiteIndex, Sequence[int], Ledger]:
        """A wrong address or pattern leaves nothing behind, so a new ledger waits for the index."""
        request, output = self._request, self._request.output
        is_locked = os.path.isdir(output) and not request.dry_run
        if is_locked:
            self._site.connections.opened_ahead.clear()  # it was read before the lock was ours
            self._stack.enter_context(locked(output, request.wait, self._runtime.notify))
        ledger = self._open_ledger() if os.path.lexists(os.path.join(output, LEDGER_NAME)) else None
        _, state = (ledger.site(self._site.name) if ledger else None) or (0, b"")
        index = self._read_index(state)
        numbers = self._select(index)
        if request.writes and not is_locked:
            self._stack.enter_context(locked(output, request.wait, self._runtime.notify))
            if os.listdir(output):  # another mirror came first, perhaps with a later index
                index = self._read_index(index.state)
                numbers = self._select(index)
        return index, numbers, ledger or self._open_ledger()

    def _open_ledger(self) -> Ledger:
        return self._stack.enter_context(
            closing(Ledger(self._request.output, self._request.writes))
        )

    def _read_index(self, state: bytes) -> SiteIndex:
        wants_all = self._request.selection.is_everything
        return self._stack.enter_context(self._site.index(state, wants_all))

    def _select(self, index: SiteIndex) -> Sequence[int]:
        selection = self._request.selection
        numbers, unmatched = selection.among([entry.path for entry in index.entries])
        among = f"matches none of the {len(index.entries):,} files in the index"
        for flag, patterns in (("--include", selection.include), ("--exclude", selection.exclude)):
            for pattern in patterns:
                if pattern in unmatched:
                    self._runtime.notify(f"{flag} '{printable(pattern)}' matches no file")
        lines = [f"'{printable(line)}'" for line in selection.listed if line in unmatched]
        if selection.is_in_vain(unmatched):
            given = [f"'{printable(pattern)}'" for pattern in selection.include] + lines
            flag = "--files-from" if lines else "--include"
            if len(given) > _MOST_QUOTED:
                given[_MOST_QUOTED:] = [f"and {len(given) - _MOST_QUOTED:,} more"]
            raise UsageError(f"{flag} {among}: {', '.join(given)}")
        self._tally.errors = [f"--files-from: {line} {among}" for line in dict.fromkeys(lines)]
        return numbers

    def _compare(self, index: SiteIndex, numbers: Sequence[int]) -> Comparison:
        ledger, name = self._folder.ledger, self._site.name
        self._number, state = ledger.site(name) or (0, None)
        if state != index.state:
            self._number = ledger.keep_site(name, index.state)
        comparison = Comparison(self._request, self._folder, self._number, index, self._runtime)
        comparison.name(numbers)
        if state is None:
            comparison.inherit()
        comparison.compare()
        self._tally.skipped(comparison.current, lambda name: comparison.wanted[name].entry)
        return comparison

    def _converge(
        self, comparison: Comparison, index: SiteIndex
    ) -> tuple[Comparison, list[Outcome]]:
        """A failure may mean that the site has changed. If so, all is compared with the new one."""
        failed = self._fetch(comparison, comparison.jobs, index)
        for _ in range(_ROUNDS - 1):
            if not any(isinstance(each.error, DataError) for each in failed):
                break
            try:
                latest = self._read_index(index.state)
            except DataError:  # the files' own errors say more
                break
            stale = [each.job for each in failed if isinstance(each.error, NotAsListedError)]
            if latest.state == index.state and (self._site.revalidates or not stale):
                break
            self._site.revalidates = True
            if latest.state != index.state:
                self._runtime.notify("the site changed during the run; following its new index")
                comparison = self._compare(index := latest, self._select(latest))
                failed = self._fetch(comparison, comparison.jobs, index)
            else:
                failed = [each for each in failed if not isinstance(each.error, NotAsListedError)]
                failed += self._fetch(comparison, stale, index)
        return comparison, failed

    def _fetch(
        self, comparison: Comparison, jobs: list[MirrorJob], index: SiteIndex
    ) -> list[Outcome]:
        """Those that failed."""
        failed: list[Outcome] = []
        if not jobs:
            return failed
        from gpucomp.mirroring.receiver.filling import Filler

        folder, runtime = self._folder, self._runtime
        filler = Filler(
            self._request,
            folder,
            self._number,
            comparison,
            self._references,
            runtime,
            self._workers,
        )
        try:
            with closing(filler.fill(jobs, self._site, index)) as outcomes:
                for done, outcome in enumerate(outcomes, 1):
                    self._tally.add(outcome, done, len(jobs))
                    error = folder.failure or outcome.error
                    if error and (folder.failure or isinstance(error, FATAL)):
                        self._site.connections.close()  # so that no pull waits to try again
                        raise error
                    if error is not None:
                        failed.append(outcome)
        except (KeyboardInterrupt, SystemExit):  # there will be no second try
            self._tally.failed(comparison.failures, failed)
            raise
        return failed

    def _withdraw(self, names: list[str], owned: set[str], failed: Sequence[Outcome]) -> None:
        """`owned` are the files that this site's mirror had written before this run."""
        folder, request, notify = self._folder, self._request, self._runtime.notify
        doomed: list[tuple[str, FileState]] = []
        if request.delete and not request.only_checks:
            doomed = [(name, state) for name in names if (state := folder.unedited(name))]
        edited = set(names) - {name for name, _ in doomed} if request.delete else set()
        losses = sum(name in owned for name, _ in doomed)
        if 2 * losses > len(owned) and not request.force:
            self._tally.errors.append(
                f"--delete would remove {losses:,} of this site's {len(owned):,} files, which is "
                "over half; use -f if that is meant"
            )
            doomed = []
        elif doomed and any(isinstance(each.error, DataError) for each in failed):
            notify("nothing is deleted, since a file that failed may be what takes its place")
            doomed = []
        deleted = set(folder.remove(doomed))
        for name in names:
            path = printable(folder.path_of(name))
            if name not in deleted:
                why = ", and kept since it was edited" if name in edited else ""
                notify(f"withdrawn by the publisher{'' if request.only_checks else why}: {path}")
            elif request.writes:
                notify(f"deleted {path}")
        self._tally.withdrawn = [folder.path_of(name) for name in names]
        self._tally.deleted = [folder.path_of(name) for name in names if name in deleted]
