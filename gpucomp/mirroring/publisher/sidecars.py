"""Giving a sidecar to each archive of a site that needs one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from gpucomp.archive.container import Kind, open_archive
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import GpucompError, first_line
from gpucomp.files import describe
from gpucomp.library.index.entries import Entry
from gpucomp.mirroring.packs.names import SIDECAR, path_in_site
from gpucomp.mirroring.publisher.packs_folder import add_file
from gpucomp.mirroring.updates import bodies, headers, order
from gpucomp.mirroring.updates.records import Hashes, Records, Spool, open_records, open_spool
from gpucomp.mirroring.updates.sidecar import (
    WORD_BYTES,
    Sidecar,
    SidecarShape,
    front_and_hint,
    packed_numbers,
)
from gpucomp.sequence.encoding import Encoding
from gpucomp.transport.source import open_source
from gpucomp.tree.format.frames import Table

_SMALLEST = 1 << 16
_UNFELT_BYTES, _UNFELT_SHARE = 1200, 128
_PULLED_PER_COPY_BYTE = 3  # the scraps between copies are in no reference either


def with_sidecars(
    folder: str, entries: Sequence[Entry], earlier: Mapping[str, Entry], runtime: Runtime
) -> list[Entry]:
    """The entries with their hints. `earlier` are those that were last given theirs, by path."""
    hints = {entry.digest: entry.hint for entry in earlier.values() if entry.hint}

    def hinted(entry: Entry) -> Entry:
        before, hint = earlier.get(entry.path), hints.get(entry.digest, b"")
        if not entry.is_archive or entry.size < _SMALLEST or (entry == before and not hint):
            return entry
        if not (hint and _is_there(folder, entry.digest, hint)):
            changes = bool(hint) or (before is not None and before.digest != entry.digest)
            try:
                hint = _write(folder, entry, changes, runtime)
            except GpucompError as error:
                hint, cause = b"", first_line(error)
                runtime.notify(f"updates of {describe(entry.path)} will be plain pulls: {cause}")
            hints[entry.digest] = hint
        return entry._replace(hint=hint)

    return list(map(hinted, entries))


def _is_there(folder: str, digest: bytes, hint: bytes) -> bool:
    with (
        suppress(GpucompError),
        open_source(os.path.join(folder, path_in_site(digest, SIDECAR))) as source,
    ):
        Sidecar(source, hint)
        return True
    return False


def _pull_floor(path: str, changes: bool) -> int | None:
    """About what every pull of an archive reads, if a sidecar is called for."""
    with open_archive(path) as archive:
        header = archive.header
        if header.kind is not Kind.FRAMES:
            return None
        table = Table(archive)
    if table.summary.encoding is not Encoding.BYTES:
        return None
    floor = header.side_length + header.table_length
    floor += sum(f.runs_length + _PULLED_PER_COPY_BYTE * f.copies_length for f in table.frames)
    masks = sum(frame.mask_length for frame in table.frames)
    # A soft-masked assembly seldom changes, and its sidecar would be as large as its archive.
    is_felt = floor + masks * changes > _UNFELT_BYTES + header.archive_size // _UNFELT_SHARE
    return floor + masks if is_felt else None


def _write(folder: str, entry: Entry, changes: bool, runtime: Runtime) -> bytes:
    """Returns its hint, which is empty if the archive needs none."""
    source = os.path.join(folder, entry.path)
    if (floor := _pull_floor(source, changes)) is None:
        return b""
    with open_records(source, folder, runtime) as (records, hashes), open_spool(folder) as spool:
        hint, parts = encode(records, hashes, floor, spool, runtime)
        add_file(folder, path_in_site(entry.digest, SIDECAR), parts)
    return hint


def encode(
    records: Records, hashes: Hashes, pull_floor: int, spool: Spool, runtime: Runtime
) -> tuple[bytes, Iterator[bytes]]:
    """A sidecar's hint, and its bytes, most of which wait in the spool."""
    shape, backend = SidecarShape(len(records.places)), runtime.backend
    deltas = bodies.deltas_of(records, spool, runtime)
    sizes = [deltas[:, block, 1] for block in shape.blocks]
    edges = [spool.add(headers.block_of(records, block)) for block in shape.blocks]
    edges += [*(spool.add(packed_numbers(each.ravel())) for each in sizes), spool.size]
    block_sizes = np.vstack([np.diff(edges).reshape(2, -1), np.array([s.sum(1) for s in sizes]).T])
    lengths, words = headers.syndromes_of(records, int(block_sizes[0].sum()), backend)
    places = np.vstack([[edges[0], edges[-1] - edges[0]], *deltas])
    front, hint = front_and_hint(shape.records, pull_floor, len(words) // WORD_BYTES, block_sizes)
    levels = order.levels_of(hashes.sum(axis=1), backend)
    return hint, chain([front], levels, [lengths, words], spool.chunks(*places.T))
