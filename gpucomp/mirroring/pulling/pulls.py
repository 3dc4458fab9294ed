"""Running a mirror's pulls: many wait for the link, while one for each core computes."""

import os
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from gpucomp.archive.container import Archive, Fingerprint
from gpucomp.archive.scheme import Original, Runtime
from gpucomp.device.select import usable_memory
from gpucomp.errors import DataError, GpucompError, HostUnavailableError
from gpucomp.files import describe
from gpucomp.files.naming import STORE_NAME
from gpucomp.library import readers
from gpucomp.library.index.entries import DIGEST_BYTES, Entry
from gpucomp.library.references import Library
from gpucomp.mirroring.job import Context, MirrorJob, Outcome, not_as_listed, require_listed
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.plan import Pull, PullPlan, Reference
from gpucomp.mirroring.pulling.searching import StoreSearch, is_for_store
from gpucomp.mirroring.pulling.starters import Excerpt, Prefetched, Starters
from gpucomp.mirroring.pulling.store import Store
from gpucomp.progress import Progress
from gpucomp.threads import as_they_end
from gpucomp.transport.source import Link, Source

_RANGE_BYTES = 1 << 23
_BYTES_PER_BYTE = 2  # of a genome, while it is restored: its references and its descent
_CORES_SERVED = 8  # by the default number of connections
_FRONTS = 8
_LEAST_FRONT, _STORED_PER_FRONT = 192, 512  # for header and layout, until others have shown theirs


def pull_all(jobs: Sequence[MirrorJob], context: Context) -> Generator[Outcome, None, None]:
    """One outcome for each job, as they end. Closing it stops those that are running."""
    return Puller(jobs, context).outcomes()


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
        self._fronts = deque[int](maxlen=_FRONTS)
        # One more than there are, so that no core idles while a thread waits for the interpreter.
        self._cores = threading.Semaphore(backend.threads + (backend.threads > 1))
        # Whole genomes keep the cores busier than the steps of one do.
        self._one_core = replace(backend, threads=1, loaded={})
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
        started, source, failure, taken = time.perf_counter(), None, None, 0
        try:
            with self._context.site.open(pull.job.entry.path) as source:
                excerpt, taken = (
                    self._starters.take(pull.starter) if pull.starter else (Excerpt(), 0)
                )
                pull.source = self._obtain(pull, source, excerpt, heed)
        except GpucompError as error:
            failure = error
        except MemoryError:
            failure = GpucompError("out of memory; lower --connections")
        finally:
            pull.has_failed = pull.source is None and not pull.decoded.is_set()
            pull.decoded.set()
            pull.ended.set()
        if self._store:
            self._store.release(pull)
        counts = (
            (source.requests, source.bytes_read + taken, source.wire_bytes + taken)
            if source
            else (0, 0, 0)
        )
        return Outcome(pull.job, failure, *counts, time.perf_counter() - started)

    def _obtain(self, pull: Pull, source: Source, excerpt: Excerpt, heed: Progress) -> str:
        job, context = pull.job, self._context
        runtime = Runtime(context.runtime.backend, heed, context.runtime.notify)
        if not job.entry.is_archive:
            return context.deliver(job, _whole(source, job.entry, runtime))
        try:
            archive, original = self._decoded(pull, source, excerpt, runtime)
        except DataError as error:
            # A starter is only advice, and its archive may have been replaced since.
            if not excerpt.parts or isinstance(error, HostUnavailableError):
                raise
            archive, original = self._decoded(pull, source, Excerpt(), runtime)
        with ExitStack() as stack:
            if original is None:
                original = readers.decode([archive], self._files_for(pull, runtime), runtime, True)
                if original.streams:
                    with suppress(OSError):  # writing the file will say so
                        os.makedirs(os.path.dirname(context.path_of(job)), exist_ok=True)
                    stack.enter_context(original.resumable(context.path_of(job)))
            return context.deliver(job, original.chunks())

    def _decoded(
        self, pull: Pull, source: Source, excerpt: Excerpt, runtime: Runtime
    ) -> tuple[Archive, Original | None]:
        """No original if the look-up descent is not for this archive."""
        if not excerpt.parts:
            excerpt = Excerpt((), [0], [source.read(0, self._first_read(pull, source))])
        archive, entry = Archive(Prefetched(source, pull.job.entry.stored, excerpt)), pull.job.entry
        require_listed(entry, archive.header, archive.source)
        if self._store is None or not is_for_store(pull, archive):
            return archive, None

        def forecast(needs: Sequence[int], counts: Sequence[int]) -> Sequence[int]:
            runtime.progress("decoding", 0)
            if excerpt.counts and len(needs) == 1:
                return [needs[0], *excerpt.counts[1:]]
            # Other genomes say nothing of what a new version of one will need.
            link = Link() if pull.job.previous else archive.source.link
            return self._forecaster.counts(pull.novelty, needs, counts, link)

        self._fronts.append(archive.end - archive.header.parity_length)
        trace = excerpt.trace if excerpt.counts and pull.is_as_rehearsed else None
        search = StoreSearch(pull, self._store, self._cores, forecast, trace)
        original = search.decode(archive, runtime._replace(backend=self._one_core))
        if search.needs and not pull.job.previous:
            self._forecaster.note(pull.novelty, search.needs)
        return archive, original

    def _first_read(self, pull: Pull, source: Source) -> int:
        """All of an archive that has no relatives, or else as much of a front as others had."""
        if not pull.relatives and pull.job.entry.stored <= _RANGE_BYTES:
            return pull.job.entry.stored
        guess = _LEAST_FRONT + min(pull.job.entry.stored, _RANGE_BYTES) // _STORED_PER_FRONT
        return (
            min(max(self._fronts.copy(), default=guess), 4 * guess)
            if source.link.request_bytes
            else 1
        )

    def _files_for(self, pull: Pull, runtime: Runtime) -> Library:
        """A reference that has gone or is spoiled costs bytes, and never the pull."""
        relatives = self._plan.settled(pull, lambda each: each.ended)
        with suppress(GpucompError):
            if sources := [each.source for each in relatives if each.source is not None]:
                (library := Library(sources, runtime)).pooled()
                return library
        return Library(None, runtime)


def _weight_of(entry: Entry) -> int:
    return _BYTES_PER_BYTE * (entry.size if entry.is_archive else min(entry.size, _RANGE_BYTES))


def _whole(source: Source, entry: Entry, runtime: Runtime) -> Iterator[bytes]:
    """A plain file, and then an error unless it is the one that the index lists."""
    content = Fingerprint()
    starts = range(0, max(entry.stored, 1), _RANGE_BYTES)
    for chunk in content.through(source.read(at, _RANGE_BYTES) for at in starts):
        runtime.progress("fetching", 0)
        if source.size != entry.stored:
            break
        yield chunk
    if (source.size, content.digest[:DIGEST_BYTES]) != (entry.stored, entry.digest):
        raise not_as_listed(source.name)
