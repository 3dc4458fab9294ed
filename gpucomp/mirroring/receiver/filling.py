"""Getting the files that a folder lacks: from what is held if possible, or else from the site."""

import os
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.files.inputs import files_below, is_pipe
from gpucomp.files.naming import LEDGER_NAME
from gpucomp.library.ledger import hints_in
from gpucomp.library.references import Library
from gpucomp.mirroring import holdings
from gpucomp.mirroring.job import Context, Held, MirrorJob, Outcome
from gpucomp.mirroring.packs.fetching import fetch_packed
from gpucomp.mirroring.receiver.comparing import Comparison
from gpucomp.mirroring.receiver.folder import Folder
from gpucomp.mirroring.receiver.request import MirrorRequest
from gpucomp.mirroring.receiver.storing import Storer
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.mirroring.updates import fetch_updates

if TYPE_CHECKING:
    from gpucomp.mirroring.on_cluster import Workers

_CONVERTED_AT_ONCE = 256  # files that exist in two forms, while --compress is being changed


class Filler:
    def __init__(
        self,
        request: MirrorRequest,
        folder: Folder,
        site_number: int,
        comparison: Comparison,
        references: Library,
        runtime: Runtime,
        workers: "Workers | None",
    ) -> None:
        self._workers = workers
        self._request, self._folder, self._site_number = request, folder, site_number
        self._comparison, self._references, self._runtime = comparison, references, runtime
        self._storer = Storer(request, folder, site_number, comparison, runtime)

    def fill(
        self, jobs: Sequence[MirrorJob], site: Site, index: SiteIndex
    ) -> Generator[Outcome, None, None]:
        folder, request, wanted = self._folder, self._request, self._comparison.wanted
        left = {job.name: job for job in jobs}
        if others := sum(job.previous not in (None, folder.path_of(job.name)) for job in jobs):
            form = f"--compress {request.compress}" if request.compress else "no --compress"
            self._runtime.notify(f"{others:,} files change their form, since this run has {form}")
        folder.ledger.expect(
            self._site_number,
            ((job.name, job.entry.digest, wanted[job.name].suffix) for job in jobs),
        )
        strays = [
            folder.path_of(name)
            for name in files_below(folder.path)
            if name not in folder.known or name in self._comparison.edited
        ]
        for outcome in self._copy(jobs, strays):
            del left[outcome.job.name]
            yield outcome
        if not left:
            return
        detailed = index.detailed([job.number for job in left.values()])
        left = {
            name: MirrorJob(job.number, detailed[job.number], *job[2:])
            for name, job in left.items()
        }
        folder.look_again()
        self._correct_sketches(index)
        context = Context(
            site,
            index,
            self._runtime,
            request.connections,
            request.output,
            self._references,
            self._held(strays if self._comparison.edited.intersection(left) else []),
            self._storer.deliver,
            threading.Event(),
            request.dry_run,
        )
        held = list(context.held)
        for shortcut in (fetch_updates, fetch_packed):
            with closing(shortcut(list(left.values()), context)) as outcomes:
                for outcome in outcomes:
                    _, entry, name, _ = left.pop(outcome.job.name)
                    if outcome.error is None:
                        held.append(Held(folder.path_of(name), entry.digest, entry.sketch))
                    yield outcome
        if left:
            from gpucomp.mirroring.pulling.pulls import pull_all

            context = replace(context, held=held)
            if self._workers:
                yield from self._workers.pull_all(list(left.values()), context)
            elif self._runtime.backend.device and not request.dry_run:
                from gpucomp.mirroring.on_gpus import descents

                yield from descents.pull_all(list(left.values()), context, pull_all)
            else:
                yield from pull_all(list(left.values()), context)

    def _correct_sketches(self, index: SiteIndex) -> None:
        """Once for each file of an old ledger, since a wrong sketch hides a good reference."""
        if doubted := self._folder.ledger.doubted():
            numbers = [n for n, entry in enumerate(index.entries) if entry.digest in doubted]
            entries = index.detailed(numbers).values()
            self._folder.ledger.correct(
                {each.digest: each.sketch for each in entries if each.sketch or not each.is_genome}
            )

    def _intact(self) -> dict[str, bytes]:
        """The digest of each known file that seems unchanged, by its path."""
        folder, current, intact = self._folder, set(self._comparison.current), {}
        for name, known in list(folder.known.items()):
            with suppress(DataError):
                if name not in self._comparison.edited and (
                    name in current or (folder.state_of(name) or ())[:1] == known.state[:1]
                ):
                    intact[folder.path_of(name)] = known.digest
        return intact

    def _held(self, strays: Sequence[str]) -> list[Held]:
        """`strays` are not in the ledger and must be read, which only a repair is worth."""
        self._folder.flush()
        sketches = self._folder.ledger.sketches()
        held = [
            Held(path, digest, sketches.get(digest, b""))
            for path, digest in self._intact().items()
            if sketches.get(digest) != b""
        ]

        def examine(path: str) -> Held | None:
            sketch = holdings.sketch_or_nothing(path, self._runtime)
            digests = holdings.digests_of(path, True) if sketch else []
            return Held(path, digests[-1], sketch) if digests else None

        found = self._runtime.map("reading", examine, strays)
        return held + [each for each in found if each]

    def _sources(self, jobs: Sequence[MirrorJob], strays: Sequence[str]) -> dict[bytes, str]:
        """A file for as many of the jobs' digests as possible."""
        sources = {digest: path for path, digest in self._intact().items()}
        others = list(strays)
        for given in self._references.given:
            if isinstance(given, bytes) or is_pipe(given):
                continue
            if not os.path.isdir(path := os.fspath(given)):
                others.append(path)
                continue
            hints = {}
            if os.path.isfile(os.path.join(path, LEDGER_NAME)):
                with suppress(DataError):
                    hints = hints_in(path)
            for name in files_below(path):
                if name in hints:
                    sources.setdefault(hints[name].digest, os.path.join(path, name))
                else:
                    others.append(os.path.join(path, name))
        sizes = {job.entry.size for job in jobs if job.entry.digest not in sources}
        if sizes and others:
            return holdings.recognise(others, sizes, self._folder.ledger, self._runtime) | sources
        return sources

    def _copy(self, jobs: Sequence[MirrorJob], strays: Sequence[str]) -> Iterator[Outcome]:
        """An outcome for each job whose content is here already."""
        sources = self._sources(jobs, strays)
        jobs = [job for job in jobs if job.entry.digest in sources]
        if self._request.dry_run:
            yield from (Outcome(job, references=[sources[job.entry.digest]]) for job in jobs)
            return
        sketches = self._folder.ledger.sketches() if jobs else {}

        def copy(job: MirrorJob) -> Outcome | None:
            started, source = time.perf_counter(), sources[job.entry.digest]
            sketch = sketches.get(job.entry.digest)
            if sketch is None and job.entry.is_genome:
                sketch = holdings.sketch_or_nothing(source, self._runtime)
            try:
                content = holdings.content_of(source, job.entry, self._runtime)
                self._storer.deliver(job, content, sketch)
            except GpucompError:  # the download will succeed, or else tell why not
                if self._folder.failure is not None:
                    raise self._folder.failure from None
                return None
            return Outcome(job, seconds=time.perf_counter() - started)

        # New names come first, since a file that is to be replaced may be their source.
        for replaces in (False, True):
            some = [job for job in jobs if (job.name in self._comparison.replaced) == replaces]
            for start in range(0, len(some), _CONVERTED_AT_ONCE):
                batch = some[start : start + _CONVERTED_AT_ONCE]
                yield from filter(None, self._runtime.map("copying", copy, batch))
                superseded = self._comparison.superseded([job.name for job in batch])
                for job in batch if self._folder.remove(superseded) else ():
                    if self._comparison.is_in_place(job.name):  # its source may just have gone
                        sources[job.entry.digest] = self._folder.path_of(job.name)
