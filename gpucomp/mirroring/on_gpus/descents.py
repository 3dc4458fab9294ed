"""A mirror's genomes on GPUs: each species on one of them, and a group of its genomes at a time.

A group descends together against one resident reference, so its members share every launch and
wait. The host still fetches each one's parity, decodes its outer code and writes its text.
"""

import queue
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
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
from gpucomp.mirroring.job import Context, MirrorJob, Outcome
from gpucomp.mirroring.on_gpus.resident import ResidentReference
from gpucomp.mirroring.pulling.download import Download
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.starters import Starter, Starters
from gpucomp.mirroring.species import Species, by_species, first_within, share_out
from gpucomp.sequence.framing import FRAME_BYTES
from gpucomp.tree.complete.reading import CompleteOriginal
from gpucomp.tree.fast.joint import Member, descend

PullAll: TypeAlias = Callable[[Sequence[MirrorJob], Context], Generator[Outcome, None, None]]

_GROUP_BYTES = 1 << 27  # of originals; a group's tables take about as much again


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
        for outcome in _pull_group(downloads, resident, context, runtime, hosts):
            is_there[start], start = outcome.error is None, start + 1
            yield outcome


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
