"""Fetching one file of a mirror."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from gpucomp.archive.container import Fingerprint, Header
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files import write_output
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike, cause_of, shown, without_secrets
from gpucomp.jobs.compressing import Compressor
from gpucomp.jobs.options import Output
from gpucomp.jobs.restoring import restore
from gpucomp.jobs.results import FileResult, Status
from gpucomp.library.index import DIGEST_BYTES, Entry
from gpucomp.library.ledger import Ledger
from gpucomp.library.references import Library
from gpucomp.limits import MOST_CHOSEN
from gpucomp.mirroring.folder import Folder, Found, stamp
from gpucomp.mirroring.site import Site
from gpucomp.transport.source import Source

_RANGE_BYTES = 1 << 23


@dataclass
class Fetch:
    """A file of the site, and what it needs."""

    entry: Entry
    name: str
    found: Found
    leans_on: list["Input | Fetch"] = field(default_factory=list)
    gives: list[Input] = field(default_factory=list)
    """Once it has ended: its file or, if it failed, the references that it had."""


class _Stopped(BaseException):
    """Unwinds a job when the run is ending."""


class Fetcher:
    """May be used from many threads."""

    def __init__(self, site: Site, folder: Folder, ledger: Ledger, runtime: Runtime) -> None:
        self._site, self._folder, self._ledger, self._runtime = site, folder, ledger, runtime
        self.stop = threading.Event()

    def run(self, job: Fetch) -> FileResult:
        started, opened = time.perf_counter(), None
        job.gives = list(
            dict.fromkeys(
                source
                for each in job.leans_on
                for source in (each.gives if isinstance(each, Fetch) else [each])
            )
        )[:MOST_CHOSEN]
        result = self.result(job.entry, "ok")
        try:
            with self._site.open(job.entry.path) as opened:
                self._write(job, opened)
            job.gives = [self._folder.path_of(job.name)]
        except GpucompError as error:
            result = failed(result, error)
        except MemoryError:
            result = failed(result, GpucompError("out of memory; lower --connections"))
        counts = (opened.bytes_read, opened.requests) if opened else (0, 0)
        seconds = round(time.perf_counter() - started, 6)
        backend = self._runtime.backend.name
        return replace(
            result, seconds=seconds, backend=backend, bytes_read=counts[0], requests=counts[1]
        )

    def _write(self, job: Fetch, source: Source) -> None:
        entry, path = job.entry, self._folder.path_of(job.name)
        runtime = Runtime(self._runtime.backend, self._heed_stop, self._runtime.notify)
        status, before = self._folder.status_of(job.name), job.found.status
        if status and not (self._folder.force or (before and stamp(before) == stamp(status))):
            raise UsageError(f"{printable(path)} changed during the run; use -f to overwrite it")
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        except OSError as error:
            raise DataError(f"cannot write {shown(path)}: {cause_of(error)}") from None
        self._ledger.expect(job.name, entry)
        output = Output(path, force=status is not None)
        if not entry.is_archive:
            with write_output(path, force=output.force) as write:
                for chunk in _whole(source, entry, runtime):
                    write(chunk)
        else:

            def expect(header: Header) -> None:
                if (header.size, header.digest[:DIGEST_BYTES], source.size) != (
                    entry.size,
                    entry.digest,
                    header.archive_size,
                ):
                    raise _not_as_listed(source)

            def compress(chunks: Iterator[BytesLike]) -> None:
                compressor = Compressor({}, Runtime(runtime.backend))
                compressor.write(
                    compressor.read_content(source.name, map(bytes, chunks), output), output
                )

            references = _usable(job.gives, runtime)
            restore(
                source,
                compress if self._folder.keeps_archives else output,
                references,
                runtime,
                pulls=True,
                expect=expect,
            )
        self._ledger.confirm(job.name, entry, os.lstat(path))

    def _heed_stop(self, stage: str, done: float) -> None:
        if self.stop.is_set():
            raise _Stopped

    def result(self, entry: Entry, status: Status) -> FileResult:
        return FileResult(
            input=without_secrets(self._site.address(entry.path)),
            output=self._folder.path_of(self._folder.name_of(entry)),
            status=status,
            size=entry.size,
            archive_size=entry.stored,
        )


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
        raise _not_as_listed(source)


def _not_as_listed(source: Source) -> DataError:
    return DataError(
        f"{source.name} is not the file that the index lists, so the site is being updated or its "
        "index is stale.\nTry again, or ask the publisher to run `gpucomp index`."
    )


def failed(result: FileResult, error: GpucompError) -> FileResult:
    return replace(result, status="failed", size=None, error=str(error), exit_code=error.exit_code)
