"""Making a file from its old copy and its sidecar."""

import time
from collections.abc import Iterator

import numpy as np

from gpucomp.archive.container import Fingerprint
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.library.index.entries import Entry
from gpucomp.mirroring.job import FATAL, Context, MirrorJob, Outcome
from gpucomp.mirroring.packs.names import SIDECAR, path_in_site
from gpucomp.mirroring.updates import bodies, headers, order
from gpucomp.mirroring.updates.records import Hashes, Records, hash_of, open_records
from gpucomp.mirroring.updates.sidecar import Sidecar
from gpucomp.progress import Progress
from gpucomp.transport.base import Counts, Source

_BREAK_BYTES = 12  # about what a pull pays where a record has a new neighbour


def update(job: MirrorJob, context: Context, heed: Progress) -> Outcome | None:
    """None if the job is left for a pull."""
    assert job.previous is not None
    started, read, error = time.perf_counter(), Counts(), None
    runtime = Runtime(context.runtime.backend, heed)
    try:
        with (
            open_records(job.previous, context.output, runtime) as (old, hashes),
            context.site.open(path_in_site(job.entry.digest, SIDECAR)) as read,
        ):
            if (new := updated(old, hashes, read, job.entry, runtime)) is None:
                return None
            context.deliver(job, content_of(new, job.entry, heed))
    except FATAL as cause:
        error = cause
    except GpucompError:  # the pull will succeed, or else tell why not
        return None
    seconds = time.perf_counter() - started
    return Outcome(job, error, read.requests, read.bytes_read, read.wire_bytes, seconds)


def updated(
    old: Records, old_hashes: Hashes, source: Source, entry: Entry, runtime: Runtime
) -> Records | None:
    """The new file's records, in the spool of the old. None if a pull would cost less."""
    sidecar = Sidecar(source, entry.hint)
    hashes, origins = order.match(sidecar, old_hashes.sum(axis=1), runtime.backend)
    new = Records(old.spool, np.zeros((len(origins), 4), np.int64))
    new.places[origins >= 0] = old.places[origins[origins >= 0]]

    lacking = np.flatnonzero(origins < 0)
    headers.fetch(sidecar, new, lacking, runtime.backend)
    # A record that was only renamed has an old body.
    named = np.fromiter((hash_of(new.header(int(n))) for n in lacking), np.uint64)
    mask = sidecar.shape.mask
    origins[lacking] = found = order.find(hashes[lacking] - named & mask, old_hashes[:, 1] & mask)
    new.places[lacking[found >= 0], 2:] = old.places[found[found >= 0], 2:]

    deltas = bodies.Lacking(sidecar, new, lacking[found < 0])
    # A pull is far better at a long record that has changed a little. At best, all the bodies
    # that are gone were only changed, and the pull gets that much of the lacking ones for nothing.
    kept = origins[origins >= 0]
    gone = int(old.places[:, 3].sum() - old.places[np.unique(kept), 3].sum())
    novel_share = max(1 - gone / max(entry.size - int(new.places[:, 1::2].sum()), 1), 0)
    overhead = sidecar.pull_floor + np.count_nonzero(np.diff(kept) != 1) * _BREAK_BYTES
    if deltas.cost > min(overhead + novel_share * deltas.cost, entry.stored):
        return None
    deltas.fetch()
    return new


def content_of(records: Records, entry: Entry, progress: Progress) -> Iterator[bytes]:
    """The file, and then an error unless it is the one that the index lists."""
    content, (addresses, lengths) = Fingerprint(), records.places.reshape(-1, 2).T
    if lengths.sum() == entry.size:
        for chunk in content.through(records.spool.chunks(addresses, lengths)):
            progress("restoring", content.size / entry.size)
            yield chunk
    if not content.digest.startswith(entry.digest):
        raise DataError("an update fails its digest")
