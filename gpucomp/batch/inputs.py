"""Finding a batch's inputs, naming their outputs, and checking them as a whole."""

import os
import stat
from collections import Counter
from contextlib import suppress
from itertools import chain

from blake3 import blake3

from gpucomp.batch.job_list import JobList
from gpucomp.batch.report import refuse_to_replace
from gpucomp.batch.request import BatchRequest, Files
from gpucomp.batch.tasks import BatchJob
from gpucomp.errors import DataError, GpucompError, UsageError, first_line, printable
from gpucomp.files import describe, naming, read_chunks
from gpucomp.files.inputs import content_size, files_under, refuse_clashes
from gpucomp.files.naming import cause_of, is_url, refuse_as_folder, shown
from gpucomp.jobs.inspecting import original_size
from gpucomp.jobs.name_lists import names_in
from gpucomp.library.references import sources_of
from gpucomp.progress import Notify

_REMOTE_SIZE = 16 << 20
"""Stands for the size of a URL's genome, which is not known until it is opened."""


def list_jobs(request: BatchRequest, files: Files, notify: Notify) -> JobList:
    """UsageError if the jobs would spoil each other's files, or any other that the run needs."""
    if files.output == "-":
        raise UsageError("a batch cannot write to standard output; name a folder with -o")
    if not files.output_is_file:
        refuse_as_folder(files.output or ".")
    references = *sources_of(request.references), *sources_of(request.like)
    others = [each for each in (files.files_from, *references, *request.parts) if each]
    refuse_clashes(None, others)
    jobs, report = JobList(), next((path for path in files.reports if path != "-"), None)
    finder = _Finder(request, files, jobs, report)
    for name in chain(files.inputs, () if files.files_from is None else names_in(files.files_from)):
        finder.add(name)
    if jobs.count == 0:
        raise UsageError(f"there are no inputs in {printable(files.files_from or '')}")
    if request.parts and jobs.count > 1:
        option = "--after" if request.command == "compress" else "--with"
        raise UsageError(
            f"{option} names a part of one input's archive, so it takes one input, "
            f"not {jobs.count:,}"
        )
    for source in others:
        if isinstance(source, str) and source != "-":
            jobs.protect(source)
            # A folder of references may also hold the outputs of a run that is being resumed.
            if request.force and request.command != "compress":
                for path in files_under(source):
                    jobs.protect(path)
    if clash := jobs.clash():
        raise UsageError(
            f"{shown(clash[0])} would be written to {printable(clash[1])}, which is also an "
            "input; choose another output with -o"
        )
    if report is not None:
        if jobs.is_protected(real := os.path.realpath(report)) or jobs.writer_of(real):
            raise UsageError(f"the report {printable(report)} is also an input or an output")
        refuse_to_replace(report)
    if finder.left_out:
        counts = (f"{reason} ({count:,})" for reason, count in sorted(finder.left_out.items()))
        notify(f"left out: {', '.join(counts)}")
    return jobs


class _Finder:
    """Turns files, folders and URLs into jobs. `left_out` counts what a walk passed over."""

    def __init__(
        self, request: BatchRequest, files: Files, jobs: JobList, report: str | None
    ) -> None:
        self._command, self._files, self._jobs = request.command, files, jobs
        self._output_name = request.output_name
        self._may_replace = request.force or request.resume
        self._report = os.stat(report) if report and os.path.isfile(report) else None
        self.left_out: Counter[str] = Counter()

    def add(self, name: str) -> None:
        if name == "-":
            raise UsageError('a batch cannot read standard input ("-"); give it a file')
        if not os.path.isdir(name):
            self._add_file(name, naming.base_name(name))
            return
        before = self._jobs.count
        self._walk(name, "", frozenset())
        if self._jobs.count == before:
            wanted = "files to compress" if self._command == "compress" else ".gpz files"
            self._jobs.add(BatchJob(name), UsageError(f"{describe(name)} holds no {wanted}"))

    def _walk(self, folder: str, below: str, above: frozenset[tuple[int, int]]) -> None:
        """Follows links, but not back to one of the folders `above`."""
        try:
            status = os.stat(folder)
            if (identity := (status.st_dev, status.st_ino)) in above:
                self.left_out["links that loop"] += 1
                return
            is_empty = True
            with os.scandir(folder) as entries:
                for entry in entries:
                    is_empty = False
                    if self._command == "compress" and entry.name.startswith("."):
                        self.left_out["hidden files and folders"] += 1  # as `index` does
                    elif entry.name in (naming.INDEX_NAME, naming.PACKS_NAME):
                        self.left_out["gpucomp's own files"] += 1
                    elif os.path.isdir(entry):
                        self._walk(entry.path, f"{below}{entry.name}/", above | {identity})
                    elif reason := self._reason_to_leave(entry):
                        self.left_out[reason] += 1
                    else:
                        self._add_file(entry.path, below + entry.name)
            if is_empty and below:
                self.left_out["empty folders"] += 1
        except OSError as error:
            self._jobs.add(BatchJob(folder), _unreadable(folder, error))

    def _reason_to_leave(self, entry: os.DirEntry[str]) -> str | None:
        is_archive = naming.is_archive_name(entry.name)
        if is_archive == (self._command == "compress"):
            return ".gpz files" if is_archive else "files not named .gpz"
        with suppress(OSError):  # `_add_file` will report it
            if self._report and os.path.samestat(entry.stat(), self._report):
                return "the report"
        return None

    def _add_file(self, source: str, relative: str) -> None:
        try:
            size, output = self._size_of(source), self._output_of(source, relative)
        except (GpucompError, OSError, ValueError) as error:
            self._jobs.add(BatchJob(source), _unreadable(source, error))
            return
        job = BatchJob(source, output, size, output is not None and os.path.lexists(output))
        if output is None or (rival := self._jobs.writer_of(output)) is None:
            self._jobs.add(job, self._obstacle(output) if output and job.existed else None)
        elif self._command == "compress" and _are_twins(rival, source, output):
            self._jobs.merge(job, output)
            self.left_out["compressed copies of other inputs"] += 1
        else:
            raise UsageError(
                f"{shown(rival)} and {shown(source)} would both be written to {printable(output)}"
            )

    def _obstacle(self, output: str) -> GpucompError | None:
        """Why a job may not write an output that exists."""
        name = printable(output)
        if os.path.exists(output) and not os.path.isfile(output):
            return DataError(f"cannot write {name}: it exists and is not a regular file")
        if not self._may_replace:
            return UsageError(f"{name} already exists; use -f to overwrite it, or --resume")
        return None

    def _size_of(self, source: str) -> int:
        if is_url(source):
            if self._command != "pull":
                raise UsageError(
                    f"{shown(source)} is a URL; only pull, list and extract read those"
                )
            return _REMOTE_SIZE
        status = os.stat(source)
        if not stat.S_ISREG(status.st_mode) or naming.is_descriptor(source):
            raise DataError(f"cannot read {describe(source)}: a batch takes only regular files")
        if self._command == "compress":
            return content_size(source, status.st_size)
        return original_size(source)

    def _output_of(self, source: str, relative: str) -> str | None:
        if self._command == "test":
            return None
        if self._files.output_is_file:
            return self._files.output
        if self._files.output is None and self._command != "pull":
            return self._output_name(source)
        return os.path.join(self._files.output or "", self._output_name(relative))


def _are_twins(first: str, second: str, output: str) -> bool:
    """Whether two files are one content in two forms, as x.fa and x.fa.gz may be.

    UsageError if they are named so, but differ.
    """
    (here, one), (there, other) = map(os.path.split, (first, second))
    if one == other or naming.archive_name(one) != naming.archive_name(other):
        return False
    if os.path.realpath(here) != os.path.realpath(there):
        return False
    try:
        if _digest(first) == _digest(second):
            return True
        cause = "their contents differ"
    except DataError as error:
        cause = first_line(error).rstrip(".")
    first, second = sorted([first, second])
    raise UsageError(
        f"{describe(first)} and {describe(second)} would both be written to "
        f"{describe(output)}, and {cause}; remove or rename one of them"
    )


def _digest(path: str) -> bytes:
    hasher = blake3()
    for chunk in read_chunks(path):
        hasher.update(chunk)
    return hasher.digest()


def _unreadable(path: str, error: Exception) -> GpucompError:
    if isinstance(error, GpucompError):
        return error
    return DataError(f"cannot read {shown(path)}: {cause_of(error)}")
