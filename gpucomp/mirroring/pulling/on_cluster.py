"""A mirror's genomes on Dask workers: each species on one of them at a time, the largest first.

A worker restores a lot of genomes into a staging folder inside the mirror's. The coordinator checks
and delivers them from there, so only it touches the ledger and the files' own names. Removing the
staging folder is what stops the workers.
"""

import os
import shutil
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from gpucomp.archive.scheme import Runtime
from gpucomp.device.select import choose_backend
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import write_output
from gpucomp.files.naming import STAGING_NAME, BytesLike, has_scheme
from gpucomp.files.writing import write_error
from gpucomp.jobs.cluster import Cluster, absolute
from gpucomp.jobs.options import RunOptions
from gpucomp.library import holdings
from gpucomp.library.references import ReferenceReader
from gpucomp.mirroring.job import FATAL, Context, Held, MirrorJob, Outcome
from gpucomp.mirroring.pulling.pulls import pull_all
from gpucomp.mirroring.pulling.species import Species, by_species, first_within
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.progress import Notify
from gpucomp.scheduler import Death, Ticket, schedule
from gpucomp.transport.source import Connections

_LOT_BYTES = 1 << 30  # of originals. It bounds the staging folder, and what a death wastes.
_COSTS, _COST = "costs-", np.dtype("<i8")
"""Each attempt at a lot keeps its counts in a file, so that they outlive its worker."""


class _Lot(NamedTuple):
    species: Species
    """With absolute paths, and only this lot's jobs."""
    folder: str
    """The species' own part of the staging folder. It keeps the pangenome from lot to lot."""
    connections: int
    revalidates: bool


_Reply: TypeAlias = tuple[list[Outcome], list[str]]
"""With the worker's remarks. A fatal outcome is the last."""


class Workers(Cluster[_Lot, _Reply]):
    advice = "run it again to go on"

    def __init__(self, address: str, source: str, options: RunOptions, notify: Notify) -> None:
        super().__init__(address, notify)
        self._source = source if has_scheme(source) else absolute(source)
        self._backend, self._jobs = options.get("backend", "auto"), options.get("jobs") or 1

    def start(self, job: _Lot) -> Ticket:
        return self.submit(_restore, job, self._source, self._backend, self._jobs)

    def pull_all(
        self, jobs: Sequence[MirrorJob], context: Context
    ) -> Generator[Outcome, None, None]:
        """One outcome for each job. Those that belong to no species are pulled here."""
        others, all_species = by_species(jobs, context)
        yield from pull_all(others, context)
        staging = absolute(os.path.join(context.output, STAGING_NAME))
        if os.path.islink(staging):
            raise DataError(f"{printable(staging)} is a link, which mirror does not follow")
        # A worker of a run that was killed must not take this run's folder for its own.
        own = os.path.join(staging, os.urandom(8).hex())
        species_in = {os.path.join(own, str(n)): each for n, each in enumerate(all_species)}
        waiting = list(species_in)

        def draw() -> tuple[_Lot, int] | None:
            if not waiting:
                return None
            waiting.remove(folder := max(waiting, key=lambda folder: species_in[folder].size))
            return _next_lot(species_in[folder], folder, context), 0

        try:
            try:
                for folder in waiting:
                    os.makedirs(folder)
            except OSError as error:
                raise write_error(error, staging) from None
            with closing(schedule(draw, self)) as replies:
                for lot, reply in replies:
                    yield from _take_in(species_in[lot.folder], lot.folder, reply, context)
                    if species_in[lot.folder].jobs:
                        waiting.append(lot.folder)
        finally:
            for _ in range(2):  # a worker may add a file during the first
                shutil.rmtree(staging, ignore_errors=True)


def _next_lot(species: Species, folder: str, context: Context) -> _Lot:
    anchored = Species(
        [(s if isinstance(s, bytes) else absolute(os.fspath(s)), k) for s, k in species.given],
        [each._replace(path=absolute(each.path)) for each in species.held],
        [
            job._replace(name=str(job.number), previous=job.previous and absolute(job.previous))
            for job in first_within(species.jobs, _LOT_BYTES)
        ],
    )
    return _Lot(anchored, folder, context.connections, context.site.revalidates)


def _take_in(
    species: Species, folder: str, reply: _Reply | Death, context: Context
) -> Iterator[Outcome]:
    """Deliver a lot, and move it from the species' jobs to what is held."""
    jobs = {job.number: job for job in first_within(species.jobs, _LOT_BYTES)}
    del species.jobs[: len(jobs)]
    if isinstance(reply, Death):
        death = GpucompError(f"every worker that took a genome's species died; {reply.cause}")
        reply = [Outcome(job, death) for job in jobs.values()], []
    outcomes, remarks = reply
    for remark in remarks:
        context.runtime.notify(remark)

    for path in Path(folder).glob(f"{_COSTS}*"):  # a dead worker has left one too
        with suppress(OSError, ValueError):
            requests, bytes_read, wire_bytes = np.frombuffer(path.read_bytes(), _COST).tolist()
            context.site.connections.count(requests, bytes_read, wire_bytes)
            path.unlink()

    def deliver(outcome: Outcome) -> Outcome:
        staged, job = os.path.join(folder, str(outcome.job.number)), jobs[outcome.job.number]
        try:
            if outcome.error is None:
                content = holdings.content_of(staged, job.entry, context.runtime)
                path = context.deliver(job, content)
                species.held.append(Held(path, job.entry.digest, job.entry.sketch))
        except GpucompError as error:
            outcome = outcome._replace(error=error)
        with suppress(OSError):
            os.unlink(staged)
        return outcome._replace(job=job)

    yield from Runtime(context.runtime.backend).map("delivering", deliver, outcomes)


def _restore(lot: _Lot, source: str, backend: str, threads: int) -> _Reply:
    """On a worker."""
    species, folder = lot.species, lot.folder
    if not os.path.isdir(folder):
        raise UsageError(
            f"a worker cannot see {printable(folder)}; all must see the files at the same paths"
        )

    def stage(job: MirrorJob, chunks: Iterable[BytesLike]) -> str:
        with write_output(path := os.path.join(folder, job.name), force=True) as write:
            for chunk in chunks:
                write(chunk)
        return path

    outcomes: list[Outcome] = []
    remarks: list[str] = []
    device = 0 if backend == "cuda" else None  # dask-cuda puts a worker's GPU first
    chosen = choose_backend(backend, threads=threads, device=device)
    runtime = Runtime(chosen, notify=remarks.append)
    with Connections(lot.connections) as connections:
        site = Site(source, connections, runtime.notify)
        site.revalidates = lot.revalidates
        given = ReferenceReader([each for each, _ in species.given], runtime)
        index = cast(SiteIndex, None)  # the jobs have all that a pull needs of it
        where = site, index, runtime, lot.connections, folder
        context = Context(*where, given, species.held, stage, threading.Event())
        costs = os.path.join(folder, _COSTS + os.urandom(8).hex())
        with closing(pull_all(species.jobs, context)) as ending:
            for outcome in ending:
                outcomes.append(outcome._replace(backend=chosen.name))
                spent = connections.requests, connections.bytes_read, connections.wire_bytes
                with write_output(costs, force=True) as write:  # fails once the run has ended
                    write(np.array(spent, _COST).tobytes())
                if isinstance(outcome.error, FATAL):
                    break
    return outcomes, remarks
