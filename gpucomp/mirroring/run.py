"""A mirror from start to end: see what is missing, plan who leans on whom, and fetch."""

import fcntl
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Unpack

from gpucomp.archive.scheme import Runtime
from gpucomp.device.select import usable_memory
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import Location, describe
from gpucomp.files.inputs import Input, Inputs
from gpucomp.files.naming import INDEX_NAME, cause_of, shown
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.jobs.results import FileResult
from gpucomp.library.choice import plan_mirror
from gpucomp.library.index import Entry
from gpucomp.library.ledger import Ledger
from gpucomp.library.references import Library, References
from gpucomp.limits import MOST_CHOSEN
from gpucomp.mirroring.fetching import Fetch, Fetcher, failed
from gpucomp.mirroring.folder import Folder, is_stamped
from gpucomp.mirroring.indexing import write_index
from gpucomp.mirroring.schedule import in_turn
from gpucomp.mirroring.site import Site
from gpucomp.transport.source import Connections

CONNECTIONS = 16

_BYTES_PER_BYTE = 2  # of a genome, while it is restored: its references and its descent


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
        with site.open(INDEX_NAME) as opened:
            # A wrong address should leave no folder behind, so the index is read first.
            # Only a ledger that writes can undo what a killed mirror left half done.
            known_names = b""
            with suppress(DataError), closing(Ledger(wish.output, writes=False)) as earlier:
                known_names = earlier.names_of(site.name)
            index = site.index_in(opened, known_names)
            numbers = _included(index.entries, wish.include)
            if not wish.dry_run:
                stack.enter_context(_locked(wish.output))
            ledger = stack.enter_context(closing(Ledger(wish.output, writes=not wish.dry_run)))
            if index.names != known_names:
                ledger.keep_names(site.name, index.names)
            work = _Mirror(wish, site, ledger, runtime)
            jobs = work.sort_out(index.entries, numbers, finish)
            lacking = [
                n for n, job in jobs.items() if not (job.found.is_current and job.found.known)
            ]
            for number, marks in site.sketches(index, lacking, wish.connections).items():
                if number in jobs:
                    jobs[number].entry = jobs[number].entry._replace(sketch=marks)
        work.fetch(work.plan(list(jobs.values()), references, finish), finish)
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
        self._fetcher = Fetcher(site, self._folder, ledger, runtime)

    def sort_out(
        self, entries: Sequence[Entry], numbers: Sequence[int], finish: Callable[[FileResult], None]
    ) -> dict[int, Fetch]:
        """A job for each entry that may go ahead. An archive has the first claim on a name."""
        jobs: dict[int, Fetch] = {}
        claimed: dict[str, Entry] = {}
        for done, number in enumerate(sorted(numbers, key=lambda n: not entries[n].is_archive)):
            self._runtime.progress("comparing", done / len(numbers))
            entry = entries[number]
            name = self._folder.name_of(entry)
            try:
                if name not in claimed:
                    claimed[name] = entry
                    jobs[number] = Fetch(entry, name, self._folder.examine(entry))
                elif claimed[name].digest != entry.digest:
                    raise DataError(
                        f"{shown(claimed[name].path)} and {shown(entry.path)} would both be "
                        f"written to {shown(name)}"
                    )
            except GpucompError as error:
                finish(failed(self._fetcher.result(entry, "failed"), error))
        return jobs

    def plan(
        self, jobs: list[Fetch], references: Library, finish: Callable[[FileResult], None]
    ) -> list[Fetch]:
        """Those that are to be fetched, each with its references."""
        held = {name: versions[0].entry.sketch for name, versions in self._folder.known.items()}
        for job in jobs:
            status, is_current, known = job.found
            if is_current and status:
                if not (known and is_stamped(known.entry, status)):
                    entry = known.entry if known else job.entry
                    self._ledger.confirm(job.name, entry, status, bool(known and known.is_ours))
                    held[job.name] = entry.sketch
                finish(self._fetcher.result(job.entry, "skipped"))
        # Plain files come first: they lean on nothing, and an archive may lean on them.
        wanted = sorted(
            (job for job in jobs if not job.found.is_current), key=lambda job: job.entry.is_archive
        )
        if not any(job.entry.is_archive and job.entry.sketch for job in wanted):
            return wanted
        sources, marks = references.marked() if references.given else ([], [])
        for name, each in held.items():
            if each and os.path.isfile(path := self._folder.path_of(name)):
                sources.append(path)
                marks.append(each)
        everything: list[Input | Fetch] = [*sources, *wanted]
        plans = plan_mirror(marks, [job.entry.sketch for job in wanted], self._wish.connections)
        for job, chosen in zip(wanted, plans, strict=True):
            if job.entry.is_archive and job.entry.sketch:
                old = [self._folder.path_of(job.name)] if job.found.status else []
                others = [everything[n] for n in chosen if everything[n] not in old]
                job.leans_on = [*old, *others][:MOST_CHOSEN]
        return wanted

    def fetch(self, jobs: list[Fetch], finish: Callable[[FileResult, Sequence[str]], None]) -> None:
        if self._wish.dry_run:
            for job in jobs:
                names = [
                    self._folder.path_of(each.name) if isinstance(each, Fetch) else describe(each)
                    for each in job.leans_on
                ]
                finish(self._fetcher.result(job.entry, "planned"), names)
            return
        number_of = {id(job): number for number, job in enumerate(jobs)}
        waits_for = [
            [number_of[id(each)] for each in job.leans_on if isinstance(each, Fetch)]
            for job in jobs
        ]
        weights = [job.entry.size * _BYTES_PER_BYTE for job in jobs]
        limits = self._wish.connections, usable_memory() // 2, self._fetcher.stop.set
        moved = restored = 0
        with closing(
            in_turn(lambda n: self._fetcher.run(jobs[n]), waits_for, weights, *limits)
        ) as results:
            for done, result in enumerate(results, 1):
                finish(result, ())
                moved, restored = moved + (result.bytes_read or 0), restored + (result.size or 0)
                stage = f"{done:,} of {len(jobs):,} files, {moved:,} bytes moved for {restored:,}"
                self._runtime.progress(stage, done / len(jobs))
