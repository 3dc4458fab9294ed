"""What a folder holds: from its index where that still applies, and otherwise by reading."""

import os
from typing import NamedTuple

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.files.inputs import walk
from gpucomp.files.metadata import FileState, state_of
from gpucomp.files.naming import INDEX_NAME, cause_of, describe, is_archive_name
from gpucomp.library.genomes import NotSequenceError
from gpucomp.library.holdings import Holding, bytes_in, original_in, sketch_of
from gpucomp.library.index.entries import Entry
from gpucomp.library.index.reading import read_index
from gpucomp.transport.source import open_source


class Survey(NamedTuple):
    entries: list[Entry]
    read: int
    """How many files had to be read."""
    problems: dict[str, GpucompError]
    """By path: why a file is no reference. It has no entry if it could not be read at all."""


def survey(folder: str, known: dict[str, Entry], runtime: Runtime, to_publish: bool) -> Survey:
    """Unless `to_publish`, entries serve only for their sketches, and may outlive a copy."""
    entries: dict[str, Entry] = {}
    problems: dict[str, GpucompError] = {}

    def passed_over(name: str, error: OSError | None) -> None:
        path = os.path.join(folder, name)
        if error:
            problems[name] = DataError(f"cannot read {describe(path)}: {cause_of(error)}")
        elif to_publish and _has_archive(path):
            runtime.notify(f"left out {describe(path)}, which is hidden; rename it to publish it")

    stale: dict[str, FileState] = {}
    compared = 3 if to_publish else 2  # a copy may keep its size and its mtime, but not its ctime
    for name, file in walk(folder, passed_over):
        try:
            old, state = known.get(name), state_of(file.stat())
        except OSError:  # it has gone since
            continue
        if old and old.state[:compared] == state[:compared]:
            entries[name] = old
        else:
            stale[name] = state

    def examine(name: str) -> None:
        path = os.path.join(folder, name)
        try:
            original = original_in(path, verifies=to_publish)
            size, digest, sketch = original or (bytes_in(path) if to_publish else Holding(0, b""))
            try:
                if sketch is None:
                    sketch = sketch_of(path, Runtime(runtime.backend, notify=runtime.notify))
            except DataError as error:  # it is listed all the same
                if not (to_publish and isinstance(error, NotSequenceError)):
                    problems[name] = error
        except GpucompError as error:
            problems[name] = error
            return
        (stored, modified, changed), sketch = stale[name], sketch or b""
        is_archive, is_genome = original is not None, bool(sketch)
        entries[name] = Entry(
            name, is_archive, size, stored, digest, sketch, modified, changed, is_genome=is_genome
        )

    list(runtime.map("indexing", examine, list(stale)))
    return Survey([entries[path] for path in sorted(entries)], len(stale), problems)


def indexed_in(folder: str) -> dict[str, Entry]:
    """The entries of a folder's index, if it has one. DataError if that is damaged."""
    if not os.path.isfile(path := os.path.join(folder, INDEX_NAME)):
        return {}
    with open_source(path) as source:
        return {entry.path: entry for entry in read_index(source).whole_entries()}


def _has_archive(path: str) -> bool:
    names = (name for _, _, files in os.walk(path) for name in files)
    return is_archive_name(path) or any(map(is_archive_name, names))
