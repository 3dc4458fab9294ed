"""Writing a folder's index, and its packs."""

import os
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple, Unpack

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, UsageError, first_line
from gpucomp.files import Location, describe, write_output
from gpucomp.files.naming import INDEX_NAME
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.library.index.changesets import Changeset
from gpucomp.library.index.entries import Entry, PackPiece
from gpucomp.library.index.reading import read_index
from gpucomp.library.index.sections import is_index
from gpucomp.library.index.writing import encode
from gpucomp.library.survey import survey
from gpucomp.mirroring.packs.names import GENOMES, SIDECAR, STARTERS, path_in_site
from gpucomp.mirroring.publisher.packs import write_packs
from gpucomp.mirroring.publisher.packs_folder import keep_only
from gpucomp.mirroring.publisher.rehearsal import with_starters
from gpucomp.mirroring.publisher.sidecars import with_sidecars
from gpucomp.mirroring.pulling.starters import Starter
from gpucomp.transport.source import open_source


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


class _EarlierIndex(NamedTuple):
    """What the folder's last index says."""

    entries: dict[str, Entry]
    pieces: dict[bytes, PackPiece]
    changesets: list[Changeset]
    """Empty for an index of version 1."""


def index(folder: Location, *, rehearse: bool = True, **options: Unpack[RunOptions]) -> Indexed:
    """Index a folder, for `mirror` and for choosing references. Only what changed is read.

    Unless `rehearse`, new genomes get no starters: indexing is quicker, and mirroring slower.
    """
    reject_unknown(options, RunOptions)
    return write_index(os.fspath(folder), start(options), rehearse)


def write_index(folder: str, runtime: Runtime, rehearse: bool = True) -> Indexed:
    if not os.path.isdir(folder):
        raise UsageError(f"{describe(folder)} is not a folder")
    path = os.path.join(folder, INDEX_NAME)
    if os.path.lexists(path) and not is_index(path):
        raise UsageError(f"{describe(path)} exists and is not an index; move it away")
    earlier = _read_earlier(path, runtime)
    entries, read, problems = survey(folder, earlier.entries, runtime, to_publish=True)
    listed = {entry.path for entry in entries}
    missed = [entry for entry in earlier.entries.values() if entry.path not in listed]
    if kept := [entry for entry in missed if _is_out_of_reach(folder, entry.path, problems)]:
        others = f" and {len(kept) - 1:,} more" if len(kept) > 1 else ""
        runtime.notify(
            f"cannot read {describe(os.path.join(folder, kept[0].path))}{others}; what was listed "
            "stays listed until it is mended or removed, so that mirrors keep their copies"
        )
        entries = sorted([*entries, *kept], key=lambda entry: entry.path)
    entries = with_sidecars(folder, entries, earlier.entries if earlier.changesets else {}, runtime)
    entries = with_starters(folder, entries, earlier.entries, runtime, rehearse)
    pieces = write_packs(folder, entries, earlier.entries, earlier.pieces, runtime)
    now = {entry.path: entry for entry in entries}, pieces
    # A new date would upset a mirror in mid-run.
    if not earlier.changesets or now != (earlier.entries, earlier.pieces):
        with write_output(path, force=True, durable=True) as write:
            write(encode(entries, pieces, earlier.changesets))
    # A mirror that has read the earlier index may still want its packs, so they stay for one run.
    keep_only(folder, _paths_for([*earlier.entries.values(), *entries], earlier.pieces, pieces))

    errors = []
    for name, error in sorted(problems.items()):
        cause = first_line(error)
        if name in listed:
            runtime.notify(f"listed as a plain file: {cause}")
        else:
            errors.append(cause if describe(name) in cause else f"{describe(name)}: {cause}")
    genomes = sum(bool(entry.sketch) for entry in entries)
    return Indexed(files=len(entries), genomes=genomes, read=read, errors=tuple(errors))


def _is_out_of_reach(folder: str, path: str, problems: Container[str]) -> bool:
    """Damaged, in a folder that cannot be read, or a link to nowhere: none of that withdraws it."""
    folders = ["", *accumulate(f"{part}/" for part in path.split("/")[:-1])]
    whole = os.path.join(folder, path)
    is_dangling = os.path.islink(whole) and not os.path.exists(whole)
    return is_dangling or any(name in problems for name in (path, *folders))


def _paths_for(entries: Iterable[Entry], *pieces: dict[bytes, PackPiece]) -> Iterator[str]:
    """What these need in gpucomp.packs/."""
    for pack in {piece.pack for some in pieces for piece in some.values()}:
        yield path_in_site(pack, GENOMES)
    for entry in entries:
        if entry.hint:
            yield path_in_site(entry.digest, SIDECAR)
        if starter := Starter.of(entry):
            yield path_in_site(starter.pack, STARTERS)


def _read_earlier(path: str, runtime: Runtime) -> _EarlierIndex:
    try:
        if os.path.isfile(path):
            with open_source(path) as source:
                found = read_index(source)
                return _EarlierIndex(
                    {entry.path: entry for entry in found.whole_entries()},
                    found.pieces(range(len(found.entries))),
                    found.changesets(),
                )
    except DataError:
        runtime.notify(f"{describe(path)} cannot be used, so every file is read again")
    return _EarlierIndex({}, {}, [])
