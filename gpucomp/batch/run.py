"""A batch from start to end."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache, partial

from gpucomp.batch.disk import flushed
from gpucomp.batch.inputs import list_jobs
from gpucomp.batch.placement import kernel_work, place
from gpucomp.batch.processes import STOP_SIGNALS, worker_processes
from gpucomp.batch.report import Report
from gpucomp.batch.request import BatchRequest, Files, Resources
from gpucomp.batch.tasks import (
    MEMORY_PER_BYTE,
    BatchJob,
    Task,
    Workers,
    grouped,
    reading_ahead,
    results_of,
)
from gpucomp.batch.worker import read_references
from gpucomp.device.select import choose_backend
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import read_chunks
from gpucomp.files.inputs import is_pipe
from gpucomp.files.naming import cause_of
from gpucomp.jobs.compressing import Compressor
from gpucomp.jobs.options import start
from gpucomp.jobs.results import FileResult
from gpucomp.library.references import References, sources_of
from gpucomp.threads import in_pool

_FLUSHING_THREADS = 16


class Batch:
    """Making one checks its options and lists its jobs. What becomes of each goes to `report`."""

    def __init__(
        self, request: BatchRequest, files: Files, resources: Resources, report: Report
    ) -> None:
        if resources.scheduler is not None and resources.devices:
            raise UsageError("--device does not go with --scheduler: each worker uses its own GPU")
        if resources.backend not in ("auto", "cuda"):
            choose_backend(resources.backend, device=next(iter(resources.devices), None))
        if request.command == "compress":
            Compressor(request.compress_options, start({"backend": "numpy"}))  # for its checks
        self._request, self._files, self._resources = request, files, resources
        self._report, self._jobs = report, list_jobs(request, files, report.remark)
        self._totals = self._jobs.totals()
        self.stop = threading.Event()

    def run(self, owns_process: bool) -> None:
        """A command's process is its own, to fork and to take signals in. A library's is not."""
        report, is_local = self._report, self._resources.scheduler is None
        with ExitStack() as stack:
            stack.enter_context(
                report.recording(self._files.reports, self._jobs.count, self._totals.size)
            )
            for refused in self._jobs.refused():
                report.add([refused])
            if not self._totals.jobs:
                return
            workers, tasks = self._here(stack, owns_process) if is_local else self._on_dask(stack)
            if owns_process:
                stack.enter_context(_deferred_signals(self.stop))
            ended = results_of(tasks, workers, self.stop, report.remark)
            stack.callback(ended.close)
            if is_local and self._request.command == "compress":
                # An fsync takes several times as long as compressing a virus. So workers do not
                # wait for it: threads here do, many at once, and the disk serves them together.
                for _ in in_pool(self._flush, ended, _FLUSHING_THREADS, _FLUSHING_THREADS):
                    pass
            else:
                for results, size in ended:
                    report.add(results, size)

    def _flush(self, ended: tuple[list[FileResult], int]) -> None:
        try:
            self._report.add(flushed(ended[0]), ended[1])
        except BaseException:
            self.stop.set()  # or the error would wait for many more tasks
            raise

    def _here(self, stack: ExitStack, owns_process: bool) -> tuple[Workers, Iterator[Task]]:
        request, totals, notify = self._request, self._totals, self._report.remark
        like, references = _without_pipes(request.like), _without_pipes(request.references)
        request = replace(request, like=like, references=references)
        can_fork = owns_process and sys.platform == "linux" and threading.active_count() == 1
        workers, forks, room = placement = place(request, self._resources, totals, can_fork)
        if (needed := int(MEMORY_PER_BYTE * totals.largest)) > room:
            notify(
                f"the memory budget leaves {room >> 20:,} MiB for files, and the largest "
                f"needs about {(needed >> 20) + 1:,}; a file that does not fit runs alone"
            )
        if forks:
            threads = sum(worker.threads for worker in workers)
            runtime = start({"backend": self._resources.backend, "jobs": threads, "notify": notify})
            read_references(request, runtime, workers[0].keeps_like)

        processes = stack.enter_context(worker_processes(request, placement, self.stop))
        at_once = processes.slots
        on_gpu = workers[0].device is not None and request.command != "compress"
        tasks = grouped(self._with_folders(), totals.size, at_once, room // at_once, on_gpu)
        return processes, tasks if request.command == "pull" else reading_ahead(tasks, at_once)

    def _on_dask(self, stack: ExitStack) -> tuple[Workers, Iterator[Task]]:
        from gpucomp.batch.cluster import BatchCluster, end_run

        resources, totals = self._resources, self._totals
        cluster = BatchCluster(self._request, resources, kernel_work(totals), self._report.remark)
        stack.callback(cluster.close, end_run)
        memory = resources.memory or sys.maxsize
        return cluster, grouped(self._with_folders(), totals.size, cluster.threads, memory)

    def _with_folders(self) -> Iterator[BatchJob]:
        """Make the outputs' folders here, so that a worker fails if it does not share them."""
        make_folder = lru_cache(maxsize=256)(partial(os.makedirs, exist_ok=True))
        for job in self._jobs.runnable():
            folder = os.path.dirname(job.output or "") or "."
            try:
                make_folder(folder)
            except OSError as error:
                cause = f"cannot make the folder {printable(folder)}: {cause_of(error)}"
                self._report.add([job.failed(DataError(cause))], job.size)
            else:
                yield job


def _without_pipes(references: References) -> References:
    """A pipe can be read only once, and by this process, so workers get its content instead."""
    return References(
        b"".join(read_chunks(source, expand=False)) if is_pipe(source) else source
        for source in sources_of(references)
    )


@contextmanager
def _deferred_signals(stop: threading.Event) -> Iterator[None]:
    """A first Ctrl-C or SIGTERM only sets `stop`, and takes effect when the block ends."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        stop.set()

    heeded = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, note) for number in heeded}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])
