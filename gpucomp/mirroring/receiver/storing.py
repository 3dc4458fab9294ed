"""Putting a file that has arrived into a mirror's folder."""

import os
from collections.abc import Iterable, Iterator

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import GpucompError, UsageError, first_line, printable
from gpucomp.files import read_chunks
from gpucomp.files.metadata import FileState, state_of
from gpucomp.files.naming import BytesLike, packing_for
from gpucomp.files.writing import DiskFullError, write_file
from gpucomp.jobs.options import Output
from gpucomp.library.ledger import Known
from gpucomp.limits import FEWEST_BASES
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.receiver.comparing import Comparison
from gpucomp.mirroring.receiver.folder import Folder
from gpucomp.mirroring.receiver.request import MirrorRequest


class Storer:
    """May be used from many threads."""

    def __init__(
        self,
        request: MirrorRequest,
        folder: Folder,
        site: int,
        comparison: Comparison,
        runtime: Runtime,
    ) -> None:
        self._request, self._folder, self._site = request, folder, site
        self._comparison = comparison
        self._runtime = Runtime(runtime.backend)

    def deliver(self, job: MirrorJob, chunks: Iterable[BytesLike], sketch: bytes | None) -> str:
        folder, entry, name = self._folder, job.entry, job.name
        path, suffix = folder.path_of(name), self._comparison.wanted[name].suffix
        if folder.failure is not None:
            raise type(folder.failure)(*folder.failure.args)
        state = folder.state_of(name)
        if state and state != self._comparison.replaced.get(name) and not self._request.force:
            raise UsageError(f"{printable(path)} changed during the run; use -f to overwrite it")
        # The index calls a file a genome if it has a sketch, which a very short one lacks.
        if job.previous and not (entry.is_genome or self._request.force):
            chunks = self._if_still_a_genome(job.previous, chunks)
        packing = None
        if entry.is_archive and self._request.archives:
            chunks = self._archived(path, chunks)
        elif entry.is_archive or suffix:
            packing = packing_for(name)
        try:
            write_file(
                path,
                chunks,
                force=state is not None,
                packing=packing,
                modified=self._date(job, state),
            )
            written = state_of(os.lstat(path))
        except DiskFullError as error:
            advice = "Make room on the disk, and run the mirror again."
            folder.failure = folder.failure or DiskFullError(f"{error}.\n{advice}")
            raise
        except FileNotFoundError:  # something has taken it away already
            return path
        sketch = sketch or entry.sketch or (None if entry.is_genome else b"")
        folder.record(name, Known(entry.digest, self._site, 0, suffix, written), sketch)
        self._comparison.edited.discard(name)
        return path

    def _date(self, job: MirrorJob, state: FileState | None) -> int | None:
        """The publisher's, unless an update would then look no newer than what it replaces."""
        modified = job.entry.modified
        if modified is None or state is None or job.name in self._comparison.edited:
            return modified
        return modified if modified > state[1] else None

    def _archived(self, path: str, chunks: Iterable[BytesLike]) -> Iterator[BytesLike]:
        from gpucomp.jobs.compressing import Compressor

        compressor, output = Compressor({}, self._runtime), Output(path)
        loaded = compressor.read_content(path, map(bytes, chunks), output)
        yield from compressor.encode(loaded, output).pieces

    def _if_still_a_genome(self, previous: str, chunks: Iterable[BytesLike]) -> Iterator[BytesLike]:
        """The chunks, unless they would replace a genome with what is none."""
        from tempfile import NamedTemporaryFile

        if not (before := self._bases_in(previous)[0]):
            yield from chunks
            return
        with NamedTemporaryFile(prefix=".gpucomp-", suffix=".part", dir=self._folder.path) as draft:
            draft.writelines(chunks)
            draft.flush()
            bases, flaw = self._bases_in(draft.name)
            if not bases or bases < FEWEST_BASES <= before:
                raise UsageError(
                    f"{printable(previous)} is a genome, but the site's new version {flaw}; "
                    "use -f to overwrite it"
                )
            yield from read_chunks(draft.name, expand=False)

    def _bases_in(self, path: str) -> tuple[int, str]:
        """Also what to say of the file if those are too few."""
        from gpucomp.library.genomes import read_genome

        try:
            bases = read_genome(path, self._runtime).count
        except GpucompError as error:
            _, _, cause = first_line(error).rstrip(".").rpartition(printable(path))
            return 0, f"cannot be read{cause}" if cause.startswith(":") else cause.strip()
        return bases, f"has only {bases} bases" if bases else "has no bases"
