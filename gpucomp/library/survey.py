"""What a folder holds: from its index where that still applies, and otherwise by reading."""

import os
from typing import NamedTuple

import numpy as np

from gpucomp.archive.container import Fingerprint, open_members
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, first_line
from gpucomp.files import read_chunks
from gpucomp.files.inputs import Input, walk
from gpucomp.files.metadata import state_of
from gpucomp.files.naming import (
    INDEX_NAME,
    LEDGER_NAME,
    cause_of,
    describe,
    is_archive_name,
)
from gpucomp.library import readers
from gpucomp.library.genomes import NotSequenceError, read_genome
from gpucomp.library.index.entries import DIGEST_BYTES, Entry, pack_sketch
from gpucomp.library.index.reading import read_index
from gpucomp.transport.source import open_source
from gpucomp.tree.format import seeds


class Survey(NamedTuple):
    entries: list[Entry]
    read: int
    """How many files had to be read."""
    problems: dict[str, GpucompError]
    """By path: why a file is no reference. It has no entry if it could not be read at all."""


def survey(folder: str, known: dict[str, Entry], runtime: Runtime, to_publish: bool) -> Survey:
    """Unless `to_publish`, entries are only hints: they have no digests, and may outlive a copy."""
    entries: dict[str, Entry] = {}
    problems: dict[str, GpucompError] = {}

    def passed_over(name: str, error: OSError | None) -> None:
        path = os.path.join(folder, name)
        if error:
            problems[name] = DataError(f"cannot read {describe(path)}: {cause_of(error)}")
        elif to_publish and _has_archive(path):
            runtime.notify(f"left out {describe(path)}, which is hidden; rename it to publish it")

    stale = []
    compared = 3 if to_publish else 2  # a copy may keep its size and its mtime, but not its ctime
    for name, file in walk(folder, passed_over):
        try:
            old, state = known.get(name), state_of(file.stat())
        except OSError:  # it has gone since
            continue
        if old and (old.stored, old.modified, old.inode_changed)[:compared] == state[:compared]:
            entries[name] = old
        else:
            stale.append(Entry(name, False, state[0], state[0], b"", b"", *state[1:]))

    def examine(entry: Entry) -> None:
        name, path = entry.path, os.path.join(folder, entry.path)
        try:
            entry, sketch = _identified(path, entry, to_publish)
            try:
                if sketch is None:
                    sketch = sketch_of(path, Runtime(runtime.backend, notify=runtime.notify))
            except DataError as error:  # it is listed all the same
                if not (to_publish and isinstance(error, NotSequenceError)):
                    problems[name] = error
            entries[name] = entry._replace(sketch=sketch or b"", is_genome=bool(sketch))
        except GpucompError as error:
            problems[name] = error

    list(runtime.map("indexing", examine, stale))
    return Survey([entries[path] for path in sorted(entries)], len(stale), problems)


def indexed_in(folder: str) -> dict[str, Entry]:
    """The entries of a folder's index, if it has one. DataError if that is damaged."""
    if not os.path.isfile(path := os.path.join(folder, INDEX_NAME)):
        return {}
    with open_source(path) as source:
        return {entry.path: entry for entry in read_index(source).whole_entries()}


def hints_for(folder: str, runtime: Runtime) -> dict[str, Entry]:
    """What its index says, or else what a mirror noted there. Damage to either only costs time."""
    try:
        if (known := indexed_in(folder)) or not os.path.isfile(os.path.join(folder, LEDGER_NAME)):
            return known
        from gpucomp.library.ledger import entries_in

        return entries_in(folder)
    except DataError as error:
        runtime.notify(first_line(error))
        return {}


def sketch_of(source: Input, runtime: Runtime) -> bytes:
    """The sketch of any reference."""
    genome = read_genome(source, runtime)
    given = genome.words, genome.count
    sample = seeds.sample_of(*given, runtime.backend)
    chosen = seeds.choose(*given, sample, seeds.usual_count(genome.count), runtime.backend)
    return pack_sketch(seeds.as_sketch(np.concatenate(chosen)))


def _identified(path: str, entry: Entry, to_publish: bool) -> tuple[Entry, bytes | None]:
    """With the size and digest of its content. Also an archive's own sketch, if it has one."""
    own_seeds = None
    if is_archive_name(path):
        with open_members(path) as members:
            archive, *others = members
            for each in [archive, *others] if to_publish else []:
                each.verify()
            if not others and readers.opens_alone(header := archive.header):
                entry = entry._replace(
                    is_archive=True, size=header.size, digest=header.digest[:DIGEST_BYTES]
                )
                own_seeds = readers.reader_of(header).sketch(archive)
    if to_publish and not entry.is_archive:
        content = Fingerprint.of(read_chunks(path, expand=False))
        entry = entry._replace(size=content.size, digest=content.digest[:DIGEST_BYTES])
    return entry, None if own_seeds is None else pack_sketch(own_seeds)


def _has_archive(path: str) -> bool:
    names = (name for _, _, files in os.walk(path) for name in files)
    return is_archive_name(path) or any(map(is_archive_name, names))
