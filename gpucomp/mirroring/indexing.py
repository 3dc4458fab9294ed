"""Writing a folder's index."""

import os
from dataclasses import dataclass
from typing import Unpack

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, UsageError
from gpucomp.files import Location, describe, write_output
from gpucomp.files.naming import INDEX_NAME
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.library.index import encode, is_index
from gpucomp.library.survey import indexed_in, survey


@dataclass(frozen=True, kw_only=True)
class Indexed:
    """What an index lists."""

    files: int
    genomes: int
    """Those files that have seeds."""
    read: int
    """The files that were new or changed, and so were read."""
    errors: tuple[str, ...]
    """One for each file that was left out, being damaged or unreadable."""


def index(folder: Location, **options: Unpack[RunOptions]) -> Indexed:
    """Index a folder, for `mirror` and for choosing references. Only what changed is read."""
    reject_unknown(options, RunOptions)
    return write_index(os.fspath(folder), start(options))


def write_index(folder: str, runtime: Runtime) -> Indexed:
    if not os.path.isdir(folder):
        raise UsageError(f"{describe(folder)} is not a folder")
    path = os.path.join(folder, INDEX_NAME)
    if os.path.lexists(path) and not is_index(path):
        raise UsageError(f"{describe(path)} exists and is not an index; move it away")
    try:
        known = indexed_in(folder)
    except DataError:
        runtime.notify(f"{describe(path)} cannot be used, so every file is read again")
        known = {}
    entries, read, problems = survey(folder, known, runtime, to_publish=True)
    if not known or entries != list(known.values()):  # a new date would upset a mirror in mid-run
        with write_output(path, force=True, durable=True) as write:
            write(encode(entries))

    listed, errors = {entry.path for entry in entries}, []
    for name, error in sorted(problems.items()):
        cause = str(error).splitlines()[0]
        if name in listed:
            runtime.notify(f"listed as a plain file: {cause}")
        else:
            errors.append(cause if describe(name) in cause else f"{describe(name)}: {cause}")
    genomes = sum(bool(entry.sketch) for entry in entries)
    return Indexed(files=len(entries), genomes=genomes, read=read, errors=tuple(errors))
