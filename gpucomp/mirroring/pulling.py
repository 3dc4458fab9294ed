"""Obtaining a mirror's files one by one, each pulled against the genomes that came before it."""

import os
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from gpucomp.archive.container import Fingerprint, Header
from gpucomp.archive.scheme import Runtime
from gpucomp.device.select import usable_memory
from gpucomp.errors import GpucompError
from gpucomp.files import describe
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike
from gpucomp.jobs.restoring import restore
from gpucomp.library.choice import plan_mirror
from gpucomp.library.index import DIGEST_BYTES, Entry
from gpucomp.library.references import Library
from gpucomp.limits import MOST_CHOSEN
from gpucomp.mirroring.job import Context, Job, Outcome, not_as_listed
from gpucomp.mirroring.schedule import in_turn
from gpucomp.transport.source import Source

_RANGE_BYTES = 1 << 23
_BYTES_PER_BYTE = 2  # of a genome, while it is restored: its references and its descent


@dataclass
class _Pull:
    job: Job
    sketch: bytes
    references: list["Input | _Pull"] = field(default_factory=list)
    gives: list[Input] = field(default_factory=list)
    """Once it has ended: its file or, if it failed, the references that it had."""


class _Stopped(BaseException):
    """Unwinds a pull when the run is ending."""


def pull_all(jobs: Sequence[Job], context: Context) -> Generator[Outcome, None, None]:
    """One outcome for each job, as they end. Closing it stops those that are running."""
    pulls = _plan(jobs, context)
    if context.dry_run:
        for pull in pulls:
            names = [
                context.path_of(each.job) if isinstance(each, _Pull) else describe(each)
                for each in pull.references
            ]
            yield Outcome(pull.job, references=names)
        return
    number_of = {id(pull): number for number, pull in enumerate(pulls)}
    waits_for = [
        [number_of[id(each)] for each in pull.references if isinstance(each, _Pull)]
        for pull in pulls
    ]
    weights = [pull.job.entry.size * _BYTES_PER_BYTE for pull in pulls]
    limits = context.connections, usable_memory() // 2, context.stop.set
    yield from in_turn(lambda n: _run(pulls[n], context), waits_for, weights, *limits)


def _plan(jobs: Sequence[Job], context: Context) -> list[_Pull]:
    # Plain files come first: they need no reference, and may be one.
    pulls = [
        _Pull(job, job.entry.sketch) for job in sorted(jobs, key=lambda job: job.entry.is_archive)
    ]
    if not any(pull.job.entry.is_archive and pull.sketch for pull in pulls):
        return pulls
    sources, sketches = context.references.marked() if context.references.given else ([], [])
    for held in context.held:
        if held.sketch and os.path.isfile(held.path):
            sources.append(held.path)
            sketches.append(held.sketch)
    everything: list[Input | _Pull] = [*sources, *pulls]
    plans = plan_mirror(sketches, [pull.sketch for pull in pulls], context.connections)
    for pull, chosen in zip(pulls, plans, strict=True):
        if pull.job.entry.is_archive and pull.sketch:
            old = [pull.job.previous] if pull.job.previous else []
            others = [everything[n] for n in chosen if everything[n] not in old]
            pull.references = [*old, *others][:MOST_CHOSEN]
    return pulls


def _run(pull: _Pull, context: Context) -> Outcome:
    started, opened, failure = time.perf_counter(), None, None
    pull.gives = list(
        dict.fromkeys(
            source
            for each in pull.references
            for source in (each.gives if isinstance(each, _Pull) else [each])
        )
    )[:MOST_CHOSEN]
    try:
        with context.site.open(pull.job.entry.path) as opened:
            _obtain(pull, opened, context)
        pull.gives = [context.path_of(pull.job)]
    except GpucompError as error:
        failure = error
    except MemoryError:
        failure = GpucompError("out of memory; lower --connections")
    return Outcome(
        pull.job,
        failure,
        requests=opened.requests if opened else 0,
        bytes_read=opened.bytes_read if opened else 0,
        seconds=time.perf_counter() - started,
    )


def _obtain(pull: _Pull, source: Source, context: Context) -> None:
    entry = pull.job.entry

    def heed_stop(stage: str, done: float) -> None:
        if context.stop.is_set():
            raise _Stopped

    def expect(header: Header) -> None:
        found = header.size, header.digest[:DIGEST_BYTES], source.size
        if found != (entry.size, entry.digest, header.archive_size):
            raise not_as_listed(source.name)

    def deliver(chunks: Iterator[BytesLike]) -> None:
        context.deliver(pull.job, chunks, pull.sketch)

    runtime = Runtime(context.runtime.backend, heed_stop, context.runtime.notify)
    if entry.is_archive:
        restore(source, deliver, _usable(pull.gives, runtime), runtime, pulls=True, expect=expect)
    else:
        deliver(_whole(source, entry, runtime))


def _usable(sources: list[Input], runtime: Runtime) -> Library:
    """A reference that has gone or is spoiled costs bytes, and never the pull."""
    with suppress(GpucompError):
        if sources:
            (library := Library(sources, runtime)).pooled()
            return library
    return Library(None, runtime)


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
