"""A mirror's genomes on GPUs: each species on one of them, and a group of its genomes at a time.

A group descends together against one resident reference, so its members share every launch and
wait. The host still fetches each one's parity, decodes its outer code and writes its text.
"""

import os
import queue
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, zip_longest
from typing import TypeAlias, TypeVar

import numpy as np

from gpucomp.archive.container import Header
from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices
from gpucomp.device import Backend
from gpucomp.device.select import spread
from gpucomp.errors import GpucompError
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike
from gpucomp.jobs.restoring import Restoration
from gpucomp.library.choice import Catalogue
from gpucomp.library.index.entries import DIGEST_BYTES, Entry, unpack_sketch
from gpucomp.mirroring.job import Context, MirrorJob, Outcome, not_as_listed
from gpucomp.mirroring.on_gpus.resident import ResidentReference
from gpucomp.mirroring.on_gpus.species import share_out, species_of
from gpucomp.sequence.framing import FRAME_BYTES
from gpucomp.transport.source import Source
from gpucomp.tree.fast.joint import Member, descend

Result = TypeVar("Result")
PullAll: TypeAlias = Callable[[Sequence[MirrorJob], Context], Generator[Outcome, None, None]]

_GROUP_BYTES = 1 << 27  # of originals; a group's tables take about as much again


@dataclass
class _Species:
    held: list[Input] = field(default_factory=list)
    jobs: list[MirrorJob] = field(default_factory=list)
    sketches: list[bytes] = field(default_factory=list)
    """Of the held genomes, and then of the jobs."""


class _Stopped(BaseException):
    """Unwinds a group when the run is ending."""


def pull_all(
    jobs: Sequence[MirrorJob], context: Context, one_by_one: PullAll
) -> Generator[Outcome, None, None]:
    """One outcome for each job. `one_by_one` gets those that can join no group."""
    all_species = _by_species(jobs, context)
    backends = spread(context.runtime.backend, len(all_species))
    taken = {job.number for species in all_species for job in species.jobs}
    if others := [job for job in jobs if job.number not in taken]:
        yield from one_by_one(others, context)

    ended: queue.SimpleQueue[Outcome | Future[None]] = queue.SimpleQueue()

    def work(backend: Backend, share: Sequence[int]) -> None:
        for number in share:
            for outcome in _pull_species(all_species[number], backend, context, hosts):
                ended.put(outcome)

    weights = [sum(job.entry.size for job in species.jobs) for species in all_species]
    with (
        ThreadPoolExecutor(context.connections) as hosts,
        ThreadPoolExecutor(len(backends)) as gpus,
    ):
        try:
            for backend, share in zip(backends, share_out(weights, len(backends)), strict=True):
                gpus.submit(work, backend, share).add_done_callback(ended.put)
            for _ in range(len(taken) + len(backends)):
                if isinstance(each := ended.get(), Outcome):
                    yield each
                else:
                    each.result()
        except BaseException:
            context.stop.set()
            raise


def _by_species(jobs: Sequence[MirrorJob], context: Context) -> list[_Species]:
    """Those that have a job, and a relative for it."""
    if not (genomes := [job for job in jobs if _may_join(job.entry)]):
        return []
    sources, sketches = context.references.sketched() if context.references.given else ([], [])
    for held in context.held:
        if held.sketch and os.path.isfile(held.path):
            sources.append(held.path)
            sketches.append(held.sketch)
    sketches += [job.entry.sketch for job in genomes]

    found: defaultdict[int, _Species] = defaultdict(_Species)
    for place, number in enumerate(species_of(sketches)):
        found[number].sketches.append(sketches[place])
        if place < len(sources):
            found[number].held.append(sources[place])
        else:
            found[number].jobs.append(genomes[place - len(sources)])
    return [each for each in found.values() if each.jobs and len(each.sketches) > 1]


def _may_join(entry: Entry) -> bool:
    """A larger genome fills a GPU with its own frames, and can be resumed if it goes alone."""
    return entry.is_archive and bool(entry.sketch) and entry.size <= FRAME_BYTES


def _pull_species(
    species: _Species, backend: Backend, context: Context, hosts: Executor
) -> Iterator[Outcome]:
    def heed_stop(stage: str, done: float) -> None:
        if context.stop.is_set():
            raise _Stopped

    runtime = Runtime(backend, heed_stop, context.runtime.notify)
    catalogue, resident = Catalogue(species.sketches), ResidentReference(runtime)
    sources = [*species.held, *map(context.path_of, species.jobs)]
    is_there = np.arange(len(sources)) < len(species.held)
    start = len(species.held)
    while start < len(sources):
        heed_stop("choosing", 0)
        # Members cannot draw on each other, so a group is no larger than what came before it.
        most = min(max(int(is_there.sum()), 1), context.connections)
        jobs = _group(species.jobs[(done := start - len(species.held)) : done + most])
        choices = []
        for job in jobs:
            nearest = catalogue.choose(unpack_sketch(job.entry.sketch), start, is_there)
            choices.append([job.previous, *(sources[number] for number in nearest)])
        resident.require([each for each in chain(*zip_longest(*choices)) if each is not None])
        pulls = [_Pull(job, context, runtime) for job in jobs]
        for outcome in _pull_group(pulls, resident, runtime, hosts):
            is_there[start], start = outcome.error is None, start + 1
            yield outcome


def _group(jobs: Sequence[MirrorJob]) -> Sequence[MirrorJob]:
    fitting = np.cumsum([job.entry.size for job in jobs]).searchsorted(_GROUP_BYTES, "right")
    return jobs[: max(int(fitting), 1)]


def _pull_group(
    pulls: Sequence["_Pull"], resident: ResidentReference, runtime: Runtime, hosts: Executor
) -> list[Outcome]:
    def side_by_side(
        mend: Callable[[Member], Indices | None], members: Sequence[Member]
    ) -> Iterator[Indices | None]:
        return hosts.map(lambda member: pull_of[member].guarded(partial(mend, member)), members)

    with ExitStack() as stack:
        for pull in pulls:
            stack.enter_context(pull.stack)
        members = list(hosts.map(lambda pull: pull.open(resident), pulls))
        pull_of = {member: pull for member, pull in zip(members, pulls, strict=True) if member}
        descend(list(pull_of), runtime.backend, runtime.progress, side_by_side)
        return list(hosts.map(_Pull.finish, pulls))


class _Pull:
    """One genome of a group. Its failure is its own, and the others go on."""

    def __init__(self, job: MirrorJob, context: Context, runtime: Runtime) -> None:
        self._job, self._context, self._runtime = job, context, runtime
        self._began = time.perf_counter()
        self._source: Source | None = None
        self._error: GpucompError | None = None
        self.stack = ExitStack()

    def guarded(self, step: Callable[[], Result]) -> Result | None:
        """What the step gives, unless it or an earlier one has failed."""
        try:
            return None if self._error else step()
        except GpucompError as error:
            self._error = error
        except MemoryError:
            self._error = GpucompError("out of memory; lower --connections")
        return None

    def open(self, resident: ResidentReference) -> Member | None:
        """Its part in the group's descent. A genome of several frames has none."""
        return self.guarded(partial(self._open, resident))

    def finish(self) -> Outcome:
        self.guarded(lambda: self._restoration.finish(self._deliver))
        self.guarded(self.stack.close)
        source, seconds = self._source, time.perf_counter() - self._began
        if source is None:
            return Outcome(self._job, self._error, seconds=seconds)
        costs = source.requests, source.bytes_read, source.wire_bytes, seconds
        return Outcome(self._job, self._error, *costs)

    def _open(self, resident: ResidentReference) -> Member | None:
        self._source = self.stack.enter_context(self._context.site.open(self._job.entry.path))
        self._restoration = Restoration(
            self._source, resident, self._runtime, self.stack, pulls=True, expect=self._expect
        )
        member = self._restoration.member()
        return member if isinstance(member, Member) else None

    def _expect(self, header: Header) -> None:
        assert self._source is not None
        entry = self._job.entry
        found = header.size, header.digest[:DIGEST_BYTES], self._source.size
        if found != (entry.size, entry.digest, header.archive_size):
            raise not_as_listed(self._source.name)

    def _deliver(self, chunks: Iterator[BytesLike]) -> None:
        self._context.deliver(self._job, chunks, self._job.entry.sketch)
