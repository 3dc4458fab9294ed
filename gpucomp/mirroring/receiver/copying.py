"""Copying content that the receiver has already, under any name and in any form."""

import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress

from gpucomp.archive.container import open_archive
from gpucomp.errors import DataError, GpucompError
from gpucomp.files import compression
from gpucomp.files.inputs import is_pipe, walk
from gpucomp.files.metadata import FileState, state_of
from gpucomp.files.naming import is_archive_name
from gpucomp.library import holdings
from gpucomp.library.ledger import FileRecord, Ledger
from gpucomp.library.references import ReferenceReader
from gpucomp.mirroring.job import MirrorJob, Outcome
from gpucomp.mirroring.receiver.comparing import Comparison
from gpucomp.mirroring.receiver.folder import Folder
from gpucomp.mirroring.receiver.storing import store

_CONVERTED_AT_ONCE = 256  # files that exist in two forms, while --compress is being changed
_LEAST_GZIP_RATIO = 3  # of DNA. A trailer that claims less is only that of the last member.
_MOST_OVERHEAD = 1 << 10  # bytes that compression may add to a tiny file


def copy_held(
    jobs: Sequence[MirrorJob],
    comparison: Comparison,
    unknown: Sequence[str],
    references: ReferenceReader,
) -> Iterator[Outcome]:
    """An outcome for each job whose content is here. `unknown` files are not in the ledger."""
    folder, runtime = comparison.folder, comparison.folder.runtime
    sources, others = _in_ledgers(references)
    sources |= {digest: path for path, digest in comparison.intact().items()}
    sizes = {job.entry.size for job in jobs if job.entry.digest not in sources}
    if sizes and (unknown or others):
        sources = _search([*unknown, *others], sizes, folder) | sources
    jobs = [job for job in jobs if job.entry.digest in sources]
    if folder.request.dry_run:
        yield from (Outcome(job, references=[sources[job.entry.digest]]) for job in jobs)
        return
    sketches = folder.ledger.sketches() if jobs else {}

    def copy(job: MirrorJob) -> Outcome | None:
        started, entry, source = time.perf_counter(), job.entry, sources[job.entry.digest]
        if entry.is_genome and entry.digest not in sketches:
            entry = entry._replace(sketch=holdings.sketch_or_nothing(source, runtime))
        try:
            store(folder, job._replace(entry=entry), holdings.content_of(source, entry, runtime))
        except GpucompError:  # the download will succeed, or else tell why not
            if folder.failure is not None:
                raise folder.failure from None
            return None
        return Outcome(job, seconds=time.perf_counter() - started)

    # New names come first, since a file that is to be replaced may be their source.
    for some in [job for job in jobs if not job.replaces], [job for job in jobs if job.replaces]:
        for start in range(0, len(some), _CONVERTED_AT_ONCE):
            batch = some[start : start + _CONVERTED_AT_ONCE]
            yield from filter(None, runtime.map("copying", copy, batch))
            if comparison.remove_other_forms(batch):  # those may have been sources
                for job in filter(folder.has, batch):
                    sources[job.entry.digest] = folder.path_of(job.name)


def _in_ledgers(references: ReferenceReader) -> tuple[dict[bytes, str], list[str]]:
    """By digest, the files that their folders' ledgers have. And all the others."""
    sources: dict[bytes, str] = {}
    others = []
    for given in references.given:
        if isinstance(given, bytes) or is_pipe(given):
            continue
        if not os.path.isdir(path := os.fspath(given)):
            others.append(path)
            continue
        records = {}
        with suppress(DataError), closing(Ledger(path, writes=False)) as ledger:
            records = ledger.files()
        for name, _ in walk(path):
            if name in records:
                sources.setdefault(records[name].digest, os.path.join(path, name))
            else:
                others.append(os.path.join(path, name))
    return sources, others


def _search(paths: Sequence[str], sizes: Collection[int], folder: Folder) -> dict[bytes, str]:
    """By digest, those files that may hold content of such a size. None is read in two runs."""
    before, largest = folder.ledger.searched(), max(sizes) + _MOST_OVERHEAD
    seen: dict[str, list[FileRecord]] = {}
    unread: dict[str, FileState] = {}
    for path in paths:
        with suppress(OSError, GpucompError):
            state, records = state_of(os.stat(path)), before.get(os.path.abspath(path))
            if records and records[0].state == state:
                seen[path] = records
            elif state[0] in sizes or (state[0] < largest and _may_unpack(path, state[0], sizes)):
                unread[path] = state
    found = folder.runtime.map("recognising", lambda p: holdings.digests_of(p, True), [*unread])
    for (path, state), digests in zip(unread.items(), found, strict=True):
        seen[path] = [FileRecord(digest, state=state) for digest in digests]
    if unread:
        folder.ledger.keep_searched((os.path.abspath(p), each) for p in seen for each in seen[p])
    return {record.digest: path for path in paths for record in seen.get(path, ())}


def _may_unpack(path: str, stored: int, sizes: Collection[int]) -> bool:
    if is_archive_name(path):
        with open_archive(path) as archive:
            return archive.header.size in sizes
    if (packing := compression.packing_in(path)) != "gzip":
        return packing is not None
    with open(path, "rb", buffering=0) as file:
        file.seek(-4, os.SEEK_END)
        claimed = int.from_bytes(file.read(4), "little")
    may_have_wrapped = stored >= 1 << 29  # the trailer has 32 bits
    return claimed in sizes or claimed < _LEAST_GZIP_RATIO * stored or may_have_wrapped
