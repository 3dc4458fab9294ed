"""A mirror's genomes on GPUs: each species on one of them, and a group of its genomes at a time.

A group descends together against one resident reference, so its members share every launch and
wait. The host still fetches each one's parity, decodes its outer code and writes its text.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, zip_longest
from typing import TypeAlias

import numpy as np

from gpucomp.archive.scheme import Original, Runtime
from gpucomp.arrays import Indices
from gpucomp.device import Backend
from gpucomp.device.select import spread
from gpucomp.library import readers
from gpucomp.library.choice import Catalogue
from gpucomp.library.index.entries import unpack_sketch
from gpucomp.mirroring.job import Context, Outcome
from gpucomp.mirroring.pulling.download import Download
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.resident import ResidentReference
from gpucomp.mirroring.pulling.species import Species, first_within, share_out
from gpucomp.mirroring.pulling.starters import Starter, Starters
from gpucomp.scheduler import schedule
from gpucomp.threads import Threads
from gpucomp.tree.complete.reading import CompleteOriginal
from gpucomp.tree.fast.joint import Member, descend

_GROUP_BYTES = 1 << 27  # of originals; a group's tables take about as much again


_Groups: TypeAlias = Iterator[list[Outcome]]
"""One GPU's work. Each step pulls a group."""


def pull_species(all_species: Sequence[Species], context: Context) -> Iterator[Outcome]:
    """One outcome for each of their jobs."""
    backends = spread(context.runtime.backend, len(all_species))
    shares = share_out([species.size for species in all_species], len(backends))

    def work(backend: Backend, share: Sequence[int]) -> _Groups:
        for number in share:
            yield from _groups_of(all_species[number], backend, context, hosts)

    idle = list(map(work, backends, shares))
    gpus = Threads[_Groups, list[Outcome]](
        lambda groups, _: next(groups, []),
        at_once=len(idle),
        slots=len(idle),
        wake=context.stop.set,
        keeps_order=False,
        grace=None,
    )
    with (
        ThreadPoolExecutor(context.connections) as hosts,
        closing(schedule(lambda: (idle.pop(), 0) if idle else None, gpus)) as ending,
    ):
        for groups, outcomes in ending:
            if outcomes:
                idle.append(groups)
                yield from outcomes


def _groups_of(species: Species, backend: Backend, context: Context, hosts: Executor) -> _Groups:
    runtime = Runtime(backend, context.heed_stop, context.runtime.notify)
    held = [*species.given, *((each.path, each.sketch) for each in species.held)]
    coming = [(context.path_of(job), job.entry.sketch) for job in species.jobs]
    sources, sketches = zip(*held, *coming, strict=True)
    catalogue, resident = Catalogue(sketches), ResidentReference(runtime)
    # An earlier version is nearer than any genome that the publisher rehearsed with.
    starter_of = {j.number: Starter.of(j.entry) for j in species.jobs if not j.previous}
    starters = Starters(filter(None, starter_of.values()), context.site, runtime.notify)
    forecaster = Forecaster(context.connections)
    is_there = np.arange(len(sources)) < len(held)
    start = len(held)
    while start < len(sources):
        context.heed_stop()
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
        downloads = [
            Download(job, context, starter_of.get(job.number), starters, forecaster) for job in jobs
        ]
        outcomes = _pull_group(downloads, resident, context, runtime, hosts)
        for outcome in outcomes:
            is_there[start], start = outcome.error is None, start + 1
        yield outcomes


def _pull_group(
    downloads: Sequence[Download],
    resident: ResidentReference,
    context: Context,
    runtime: Runtime,
    hosts: Executor,
) -> list[Outcome]:
    originals: dict[Download, Original] = {}
    download_of: dict[Member, Download] = {}

    def open_archive(download: Download) -> Member | None:
        """Its part in the group's descent. A genome of several frames has none."""
        archive = download.archive(bool(resident.given))
        originals[download] = original = readers.decode([archive], resident, runtime, metered=True)
        if isinstance(original, CompleteOriginal) and original.table.is_one_tree:
            download.open_frame(original)
        return member if isinstance(member := original.member(), Member) else None

    def side_by_side(
        mend: Callable[[Member], Indices | None], members: Sequence[Member]
    ) -> Iterator[Indices | None]:
        return hosts.map(lambda each: download_of[each].attempt(partial(mend, each)), members)

    def deliver(download: Download) -> None:
        context.deliver(download.job, originals.pop(download).chunks())

    def finish(download: Download) -> Outcome:
        download.attempt(partial(deliver, download))
        if download.drops_starter():
            download.attempt(partial(open_archive, download))
            download.attempt(partial(deliver, download))
        return download.end()

    with ExitStack() as stack:
        for download in downloads:
            stack.callback(download.end)
        members = hosts.map(lambda each: each.attempt(partial(open_archive, each)), downloads)
        download_of |= {m: each for m, each in zip(members, downloads, strict=True) if m}
        descend(list(download_of), runtime.backend, runtime.progress, side_by_side)
        return list(hosts.map(finish, downloads))
