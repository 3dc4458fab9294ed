"""Compressing the jobs of a task."""

import os
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from gpucomp.api.content import Fingerprint
from gpucomp.api.encoder import Encoder, Loaded
from gpucomp.api.inspection import describe_header
from gpucomp.api.options import Runtime
from gpucomp.archive.container import Archive, Header
from gpucomp.archive.source import open_source
from gpucomp.arrays import Symbols
from gpucomp.batch.attempt import Attempt
from gpucomp.batch.disk import match_start
from gpucomp.batch.jobs import Job, Request, Result
from gpucomp.errors import DataError
from gpucomp.files import read_chunks, write_output
from gpucomp.files.naming import is_archive_name, shown


def encoder_for(request: Request, runtime: Runtime) -> Encoder:
    options = request.options.copy()
    options.update({"like": request.like, "verify": request.references, "after": request.parts})
    return Encoder(options, runtime)


class Compressor:
    def __init__(self, request: Request, runtime: Runtime, durable: bool) -> None:
        self._request = request
        self._runtime = runtime
        self._encoder = encoder_for(request, runtime)
        self._durable = durable

    def run(self, attempts: Sequence[Attempt]) -> None:
        read: list[tuple[Attempt, Loaded]] = []
        for attempt in attempts:
            with attempt:
                attempt.result = self._already_made(attempt.job)
                if attempt.result is None:
                    read.append((attempt, self._encoder.read(attempt.job.source)))
        started, trees = time.perf_counter(), []
        with suppress(Exception):  # if the shared launch fails, each input has its own try
            trees = self._encoder.analyse([loaded for _, loaded in read])
        launch_seconds = time.perf_counter() - started
        for index, (attempt, loaded) in enumerate(read):
            attempt.seconds += launch_seconds / len(read)
            with attempt:
                levels = trees[index] if trees else self._encoder.analyse([loaded])[0]
                attempt.result = self._write(attempt.job, loaded, levels)

    def _already_made(self, job: Job) -> Result | None:
        """The quick test of --resume, which reads the input only for its digest."""
        if not (self._request.resume and job.existed and job.output):
            return None
        with suppress(DataError), open_source(job.output) as source:
            archive = Archive(source)
            if self._encoder.would_plan(archive.header):
                archive.verify()
                fingerprint = Fingerprint()
                deque(fingerprint.through(read_chunks(job.source, self._runtime.progress)), 0)
                if fingerprint.digest == archive.header.digest:
                    return _result("skipped", archive.header)
        return None

    def _write(self, job: Job, loaded: Loaded, levels: Sequence[Symbols]) -> Result:
        assert job.output is not None
        header, pieces = self._encoder.encode(loaded, levels)
        # An output that has appeared during the run may be the work of a worker that then died.
        resumes = self._request.resume and job.existed
        if (
            (resumes or not job.existed)
            and os.path.isfile(job.output)
            and match_start(job.output, pieces) == header.archive_size
        ):
            return _result("skipped" if job.existed else "ok", header)
        earlier = _digest_in(job.output) if resumes else None
        # --resume replaces archives, however damaged, and nothing else.
        replaces = resumes and (earlier is not None or is_archive_name(job.output))
        force = self._request.force or replaces
        with write_output(job.output, force=force, durable=self._durable) as write:
            for piece in pieces:
                write(piece)
        if earlier not in (None, header.digest):
            self._runtime.notify(f"replaced {shown(job.output)}, an archive of other content")
        return _result("ok", header)


def _digest_in(path: str) -> bytes | None:
    with suppress(DataError), open_source(path) as source:
        return Archive(source).header.digest
    return None


def _result(status: Literal["ok", "skipped"], header: Header) -> Result:
    needs_reference = describe_header(header).needs_reference
    return Result(status, header.size, header.archive_size, needs_reference=needs_reference)
