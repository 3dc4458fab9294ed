"""Running a mirror's pulls: many wait for the link, while one for each core computes."""

import os
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import partial

from gpucomp.archive.container import Archive
from gpucomp.archive.scheme import Original, Runtime
from gpucomp.device.select import usable_memory
from gpucomp.errors import GpucompError
from gpucomp.files import describe
from gpucomp.files.naming import STORE_NAME
from gpucomp.library import readers
from gpucomp.library.index.entries import Entry
from gpucomp.library.references import ReferenceReader
from gpucomp.mirroring.job import Context, MirrorJob, Outcome
from gpucomp.mirroring.pulling.download import RANGE_BYTES, Download
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.plan import Pull, PullPlan, Reference
from gpucomp.mirroring.pulling.starters import Starters
from gpucomp.mirroring.pulling.store import Store
from gpucomp.progress import Progress
from gpucomp.sequence.framing import FRAME_BYTES
from gpucomp.threads import as_they_end
from gpucomp.tree.complete.reading import CompleteOriginal

_BYTES_PER_BYTE = 2  # of a genome, while it is restored: its references and its descent
_CORES_SERVED = 8  # by the default number of connections


def pull_all(jobs: Sequence[MirrorJob], context: Context) -> Generator[Outcome, None, None]:
    """One outcome for each job, as they end. Closing it stops those that are running."""
    if context.runtime.backend.device is None or context.dry_run:
        yield from Puller(jobs, context).outcomes()
        return
    from gpucomp.mirroring.pulling.on_gpus import pull_species
    from gpucomp.mirroring.pulling.species import by_species

    # A larger genome fills a GPU with its own frames, and can be resumed if it goes alone.
    others, all_species = by_species(jobs, context, FRAME_BYTES)
    yield from Puller(others, context).outcomes()
    yield from pull_species(all_species, context)


class Puller:
    def __init__(self, jobs: Sequence[MirrorJob], context: Context) -> None:
        self._context, backend = context, context.runtime.backend
        # On a large machine, pulls that have their starters outnumber the connections.
        self._at_once = at_once = context.connections * max(backend.threads // _CORES_SERVED, 1)
        held: list[Reference] = []
        given: list[Reference] = []
        if any(job.entry.is_archive and job.entry.sketch for job in jobs):
            held = [Reference(*each) for each in context.held if each.sketch]
            if context.references.given:
                given = list(map(Reference.given, *context.references.sketched()))
        self._plan = PullPlan(jobs, held, given, lambda kin: min(1 + kin // 3, at_once))
        starters = (pull.starter for pull in self._plan.pulls if pull.starter)
        self._starters = Starters(starters, context.site, context.runtime.notify)
        self._forecaster = Forecaster(at_once)
        path = os.path.join(context.output, STORE_NAME)
        self._store = None if backend.name == "numpy" else Store(self._plan, path, context.runtime)

    def outcomes(self) -> Generator[Outcome, None, None]:
        context, pulls = self._context, self._plan.pulls
        if context.dry_run:
            for pull in pulls:
                names = dict.fromkeys(map(self._name_of, pull.relatives))
                yield Outcome(pull.job, references=[*names])
            return

        def stop() -> None:
            context.stop.set()
            context.site.connections.close()

        jobs = ((partial(self._run, pull), _weight_of(pull.job.entry)) for pull in pulls)
        yield from as_they_end(jobs, self._at_once, usable_memory() // 2, stop)
        if self._store:
            self._store.save()

    def _name_of(self, reference: Reference) -> str:
        if isinstance(reference, Pull):
            return self._context.path_of(reference.job)
        return describe(reference.source or "")

    def _run(self, pull: Pull, heed: Progress) -> Outcome:
        shared = self._starters, self._forecaster
        download = Download(pull.job, self._context, pull.starter, *shared, pull.novelty)
        try:
            pull.source = self._obtain(pull, download, heed)
        finally:
            pull.end()
            outcome = download.end()
        if self._store:
            self._store.release(pull)
        return outcome

    def _obtain(self, pull: Pull, download: Download, heed: Progress) -> str | None:
        """The file's path, unless it fails."""
        if not pull.job.entry.is_archive:
            chunks = download.plain_file()
            return download.attempt(partial(self._context.deliver, pull.job, chunks))
        decode = partial(self._decode, pull, download, heed)
        original = download.attempt(decode)
        if download.drops_starter():
            original = download.attempt(decode)
        return download.attempt(partial(self._deliver, pull, original)) if original else None

    def _decode(self, pull: Pull, download: Download, heed: Progress) -> Original:
        """The store has the genome when this returns, so others need not wait for its file."""
        archive, store = download.archive(bool(pull.relatives)), self._store
        if store is None or (original := store.open(pull, archive, heed)) is None:
            return self._against_files(pull, archive, self._context.runtime._replace(progress=heed))
        if pull.relatives:
            frame, excerpt = download.open_frame(original), download.excerpt
            as_rehearsed = pull.is_as_rehearsed and bool(excerpt.counts)
            search = store.search_for(pull, as_rehearsed)
            trace = excerpt.trace if as_rehearsed else b""
            frame.look_up(search._replace(trace=trace), self._context.runtime.backend)
        store.add(pull, original.only_piece())
        return original

    def _against_files(self, pull: Pull, archive: Archive, runtime: Runtime) -> Original:
        original = readers.decode([archive], self._files_for(pull, runtime), runtime, metered=True)
        if isinstance(original, CompleteOriginal) and original.table.is_one_tree:
            original.only_piece()  # now, so that a false starter shows
        return original

    def _deliver(self, pull: Pull, original: Original) -> str:
        path = self._context.path_of(pull.job)
        if original.streams:
            with suppress(OSError):  # writing the file will say so
                os.makedirs(os.path.dirname(path), exist_ok=True)
        with original.resumable(path):
            return self._context.deliver(pull.job, original.chunks())

    def _files_for(self, pull: Pull, runtime: Runtime) -> ReferenceReader:
        """A reference that has gone or is spoiled costs bytes, and never the pull."""
        relatives = self._plan.settled(pull, lambda each: each.ended)
        with suppress(GpucompError):
            if sources := [each.source for each in relatives if each.source is not None]:
                (library := ReferenceReader(sources, runtime)).pooled()
                return library
        return ReferenceReader(None, runtime)


def _weight_of(entry: Entry) -> int:
    return _BYTES_PER_BYTE * (entry.size if entry.is_archive else min(entry.size, RANGE_BYTES))
