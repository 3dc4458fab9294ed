"""One pull's search in a mirror's store, as both a receiver and a rehearsal make it."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import TypeAlias

from gpucomp.archive.container import Archive, Kind
from gpucomp.archive.scheme import Original, Runtime
from gpucomp.library import readers
from gpucomp.mirroring.pulling.plan import Pull
from gpucomp.mirroring.pulling.store import Store
from gpucomp.tree.fast.lookup import LONGEST, Care, Search, Sources, no_pangenome
from gpucomp.tree.format.frames import Summary

Forecast: TypeAlias = Callable[[Sequence[int], Sequence[int]], Sequence[int]]


def is_for_store(pull: Pull, archive: Archive) -> bool:
    """Whether it is one frame, and it and its nearest relative are short enough to look up."""
    if archive.header.kind is not Kind.FRAMES or not all(r.fits_store for r in pull.relatives[:1]):
        return False
    summary = Summary.of(archive.header)
    return summary.frames == 1 and 0 < summary.bases <= LONGEST


class StoreSearch(Search):
    """It stands in for a library of references, too."""

    def __init__(
        self,
        pull: Pull,
        store: Store,
        cores: threading.Semaphore,
        forecast: Forecast,
        trace: bytes | None,
    ) -> None:
        """With a `trace`, which is empty in a rehearsal, it sees exactly what the plan says."""
        self._pull, self._store, self._cores = pull, store, cores
        self._forecast, self.trace = forecast, trace
        self.given = pull.relatives
        self.needs: Sequence[int] = ()

    def decode(self, archive: Archive, runtime: Runtime) -> Original:
        """The store has the genome when this returns, so that others need not wait for its file."""
        original = readers.decode([archive], self, runtime, metered=True)
        self._store.add(self._pull, original.only_piece())
        return original

    def best(self, sketch: object) -> Search:
        return self

    def sources(self) -> Sources:
        pull, store = self._pull, self._store
        if not pull.is_learnt:
            return Sources(store.relatives_of(pull), no_pangenome(), trace=self.trace or b"")
        if pull.place == 0:  # the cache loads while other pulls read their relatives
            store.pangenome_for(pull, waits=False)
        relatives = store.relatives_of(pull)
        pangenome = store.pangenome_for(pull, waits=self.trace is not None)
        if pull.job.previous:  # a change may be all that is paid for, so each byte counts
            return Sources(relatives, pangenome)
        if self.trace is None:
            return Sources(relatives, pangenome, pull.first_scan, Care.LIGHT)
        return Sources(relatives, pangenome, pull.first_scan, Care.THOROUGH, self.trace)

    def forecast(self, needs: Sequence[int], counts: Sequence[int]) -> Sequence[int]:
        return self._forecast(needs, counts)

    def computing(self) -> AbstractContextManager[object]:
        return self._cores

    def ended(self, needs: Sequence[int], trace: bytes) -> None:
        self.needs, self.trace = needs, trace
