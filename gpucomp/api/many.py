"""The public functions for batches. docs/reference.md describes them."""

import atexit
import os
import threading
from collections.abc import Generator, Iterable, Sequence
from queue import SimpleQueue
from typing import TypeAlias, Unpack, cast

from gpucomp.batch.report import Report
from gpucomp.batch.request import BatchRequest, Files, Resources, parse_size
from gpucomp.batch.run import Batch
from gpucomp.errors import UsageError
from gpucomp.files.inputs import Inputs, listed
from gpucomp.files.naming import Location
from gpucomp.jobs.options import CompressOptions, RunOptions, references_in, reject_unknown
from gpucomp.jobs.results import FileResult
from gpucomp.library.references import References, as_references
from gpucomp.progress import quiet, silent

Results: TypeAlias = Generator[FileResult, None, None]


def compress_many(
    sources: Location | Iterable[Location],
    output: Location | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    report: Location | None = None,
    max_memory: int | str | None = None,
    devices: Sequence[int] = (),
    scheduler: str | None = None,
    **options: Unpack[CompressOptions],
) -> Results:
    """Compress files and folders into the folder `output`, yielding each file as it finishes.

    Work starts at the first `next`, and stops when the iterator is closed.
    """
    reject_unknown(options, CompressOptions)
    if options.get("after") is not None:
        raise UsageError("`after` names a part of one input's archive; use compress_file")
    like, verify = references_in(options, "like"), references_in(options, "verify")
    apart = {"like", "verify", *RunOptions.__annotations__}
    plan = cast(CompressOptions, {k: v for k, v in options.items() if k not in apart})
    return _batch(
        BatchRequest("compress", plan, like, verify, force=force, resume=resume),
        _files(sources, output, report),
        _resources(options, max_memory, devices, scheduler),
        options,
    )


def decompress_many(
    archives: Location | Iterable[Location],
    output: Location | None = None,
    ref: Inputs | References | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    report: Location | None = None,
    max_memory: int | str | None = None,
    devices: Sequence[int] = (),
    scheduler: str | None = None,
    **options: Unpack[RunOptions],
) -> Results:
    """Restore archives and folders of them into `output`, yielding each file as it finishes.

    Work starts at the first `next`, and stops when the iterator is closed.
    """
    reject_unknown(options, RunOptions)
    return _batch(
        BatchRequest("decompress", references=as_references(ref), force=force, resume=resume),
        _files(archives, output, report),
        _resources(options, max_memory, devices, scheduler),
        options,
    )


def _path(given: Location | bytes) -> str:
    if isinstance(path := os.fspath(given), bytes):
        raise TypeError("a batch takes paths, not bytes")
    return "./-" if path == "-" and given != "-" else path


def _files(
    sources: Location | Iterable[Location], output: Location | None, report: Location | None
) -> Files:
    if not (inputs := list(map(_path, listed(sources)))):
        raise UsageError("there are no inputs: give files or folders")
    folder = None if output is None else _path(output) or None
    return Files(inputs, folder, reports=[] if report is None else [_path(report)])


def _resources(
    options: RunOptions, memory: int | str | None, devices: Sequence[int], scheduler: str | None
) -> Resources:
    jobs, device = options.get("jobs"), options.get("device")
    devices = [*devices] if device is None else [device, *devices]
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise UsageError(f"`jobs` must be a whole number of at least 1, not {jobs!r}")
    if not all(isinstance(number, int) and number >= 0 for number in devices):
        raise UsageError(f"GPUs are numbered from 0, so {devices!r} will not do")
    budget = None if memory is None else parse_size(str(memory))
    return Resources(options.get("backend", "auto"), jobs, devices, budget, scheduler)


def _batch(
    request: BatchRequest, files: Files, resources: Resources, options: RunOptions
) -> Results:
    """Not itself a generator, so that the checks raise at the call."""
    ended: SimpleQueue[FileResult | BaseException | None] = SimpleQueue()
    progress, notify = options.get("progress") or silent, options.get("notify") or quiet
    batch = Batch(request, files, resources, Report(request.command, progress, notify, ended.put))

    def work() -> None:
        try:
            batch.run(owns_process=False)
        except BaseException as error:
            ended.put(error)
        ended.put(None)

    def halt() -> None:
        batch.stop.set()
        thread.join()

    def results() -> Results:
        thread.start()
        atexit.register(halt)
        try:
            while (item := ended.get()) is not None:
                if isinstance(item, BaseException):
                    raise item
                yield item
        finally:
            halt()
            atexit.unregister(halt)

    # A thread of its own keeps the workers fed while the caller is busy with a result.
    thread = threading.Thread(target=work, name="gpucomp batch", daemon=True)
    return results()
