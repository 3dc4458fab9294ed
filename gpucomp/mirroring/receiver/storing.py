"""Putting a file that has arrived into a mirror's folder."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress

from gpucomp.archive.cut_short import LINE_ENDS, is_cut_short
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import GpucompError, UsageError, first_line, printable
from gpucomp.files import read_chunks
from gpucomp.files.metadata import state_of
from gpucomp.files.naming import BytesLike, packing_for
from gpucomp.files.packing import packed
from gpucomp.files.writing import DiskFullError, write_file
from gpucomp.jobs.options import Output
from gpucomp.library.genomes import read_genome
from gpucomp.library.holdings import unpacked
from gpucomp.library.index.entries import Entry
from gpucomp.library.ledger import MAKE_ROOM, FileRecord
from gpucomp.limits import FEWEST_BASES
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.receiver.folder import Folder


def store(folder: Folder, job: MirrorJob, chunks: Iterable[BytesLike]) -> str:
    """Gives the file's path. May be called from many threads."""
    request, entry, path = folder.request, job.entry, folder.path_of(job.name)
    runtime = Runtime(folder.runtime.backend)
    if folder.failure is not None:
        raise type(folder.failure)(*folder.failure.args)
    state = folder.state_of(job.name)
    if state and state != job.replaces and not request.force:
        raise UsageError(f"{printable(path)} changed during the run; use -f to overwrite it")
    # The index calls a file a genome if it has a sketch, which a very short one lacks.
    if job.previous and not (entry.is_genome or request.force):
        chunks = _if_still_a_genome(job.previous, chunks, folder.path, runtime)
    elif job.previous and not request.force:
        chunks = _unless_cut_short(job.previous, entry, chunks, runtime)
    if entry.is_archive and request.archives:
        chunks = _archived(path, chunks, runtime)
    elif entry.is_archive or job.suffix:
        chunks = packed(packing_for(job.name), chunks, 1)
    modified = entry.modified
    if modified is not None and state and modified <= state[1] and job.name not in folder.edited:
        modified = None  # an update must look newer than what it replaces
    try:
        write_file(path, chunks, force=state is not None, modified=modified)
        written = state_of(os.lstat(path))
    except DiskFullError as error:
        folder.failure = folder.failure or DiskFullError(f"{error}.\n{MAKE_ROOM}")
        raise
    except FileNotFoundError:  # something has taken it away already
        return path
    sketch = entry.sketch or (None if entry.is_genome else b"")
    folder.keep(job.name, FileRecord(entry.digest, folder.site, 0, job.suffix, written), sketch)
    return path


def _archived(path: str, chunks: Iterable[BytesLike], runtime: Runtime) -> Iterator[BytesLike]:
    from gpucomp.jobs.compressing import Compressor

    compressor = Compressor({}, runtime)
    loaded = compressor.read_content(path, map(bytes, chunks), Output(path))
    yield from compressor.encode(loaded).pieces


def _unless_cut_short(
    previous: str, entry: Entry, chunks: Iterable[BytesLike], runtime: Runtime
) -> Iterator[BytesLike]:
    """The chunks, and then an error if they are what a broken download leaves of the old file."""
    last, is_cut = b"", False
    for chunk in chunks:
        last = bytes(chunk[-1:]) or last
        yield chunk
    with suppress(GpucompError):  # an old file that cannot be read is no loss
        old = unpacked(previous, runtime)
        is_cut = last not in LINE_ENDS and is_cut_short(entry.size, entry.digest, old)
    if is_cut:
        raise UsageError(
            f"{printable(previous)} is a genome, but the site's new version is only its start, "
            "and stops inside a line; use -f to overwrite it"
        )


def _if_still_a_genome(
    previous: str, chunks: Iterable[BytesLike], folder: str, runtime: Runtime
) -> Iterator[BytesLike]:
    """The chunks, unless they would replace a genome with what is none."""
    from tempfile import NamedTemporaryFile

    if not (before := _bases_in(previous, runtime)[0]):
        yield from chunks
        return
    with NamedTemporaryFile(prefix=".gpucomp-", suffix=".part", dir=folder) as draft:
        draft.writelines(chunks)
        draft.flush()
        bases, flaw = _bases_in(draft.name, runtime)
        if not bases or bases < FEWEST_BASES <= before:
            raise UsageError(
                f"{printable(previous)} is a genome, but the site's new version {flaw}; "
                "use -f to overwrite it"
            )
        yield from read_chunks(draft.name, expand=False)


def _bases_in(path: str, runtime: Runtime) -> tuple[int, str]:
    """Also what to say of the file if those are too few."""
    try:
        bases = read_genome(path, runtime).count
    except GpucompError as error:
        _, _, cause = first_line(error).rstrip(".").rpartition(printable(path))
        return 0, f"cannot be read{cause}" if cause.startswith(":") else cause.strip()
    return bases, f"has only {bases} bases" if bases else "has no bases"
