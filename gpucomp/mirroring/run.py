"""A mirror from start to end: see what is missing, plan who leans on whom, and fetch."""

import fcntl
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Unpack

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import Location
from gpucomp.files.inputs import Inputs
from gpucomp.files.naming import cause_of, shown, without_secrets
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.jobs.results import FileResult, Status
from gpucomp.library.index import Entry
from gpucomp.library.ledger import Known, Ledger
from gpucomp.library.references import Library, References
from gpucomp.library.survey import sketch_of
from gpucomp.mirroring.folder import Folder, Found, is_stamped
from gpucomp.mirroring.indexing import write_index
from gpucomp.mirroring.job import Context, Held, Job, Outcome
from gpucomp.mirroring.packs import fetch_packed
from gpucomp.mirroring.pulling import pull_all
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.mirroring.storing import Storer
from gpucomp.mirroring.updates import fetch_updates
from gpucomp.transport.source import Connections

CONNECTIONS = 16


@dataclass(frozen=True, kw_only=True)
class Mirrored:
    """What a mirror did."""

    files: tuple[FileResult, ...]
    """In the order that they finished. In a dry run, those that it would fetch are "planned"."""
    size: int
    """Bytes restored."""
    bytes_read: int
    """Bytes moved, the index's included."""
    requests: int


def mirror(
    source: Location,
    output: Location,
    ref: Inputs | References | None = None,
    *,
    include: str | Iterable[str] | None = None,
    archives: bool = False,
    dry_run: bool = False,
    force: bool = False,
    connections: int = CONNECTIONS,
    **options: Unpack[RunOptions],
) -> Mirrored:
    """Fetch an indexed collection into a folder. Each genome serves as a reference for the rest.

    A file that fails does not stop the others: look at each one's `status`.
    """
    reject_unknown(options, RunOptions)
    patterns = None if include is None else [include] if isinstance(include, str) else list(include)
    runtime = start(options)
    wish = Wish(
        os.fspath(source), os.fspath(output), patterns, archives, dry_run, force, connections
    )
    return run(wish, Library(ref, runtime), runtime, lambda *_: None)


@dataclass(frozen=True)
class Wish:
    source: str
    output: str
    include: Sequence[str] | None = None
    archives: bool = False
    dry_run: bool = False
    force: bool = False
    connections: int = CONNECTIONS


def run(
    wish: Wish,
    references: Library,
    runtime: Runtime,
    tell: Callable[[FileResult, Sequence[str]], None],
) -> Mirrored:
    """`tell` gets each file's result as it comes, and in a dry run the references for it."""
    if wish.connections < 1:
        raise UsageError(f"the number of connections must be at least 1, not {wish.connections}")
    if wish.output in ("", "-") or (
        os.path.lexists(wish.output) and not os.path.isdir(wish.output)
    ):
        raise UsageError(f"'{printable(wish.output)}' is not a folder, so a mirror cannot go there")
    results: list[FileResult] = []

    def finish(result: FileResult, leans_on: Sequence[str] = ()) -> None:
        results.append(result)
        tell(result, leans_on)

    with ExitStack() as stack:
        site = Site(wish.source, stack.enter_context(Connections(wish.connections)), runtime.notify)
        # A wrong address should leave no folder behind, so the index is read first.
        # Only a ledger that writes can undo what a killed mirror left half done.
        known_names = b""
        with suppress(DataError), closing(Ledger(wish.output, writes=False)) as earlier:
            known_names = earlier.names_of(site.name)
        with site.index(known_names, wants_all=wish.include is None) as index:
            numbers = _included(index.entries, wish.include)
            if not wish.dry_run:
                stack.enter_context(_locked(wish.output))
            ledger = stack.enter_context(closing(Ledger(wish.output, writes=not wish.dry_run)))
            if index.state != known_names:
                ledger.keep_names(site.name, index.state)
            work = _Mirror(wish, site, ledger, runtime)
            work.fetch(index, work.sort_out(index.entries, numbers, finish), references, finish)
        if wish.archives and not wish.dry_run:
            write_index(wish.output, runtime)
    return Mirrored(
        files=tuple(results),
        size=sum(result.size or 0 for result in results if result.status == "ok"),
        bytes_read=site.bytes_read + sum(result.bytes_read or 0 for result in results),
        requests=site.requests + sum(result.requests or 0 for result in results),
    )


def _included(entries: Sequence[Entry], patterns: Sequence[str] | None) -> list[int]:
    """A pattern is tried on a file's path and on its name, with and without .gpz."""
    if patterns is None:
        return list(range(len(entries)))

    def matches(path: str) -> bool:
        names = {path, path.rpartition("/")[2]}
        names |= {name.removesuffix(".gpz") for name in names}
        return any(fnmatchcase(name, pattern) for name in names for pattern in patterns)

    if not (numbers := [number for number, entry in enumerate(entries) if matches(entry.path)]):
        raise UsageError(f"--include matches none of the {len(entries):,} files in the index")
    return numbers


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    try:
        os.makedirs(folder, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise DataError(f"cannot make the folder {printable(folder)}: {cause_of(error)}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"another mirror is writing to {printable(folder)}") from None
        except OSError:  # a file system without locks
            pass
        yield
    finally:
        os.close(descriptor)


class _Mirror:
    def __init__(self, wish: Wish, site: Site, ledger: Ledger, runtime: Runtime) -> None:
        self._wish, self._site, self._ledger, self._runtime = wish, site, ledger, runtime
        self._folder = Folder(wish.output, ledger, wish.archives, wish.force)
        self._storer = Storer(self._folder, ledger, runtime)

    def sort_out(
        self, entries: Sequence[Entry], numbers: Sequence[int], finish: Callable[[FileResult], None]
    ) -> list[Job]:
        """A job for each entry that is to be fetched. An archive has the first claim on a name."""
        jobs: list[Job] = []
        claimed: dict[str, Entry] = {}
        for done, number in enumerate(sorted(numbers, key=lambda n: not entries[n].is_archive)):
            self._runtime.progress("comparing", done / len(numbers))
            entry = entries[number]
            name = self._folder.name_of(entry)
            try:
                if name not in claimed:
                    claimed[name] = entry
                    self._storer.found[name] = found = self._folder.examine(entry)
                    if found.is_current:
                        self._keep(name, entry, found)
                        finish(self._result(entry, "skipped"))
                    else:
                        previous = self._folder.path_of(name) if found.status else None
                        jobs.append(Job(number, entry, name, previous))
                elif claimed[name].digest != entry.digest:
                    raise DataError(
                        f"{shown(claimed[name].path)} and {shown(entry.path)} would both be "
                        f"written to {shown(name)}"
                    )
            except GpucompError as error:
                finish(_failed(self._result(entry, "failed"), error))
        return jobs

    def _keep(self, name: str, entry: Entry, found: Found) -> None:
        status, _, known = found
        if status and not (known and is_stamped(known.entry, status)):
            if known is None:
                with suppress(DataError):
                    entry = entry._replace(
                        sketch=sketch_of(self._folder.path_of(name), self._runtime)
                    )
                known = Known(entry, False)
            self._ledger.confirm(name, known.entry, status, known.is_ours)
            self._folder.known[name] = [known]

    def fetch(
        self,
        index: SiteIndex,
        jobs: list[Job],
        references: Library,
        finish: Callable[[FileResult, Sequence[str]], None],
    ) -> None:
        held = [
            Held(self._folder.path_of(name), known.entry.digest, known.entry.sketch)
            for name, (known, *_) in self._folder.known.items()
            if known.entry.sketch
        ]
        context = Context(
            self._site,
            index,
            self._runtime,
            self._wish.connections,
            self._wish.output,
            references,
            held,
            self._storer.deliver,
            threading.Event(),
            self._wish.dry_run,
        )
        moved = restored = 0
        with closing(_obtain(jobs, context)) as outcomes:
            for done, outcome in enumerate(outcomes, 1):
                result = self._result(outcome.job.entry, "planned" if context.dry_run else "ok")
                if not context.dry_run:
                    result = replace(
                        _failed(result, outcome.error) if outcome.error else result,
                        seconds=round(outcome.seconds, 6),
                        backend=self._runtime.backend.name,
                        bytes_read=outcome.bytes_read,
                        requests=outcome.requests,
                    )
                finish(result, outcome.references)
                moved, restored = moved + outcome.bytes_read, restored + (result.size or 0)
                stage = f"{done:,} of {len(jobs):,} files, {moved:,} bytes moved for {restored:,}"
                self._runtime.progress(stage, done / len(jobs))

    def _result(self, entry: Entry, status: Status) -> FileResult:
        return FileResult(
            input=without_secrets(self._site.address(entry.path)),
            output=self._folder.path_of(self._folder.name_of(entry)),
            status=status,
            size=entry.size,
            archive_size=entry.stored,
        )


def _obtain(jobs: Sequence[Job], context: Context) -> Generator[Outcome, None, None]:
    entries = context.index.detailed([job.number for job in jobs])
    left = {job.number: job._replace(entry=entries[job.number]) for job in jobs}
    held = list(context.held)
    for shortcut in (fetch_updates, fetch_packed):
        for outcome in shortcut(list(left.values()), context):
            job = left.pop(outcome.job.number)
            held.append(Held(context.path_of(job), job.entry.digest, job.entry.sketch))
            yield outcome
    yield from pull_all(list(left.values()), replace(context, held=held))


def _failed(result: FileResult, error: GpucompError) -> FileResult:
    return replace(result, status="failed", size=None, error=str(error), exit_code=error.exit_code)
