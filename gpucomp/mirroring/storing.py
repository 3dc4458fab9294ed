"""Putting a file that has arrived into a mirror's folder."""

import os
from collections.abc import Iterable

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import write_output
from gpucomp.files.naming import BytesLike, cause_of, packing_for, shown
from gpucomp.jobs.compressing import Compressor
from gpucomp.jobs.options import Output
from gpucomp.library.ledger import Ledger
from gpucomp.mirroring.folder import Folder, Found, stamp
from gpucomp.mirroring.job import Job


class Storer:
    """May be used from many threads."""

    def __init__(self, folder: Folder, ledger: Ledger, runtime: Runtime) -> None:
        self._folder, self._ledger, self._runtime = folder, ledger, runtime
        self.found: dict[str, Found] = {}

    def deliver(self, job: Job, chunks: Iterable[BytesLike], sketch: bytes | None) -> str:
        entry, path = job.entry._replace(sketch=sketch or b""), self._folder.path_of(job.name)
        status, before = self._folder.status_of(job.name), self.found[job.name].status
        if status and not (self._folder.force or (before and stamp(before) == stamp(status))):
            raise UsageError(f"{printable(path)} changed during the run; use -f to overwrite it")
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        except OSError as error:
            raise DataError(f"cannot write {shown(path)}: {cause_of(error)}") from None
        self._ledger.expect(job.name, entry)
        output = Output(path, force=status is not None)
        if entry.is_archive and self._folder.keeps_archives:
            compressor = Compressor({}, Runtime(self._runtime.backend))
            compressor.write(compressor.read_content(path, map(bytes, chunks), output), output)
        else:
            packing = packing_for(path) if entry.is_archive else None
            with write_output(path, force=output.force, packing=packing) as write:
                for chunk in chunks:
                    write(chunk)
        self._ledger.confirm(job.name, entry, os.lstat(path))
        return path
