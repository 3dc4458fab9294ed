"""A mirror's genomes on GPUs: each species on one of them, and a group of its genomes at a time.

A group descends together against one resident reference, so its members share every launch and
wait. The host still fetches each one's parity, decodes its outer code and writes its text.
"""

import queue
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import chain, zip_longest
from typing import TypeAlias, TypeVar

import numpy as np

from gpucomp.archive.container import Archive, Kind
from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices
from gpucomp.device import Backend
from gpucomp.device.select import spread
from gpucomp.errors import DataError, GpucompError
from gpucomp.library import readers
from gpucomp.library.choice import Catalogue
from gpucomp.library.index.entries import unpack_sketch
from gpucomp.mirroring.job import FATAL, Context, MirrorJob, Outcome, require_listed
from gpucomp.mirroring.on_gpus.parity import ParityAhead
from gpucomp.mirroring.on_gpus.resident import ResidentReference
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.starters import Excerpt, Prefetched, Starter, Starters
from gpucomp.mirroring.species import Species, by_species, first_within, share_out
from gpucomp.progress import Stopped
from gpucomp.sequence.framing import FRAME_BYTES
from gpucomp.transport.source import Source
from gpucomp.tree.fast.joint import Member, descend

Result = TypeVar("Result")
PullAll: TypeAlias = Callable[[Sequence[MirrorJob], Context], Generator[Outcome, None, None]]

_GROUP_BYTES = 1 << 27  # of originals; a group's tables take about as much again
_STORED_PER_FRONT = 128  # a first read so long usually has the header, the layout and level 0


def pull_all(
    jobs: Sequence[MirrorJob], context: Context, one_by_one: PullAll
) -> Generator[Outcome, None, None]:
    """One outcome for each job. `one_by_one` gets those that can join no group."""
    # A larger genome fills a GPU with its own frames, and can be resumed if it goes alone.
    others, all_species = by_species(jobs, context, FRAME_BYTES)
    backends = spread(context.runtime.backend, len(all_species))
    if others:
        yield from one_by_one(others, context)

    ended: queue.SimpleQueue[Outcome | Future[None]] = queue.SimpleQueue()

    def work(backend: Backend, share: Sequence[int]) -> None:
        for number in share:
            for outcome in _pull_species(all_species[number], backend, context, hosts):
                ended.put(outcome)

    weights = [species.size for species in all_species]
    with (
        ThreadPoolExecutor(context.connections) as hosts,
        ThreadPoolExecutor(len(backends)) as gpus,
    ):
        try:
            for backend, share in zip(backends, share_out(weights, len(backends)), strict=True):
                gpus.submit(work, backend, share).add_done_callback(ended.put)
            for _ in range(len(jobs) - len(others) + len(backends)):
                if isinstance(each := ended.get(), Outcome):
                    yield each
                else:
                    each.result()
        except BaseException:
            context.stop.set()
            raise


def _pull_species(
    species: Species, backend: Backend, context: Context, hosts: Executor
) -> Iterator[Outcome]:
    def heed_stop(stage: str, done: float) -> None:
        if context.stop.is_set():
            raise Stopped

    runtime = Runtime(backend, heed_stop, context.runtime.notify)
    held = [*species.given, *((each.path, each.sketch) for each in species.held)]
    coming = [(context.path_of(job), job.entry.sketch) for job in species.jobs]
    sources, sketches = zip(*held, *coming, strict=True)
    catalogue, resident = Catalogue(sketches), ResidentReference(runtime)
    starters = Starters(
        filter(None, (Starter.of(job.entry) for job in species.jobs)),
        context.site,
        context.runtime.notify,
    )
    forecaster = Forecaster(context.connections)
    is_there = np.arange(len(sources)) < len(held)
    start = len(held)
    while start < len(sources):
        heed_stop("choosing", 0)
        # Members cannot draw on each other, so a group is no larger than what came before it.
        most = min(max(int(is_there.sum()), 1), context.connections)
        jobs = first_within(species.jobs[(done := start - len(held)) : done + most], _GROUP_BYTES)
        choices = []
        for job in jobs:
            nearest = catalogue.choose(unpack_sketch(job.entry.sketch), start, is_there)
            choices.append([job.previous, *(sources[number] for number in nearest)])
        wanted = [each for each in chain(*zip_longest(*choices)) if each is not None]
        if spoiled := resident.require(wanted):
            usable = is_there & [source not in spoiled for source in sources]
            if usable.sum() < is_there.sum():  # so choose again, from the rest
                is_there = usable
                continue
        pulls = [_Pull(job, context, runtime, resident, starters, forecaster) for job in jobs]
        for outcome in _pull_group(pulls, runtime, hosts):
            is_there[start], start = outcome.error is None, start + 1
            yield outcome


def _pull_group(pulls: Sequence["_Pull"], runtime: Runtime, hosts: Executor) -> list[Outcome]:
    def side_by_side(
        mend: Callable[[Member], Indices | None], members: Sequence[Member]
    ) -> Iterator[Indices | None]:
        return hosts.map(lambda member: pull_of[member].guarded(partial(mend, member)), members)

    with ExitStack() as stack:
        for pull in pulls:
            stack.enter_context(pull.stack)
        members = list(hosts.map(_Pull.open, pulls))
        pull_of = {member: pull for member, pull in zip(members, pulls, strict=True) if member}
        descend(list(pull_of), runtime.backend, runtime.progress, side_by_side)
        return list(hosts.map(_Pull.finish, pulls))


class _Pull:
    """One genome of a group. Its failure is its own, and the others go on."""

    def __init__(
        self,
        job: MirrorJob,
        context: Context,
        runtime: Runtime,
        resident: ResidentReference,
        starters: Starters,
        forecaster: Forecaster,
    ) -> None:
        self._job, self._context, self._runtime = job, context, runtime
        self._resident, self._starters, self._forecaster = resident, starters, forecaster
        self._began = time.perf_counter()
        self._source: Source | None = None
        self._starter, self._starter_bytes = Excerpt(), 0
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

    def open(self) -> Member | None:
        """Its part in the group's descent. A genome of several frames has none."""
        return self.guarded(self._open)

    def finish(self) -> Outcome:
        self.guarded(self._deliver)
        is_final = isinstance(self._error, FATAL)
        if self._starter.parts and isinstance(self._error, DataError) and not is_final:
            # A starter is only advice, and its archive may have been replaced since.
            self._error = None
            self.guarded(partial(self._begin, Excerpt()))
            self.guarded(self._deliver)
        self.guarded(self.stack.close)
        source, seconds = self._source, time.perf_counter() - self._began
        if source is None:
            return Outcome(self._job, self._error, seconds=seconds)
        moved = source.bytes_read + self._starter_bytes, source.wire_bytes + self._starter_bytes
        return Outcome(self._job, self._error, source.requests, *moved, seconds)

    def _open(self) -> Member | None:
        self._source = self.stack.enter_context(self._context.site.open(self._job.entry.path))
        # An earlier version is nearer than any genome that the publisher rehearsed with.
        if not self._job.previous and (starter := Starter.of(self._job.entry)):
            self._starter, self._starter_bytes = self._starters.take(starter)
        return self._begin(self._starter)

    def _begin(self, excerpt: Excerpt) -> Member | None:
        source, entry = self._source, self._job.entry
        assert source is not None
        if not self._resident.given:  # all of it will be needed
            excerpt = Excerpt((), [0], [source.read(0, entry.stored)])
        elif not excerpt.parts and source.link.request_bytes:
            excerpt = Excerpt((), [0], [source.read(0, entry.stored // _STORED_PER_FRONT)])
        archive = Archive(Prefetched(source, entry.stored, excerpt))
        header = archive.header
        require_listed(entry, header, archive.source)
        self._original = readers.decode([archive], self._resident, self._runtime, metered=True)
        if not isinstance(member := self._original.member(), Member):
            return None
        if header.kind is Kind.FRAMES:
            member.supply = ParityAhead(archive, member.supply, excerpt.counts, self._forecaster)
        return member

    def _deliver(self) -> None:
        self._context.deliver(self._job, self._original.chunks())
