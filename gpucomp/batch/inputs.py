"""Finding a batch's inputs, and naming their outputs."""

import os
import stat
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from blake3 import blake3

from gpucomp.batch.jobs import BatchJob, Command
from gpucomp.batch.placement import REMOTE_SIZE
from gpucomp.errors import DataError, GpucompError, UsageError, first_line
from gpucomp.files import describe, naming, read_chunks
from gpucomp.files.inputs import content_size
from gpucomp.files.naming import cause_of, is_url
from gpucomp.jobs.inspecting import original_size


class Found(NamedTuple):
    job: BatchJob
    error: GpucompError | None = None
    """Why the job cannot run."""


class Destination(NamedTuple):
    """Where outputs go. With neither a folder nor a file, each goes to its default place."""

    rename: Callable[[str], str]
    """From an input's name to its output's."""
    folder: str | None = None
    file: str | None = None


class Finder:
    """Turns files, folders and URLs into jobs. `left_out` counts what a walk passed over."""

    def __init__(self, command: Command, destination: Destination, report: str | None) -> None:
        self._command = command
        self._destination = destination
        self._report = None
        if report is not None and os.path.isfile(report):
            self._report = os.stat(report)
        self.left_out: Counter[str] = Counter()

    def find(self, name: str) -> Iterator[Found]:
        if name == "-":
            raise UsageError('a batch cannot read standard input ("-"); give it a file')
        if not os.path.isdir(name):
            yield self._examine(name, naming.base_name(name))
            return
        is_empty = True
        for found in self._walk(name, "", frozenset()):
            is_empty = False
            yield found
        if is_empty:
            wanted = "files to compress" if self._command == "compress" else ".gpz files"
            yield Found(BatchJob(name), UsageError(f"{describe(name)} holds no {wanted}"))

    def _walk(self, folder: str, below: str, above: frozenset[tuple[int, int]]) -> Iterator[Found]:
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
                        yield from self._walk(
                            entry.path, f"{below}{entry.name}/", above | {identity}
                        )
                    elif reason := self._reason_to_leave(entry):
                        self.left_out[reason] += 1
                    else:
                        yield self._examine(entry.path, below + entry.name)
            if is_empty and below:
                self.left_out["empty folders"] += 1
        except OSError as error:
            yield Found(BatchJob(folder), _unreadable(folder, error))

    def _reason_to_leave(self, entry: os.DirEntry[str]) -> str | None:
        is_archive = naming.is_archive_name(entry.name)
        if is_archive == (self._command == "compress"):
            return ".gpz files" if is_archive else "files not named .gpz"
        with suppress(OSError):  # `_examine` will report it
            if self._report and os.path.samestat(entry.stat(), self._report):
                return "the report"
        return None

    def _examine(self, source: str, relative: str) -> Found:
        try:
            size = self._size_of(source)
            output = self._output_of(source, relative)
        except GpucompError as error:
            return Found(BatchJob(source), error)
        except (OSError, ValueError) as error:
            return Found(BatchJob(source), _unreadable(source, error))
        return Found(BatchJob(source, output, size, output is not None and os.path.lexists(output)))

    def _size_of(self, source: str) -> int:
        if is_url(source):
            if self._command != "pull":
                raise UsageError(
                    f"{naming.shown(source)} is a URL; only pull, list and extract read those"
                )
            return REMOTE_SIZE
        status = os.stat(source)
        if not stat.S_ISREG(status.st_mode) or naming.is_descriptor(source):
            raise DataError(f"cannot read {describe(source)}: a batch takes only regular files")
        if self._command == "compress":
            return content_size(source, status.st_size)
        return original_size(source)

    def _output_of(self, source: str, relative: str) -> str | None:
        if self._command == "test":
            return None
        rename, folder, file = self._destination
        if file is not None:
            return file
        if folder is None and self._command != "pull":
            return rename(source)
        return os.path.join(folder or "", rename(relative))


def are_twins(first: str, second: str, output: str) -> bool:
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


def _unreadable(path: str, error: Exception) -> DataError:
    return DataError(f"cannot read {naming.shown(path)}: {cause_of(error)}")
