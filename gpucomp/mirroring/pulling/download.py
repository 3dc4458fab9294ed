"""One file of a site on its way: its starter, its requests, and what they cost."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import TypeVar

from gpucomp.archive.container import Archive, Fingerprint
from gpucomp.errors import DataError, GpucompError
from gpucomp.library.index.entries import DIGEST_BYTES
from gpucomp.mirroring.job import FATAL, Context, MirrorJob, Outcome, not_as_listed
from gpucomp.mirroring.pulling.forecast import Forecaster
from gpucomp.mirroring.pulling.starters import Excerpt, Starter, Starters
from gpucomp.transport.source import Source
from gpucomp.tree.complete.frame import OpenFrame
from gpucomp.tree.complete.reading import CompleteOriginal

Result = TypeVar("Result")

RANGE_BYTES = 1 << 23


class Download:
    """Its steps go through `attempt`, so that its failure is its own and the others go on."""

    def __init__(
        self,
        job: MirrorJob,
        context: Context,
        starter: Starter | None,
        starters: Starters,
        forecaster: Forecaster,
        novelty: float = 0.0,
    ) -> None:
        self.job, self._context, self._novelty = job, context, novelty
        self._starter, self._starters, self._forecaster = starter, starters, forecaster
        self._began, self._stack = time.perf_counter(), ExitStack()
        self._error: GpucompError | None = None
        self._source: Source | None = None
        self._frame: OpenFrame | None = None
        self.excerpt, self._starter_bytes = Excerpt(), 0

    def attempt(self, step: Callable[[], Result]) -> Result | None:
        """What the step gives, unless it or an earlier one has failed."""
        try:
            return None if self._error else step()
        except GpucompError as error:
            self._error = error
        except MemoryError:
            self._error = GpucompError("out of memory; lower --connections")
        return None

    def drops_starter(self) -> bool:
        """Whether to begin again: a starter is only advice, and its archive may have changed."""
        error = self._error
        if not (self.excerpt.parts and isinstance(error, DataError)) or isinstance(error, FATAL):
            return False
        self.excerpt, self._error = Excerpt(), None
        return True

    def end(self) -> Outcome:
        frame, self._frame = self._frame, None  # it refers to this, through its forecast
        if frame and frame.words is not None and not (self._error or self.job.previous):
            self._forecaster.note(self._novelty, frame.needs)
        self._stack.close()
        source, seconds = self._source, time.perf_counter() - self._began
        if source is None:
            return Outcome(self.job, self._error, seconds=seconds)
        moved = source.bytes_read + self._starter_bytes, source.wire_bytes + self._starter_bytes
        return Outcome(self.job, self._error, source.requests, *moved, seconds)

    def plain_file(self) -> Iterator[bytes]:
        """Its bytes, and then an error unless it is the one that the index lists."""
        source, entry, content = self._open(), self.job.entry, Fingerprint()
        starts = range(0, max(entry.stored, 1), RANGE_BYTES)
        for chunk in content.through(source.read(at, RANGE_BYTES) for at in starts):
            self._context.heed_stop()
            if source.size != entry.stored:
                break
            yield chunk
        if (source.size, content.digest[:DIGEST_BYTES]) != (entry.stored, entry.digest):
            raise not_as_listed(source.name)

    def archive(self, has_relatives: bool) -> Archive:
        """An error unless its header is the one that the index lists."""
        source, entry = self._open(), self.job.entry
        held = dict(zip(self.excerpt.starts, self.excerpt.parts, strict=True))
        if not held:
            first_read = self._forecaster.front(min(entry.stored, RANGE_BYTES), source.link)
            if not has_relatives and entry.stored <= RANGE_BYTES:
                first_read = entry.stored
            held = {0: source.read(0, first_read)}
        archive = Archive(source, held=held)
        header, stored = archive.header, source.size if source.requests else entry.stored
        found = header.size, header.digest[:DIGEST_BYTES], header.archive_size
        if found != (entry.size, entry.digest, stored):
            raise not_as_listed(source.name)
        return archive

    def open_frame(self, original: CompleteOriginal) -> OpenFrame:
        """The original's only frame, read ahead as far as its starter or other genomes suggest."""
        self._forecaster.note_front(original.archive.parity_start)
        self._frame = original.only_frame(self._forecast)
        return self._frame

    def _open(self) -> Source:
        if self._source is None:
            self._source = self._stack.enter_context(self._context.site.open(self.job.entry.path))
            if self._starter:
                self.excerpt, self._starter_bytes = self._starters.take(self._starter)
        return self._source

    def _forecast(self, needs: Sequence[int], counts: Sequence[int]) -> Sequence[int]:
        self._context.heed_stop()
        *above, need = needs
        if (at_hand := self.excerpt.counts[len(above) :]) and need <= at_hand[0]:
            return [*above, *at_hand]
        if self.job.previous:  # other genomes say nothing of what a new version of one will need
            return needs
        return self._forecaster.counts(self._novelty, needs, counts, self._open().link)
