"""A batch from start to end."""

import os
import signal
import sqlite3
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple

from gpucomp.batch import disk
from gpucomp.batch.inputs import Destination, Finder, are_twins
from gpucomp.batch.jobs import Backlog, BatchJob, BatchRequest, failure, grouped, reading_ahead
from gpucomp.batch.local import STOP_SIGNALS, run_locally
from gpucomp.batch.manifest import Manifest, Totals
from gpucomp.batch.placement import Resources, kernel_work, place, size_within, working_bytes
from gpucomp.batch.report import Report, refuse_to_replace
from gpucomp.batch.worker import compressor_for, read_references
from gpucomp.device.select import choose_backend
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import read_chunks
from gpucomp.files.inputs import Input, files_under, is_pipe, refuse_clashes
from gpucomp.files.naming import cause_of
from gpucomp.jobs.listing import names_in
from gpucomp.jobs.options import start
from gpucomp.library.references import References, sources_of
from gpucomp.progress import Notify

_REMEMBERED_REMARKS = 256


class Files(NamedTuple):
    """The paths on the command line."""

    inputs: Sequence[str]
    listing: str | None
    destination: Destination
    reports: Sequence[str]


def run(
    request: BatchRequest, files: Files, resources: Resources, report: Report, notify: Notify
) -> None:
    """List and check every job, then run them. What becomes of each goes to `report`."""
    with prepared(request, files, resources, notify) as execute:
        execute(report, None)


@contextmanager
def prepared(
    request: BatchRequest, files: Files, resources: Resources, notify: Notify
) -> Iterator[Callable[[Report, threading.Event | None], None]]:
    """List and check every job, and give the function that runs them.

    A command passes that no event: the process is its own, to fork and to take signals in. A
    library call leaves both alone, and passes the event that stops the run.
    """
    notify = lru_cache(_REMEMBERED_REMARKS)(notify)  # workers make the same remarks on references
    _check_options(request, files, resources)
    run_jobs = _run_here if resources.scheduler is None else _run_on_cluster

    def execute(report: Report, stop: threading.Event | None) -> None:
        totals = manifest.totals()
        with report.recording(files.reports, manifest.count, totals.size):
            for refused in manifest.refused():
                report.add([refused])
            if totals.jobs:
                jobs = _with_folders(manifest.runnable(), report)
                run_jobs(request, resources, jobs, totals, report, report.relaying(notify), stop)

    try:
        with closing(Manifest()) as manifest:
            _list_jobs(manifest, request, files, notify)
            yield execute
    except sqlite3.OperationalError as error:
        raise DataError(f"cannot keep the list of inputs under TMPDIR: {error}") from None


def _check_options(request: BatchRequest, files: Files, resources: Resources) -> None:
    refuse_clashes(None, filter(None, [files.listing, *_other_inputs(request)]))
    if resources.scheduler is not None and resources.devices:
        raise UsageError("--device does not go with --scheduler: each worker uses its own GPU")
    if resources.backend not in ("auto", "cuda"):
        choose_backend(resources.backend, device=next(iter(resources.devices), None))
    if request.command == "compress":
        compressor_for(request, start({"backend": "numpy"}))


def _other_inputs(request: BatchRequest) -> list[Input]:
    return [
        *sources_of(request.references),
        *sources_of(request.like),
        *request.parts,
    ]


def _list_jobs(manifest: Manifest, request: BatchRequest, files: Files, notify: Notify) -> None:
    report = next((path for path in files.reports if path != "-"), None)
    finder = Finder(request.command, files.destination, report)
    for name in chain(files.inputs, () if files.listing is None else names_in(files.listing)):
        for job, error in finder.find(name):
            rival = manifest.rival_of(job) if request.command == "compress" else None
            if rival and job.output and are_twins(rival, job.source, job.output):
                manifest.merge(job)
                finder.left_out["compressed copies of other inputs"] += 1
            else:
                manifest.add(job, error or _obstacle(job, request))
    if manifest.count == 0:
        raise UsageError(f"there are no inputs in {printable(files.listing or '')}")
    if request.parts and manifest.count > 1:
        option = "--after" if request.command == "compress" else "--with"
        raise UsageError(
            f"{option} names a part of one input's archive, so it takes one input, "
            f"not {manifest.count:,}"
        )
    for source in [files.listing, *_other_inputs(request)]:
        if isinstance(source, str) and source != "-":
            manifest.protect(source)
            # A folder of references may also hold the outputs of a run that is being resumed.
            if request.force and request.command != "compress":
                for path in files_under(source):
                    manifest.protect(path)
    manifest.refuse_clashes(report)
    if report is not None:
        refuse_to_replace(report)
    if finder.left_out:
        counts = (f"{reason} ({count:,})" for reason, count in sorted(finder.left_out.items()))
        notify(f"left out: {', '.join(counts)}")


def _obstacle(job: BatchJob, request: BatchRequest) -> GpucompError | None:
    """Why a job may not write its output."""
    if job.output is None or not job.existed:
        return None
    name = printable(job.output)
    if os.path.exists(job.output) and not os.path.isfile(job.output):
        return DataError(f"cannot write {name}: it exists and is not a regular file")
    if not (request.force or request.resume):
        return UsageError(f"{name} already exists; use -f to overwrite it, or --resume")
    return None


def _with_folders(jobs: Iterable[BatchJob], report: Report) -> Iterator[BatchJob]:
    """Make the outputs' folders here, so that a worker fails if it does not share them."""
    make_folder = lru_cache(maxsize=256)(partial(os.makedirs, exist_ok=True))
    for job in jobs:
        folder = os.path.dirname(job.output or "") or "."
        try:
            make_folder(folder)
        except OSError as error:
            cause = f"cannot make the folder {printable(folder)}: {cause_of(error)}"
            report.add([(job, failure(job, DataError(cause)))])
        else:
            yield job


def _run_here(
    request: BatchRequest,
    resources: Resources,
    jobs: Iterable[BatchJob],
    totals: Totals,
    report: Report,
    notify: Notify,
    stop: threading.Event | None,
) -> None:
    embedded = stop is not None
    request = replace(
        request, like=_without_pipes(request.like), references=_without_pipes(request.references)
    )
    can_fork = not embedded and sys.platform == "linux" and threading.active_count() == 1
    placement = place(request, resources, totals, can_fork)
    if (needed := working_bytes(totals.largest)) > placement.room:
        notify(
            f"the memory budget leaves {placement.room >> 20:,} MiB for files, and the largest "
            f"needs about {(needed >> 20) + 1:,}; a file that does not fit runs alone"
        )
    if placement.forks:
        threads = sum(worker.threads for worker in placement.workers)
        runtime = start({"backend": resources.backend, "jobs": threads, "notify": notify})
        read_references(request, runtime, placement.workers[0].keeps_like)

    at_once = sum(worker.tasks for worker in placement.workers)
    on_gpu = placement.workers[0].device is not None and request.command != "compress"
    tasks = grouped(jobs, totals.size, at_once, size_within(placement.room // at_once), on_gpu)
    if request.command != "pull":
        tasks = reading_ahead(tasks, at_once)
    flushes = request.command == "compress"
    with (
        nullcontext(stop) if stop else _deferred_signals() as stop,
        disk.flushing(report.add) if flushes else nullcontext(report.add) as finish,
    ):
        run_locally(request, placement, Backlog(tasks, finish, notify), stop, embedded)


def _run_on_cluster(
    request: BatchRequest,
    resources: Resources,
    jobs: Iterable[BatchJob],
    totals: Totals,
    report: Report,
    notify: Notify,
    stop: threading.Event | None,
) -> None:
    from gpucomp.batch.cluster import connect, for_cluster, run_backlog

    request = for_cluster(request)
    with (
        connect(resources.scheduler or "", notify) as cluster,
        nullcontext(stop) if stop else _deferred_signals() as stop,
    ):
        most_bytes = size_within(resources.memory or sys.maxsize)
        tasks = grouped(jobs, totals.size, cluster.threads, most_bytes)
        waiting = Backlog(tasks, report.add, notify)
        run_backlog(cluster, request, resources, kernel_work(totals), waiting, stop)


def _without_pipes(references: References) -> References:
    """A pipe can be read only once, and by this process, so workers get its content instead."""
    return References(
        b"".join(read_chunks(source, expand=False)) if is_pipe(source) else source
        for source in sources_of(references)
    )


@contextmanager
def _deferred_signals() -> Iterator[threading.Event]:
    """A first Ctrl-C or SIGTERM only sets an event, and takes effect when the block ends."""
    stop, received = threading.Event(), []

    def note(number: int, frame: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        stop.set()

    heeded = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, note) for number in heeded}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])
