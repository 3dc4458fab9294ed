"""Restoring or testing the jobs of a task."""

import os
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from gpucomp.api.content import Fingerprint
from gpucomp.api.decoder import decode
from gpucomp.api.functions import open_archives
from gpucomp.api.options import Runtime
from gpucomp.archive.container import Archive, Header
from gpucomp.batch.attempt import Attempt
from gpucomp.batch.disk import match_start
from gpucomp.batch.jobs import Job, Request, Result
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import read_chunks, write_output
from gpucomp.files.compression import CHUNK_BYTES
from gpucomp.files.naming import is_bgzf_name


class Restorer:
    def __init__(self, request: Request, runtime: Runtime) -> None:
        self._request = request
        self._runtime = runtime
        self._references = runtime.reader(request.references)
        self._pulls = request.command == "pull"

    def run(self, attempts: Sequence[Attempt]) -> None:
        for attempt in attempts:
            with attempt:
                attempt.result = self._result_of(attempt.job)

    def _result_of(self, job: Job) -> Result:
        notify = self._runtime.notify if self._pulls else None
        with open_archives([job.source, *self._request.parts], notify) as archives:
            header, sources = archives[0].header, [archive.source for archive in archives]
            result = Result("ok", header.size, sum(source.size for source in sources))
            # An output that has appeared during the run may be the work of a worker that then died.
            may_stay = self._request.resume or not job.existed
            if not (job.output and may_stay and self._holds(job.output, header)):
                self._restore(job, archives)
            elif job.existed:
                result.status = "skipped"
            if self._pulls:
                result.bytes_read = sum(source.bytes_read for source in sources)
                result.requests = sum(source.requests for source in sources)
        return result

    def _holds(self, path: str, header: Header) -> bool:
        if not os.path.isfile(path):
            return False
        fingerprint = Fingerprint()
        if is_bgzf_name(path):
            with suppress(DataError):
                deque(fingerprint.through(read_chunks(path, self._runtime.progress)), 0)
                return fingerprint.digest == header.digest
        elif os.path.getsize(path) == header.size:
            with open(path, "rb") as file:
                for _ in fingerprint.through(iter(partial(file.read, CHUNK_BYTES), b"")):
                    self._runtime.progress("reading", fingerprint.size / header.size)
            return fingerprint.digest == header.digest
        return False

    def _restore(self, job: Job, archives: Sequence[Archive]) -> None:
        original = decode(archives, self._references, self._runtime, metered=self._pulls)
        if job.output is None:
            original.check()
            return
        force = self._request.force
        if job.existed and not force:
            # Replacing a file loses nothing only if all of it is the start of the original.
            if match_start(job.output, original.chunks()) is None:
                raise UsageError(
                    f"{printable(job.output)} exists and differs from the original; "
                    "use -f to overwrite it"
                )
            force = True
        bgzf, threads = is_bgzf_name(job.output), self._runtime.backend.threads
        with write_output(job.output, force=force, bgzf=bgzf, threads=threads) as write:
            for chunk in original.chunks():
                self._runtime.progress("writing", 0)
                write(chunk)
