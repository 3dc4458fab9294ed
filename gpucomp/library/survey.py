"""What a folder holds: from its index where that still applies, and otherwise by reading."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucomp.archive.container import Fingerprint, open_members
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, first_line
from gpucomp.files import read_chunks
from gpucomp.files.inputs import Input
from gpucomp.files.metadata import FileState, state_of
from gpucomp.files.naming import (
    INDEX_NAME,
    LEDGER_NAME,
    PACKS_NAME,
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
    hidden: list[str] = []
    stale = []
    compared = 3 if to_publish else 2  # a copy may keep its size and its mtime, but not its ctime
    for path, state in _walk(folder, "", problems, hidden):
        old = known.get(path)
        if old and (old.stored, old.modified, old.inode_changed)[:compared] == state[:compared]:
            entries[path] = old
        else:
            stale.append(Entry(path, False, state[0], state[0], b"", b"", *state[1:]))

    for path in sorted(hidden) if to_publish else ():
        if _has_archive(whole := os.path.join(folder, path)):
            runtime.notify(f"left out {describe(whole)}, which is hidden; rename it to publish it")

    def examine(entry: Entry) -> None:
        try:
            quiet = Runtime(runtime.backend, notify=runtime.notify)
            note = partial(problems.__setitem__, entry.path)
            entries[entry.path] = _examined(
                os.path.join(folder, entry.path), entry, quiet, to_publish, note
            )
        except GpucompError as error:
            problems[entry.path] = error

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


def _examined(
    path: str,
    entry: Entry,
    runtime: Runtime,
    to_publish: bool,
    note: Callable[[GpucompError], None],
) -> Entry:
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
    if own_seeds is not None:
        return _with_sketch(entry, pack_sketch(own_seeds))
    try:
        return _with_sketch(entry, sketch_of(path, runtime))
    except DataError as error:
        if not (to_publish and isinstance(error, NotSequenceError)):
            note(error)
        return entry


def _with_sketch(entry: Entry, sketch: bytes) -> Entry:
    return entry._replace(sketch=sketch, is_genome=bool(sketch))


def _has_archive(path: str) -> bool:
    names = (name for _, _, files in os.walk(path) for name in files)
    return is_archive_name(path) or any(map(is_archive_name, names))


@contextmanager
def _listing(folder: str) -> Iterator[Iterator[os.DirEntry[str]]]:
    """By descriptor, so that each file's status does not walk the whole path again."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        with os.scandir(descriptor) as found:
            yield found
    finally:
        os.close(descriptor)


def _walk(
    folder: str, below: str, problems: dict[str, GpucompError], hidden: list[str]
) -> Iterator[tuple[str, FileState]]:
    """As `files_below`, with states. What that passes over in silence, a publisher must hear of."""
    try:
        with _listing(os.path.join(folder, below)) as found:
            for entry in found:
                if entry.name in (INDEX_NAME, PACKS_NAME):
                    continue
                if entry.name.startswith("."):
                    hidden.append(below + entry.name)
                elif entry.is_dir(follow_symlinks=False):
                    yield from _walk(folder, f"{below}{entry.name}/", problems, hidden)
                else:
                    try:
                        if entry.is_file():
                            yield below + entry.name, state_of(entry.stat())
                    except OSError:  # a link that leads nowhere
                        continue
    except OSError as error:
        problems[below] = DataError(
            f"cannot read {describe(os.path.join(folder, below))}: {cause_of(error)}"
        )
