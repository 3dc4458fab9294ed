"""What a mirror holds in memory: its pangenome, and whole genomes while pulls still need them.

The pangenome learns genomes in the order of the plan, and a search sees it as it was at one time.
So what a pull finds does not depend on the threads, and a rehearsal can foretell it.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from gpucomp import limits
from gpucomp.archive.scheme import Piece, Runtime
from gpucomp.errors import GpucompError
from gpucomp.library.index import SEED_BYTES
from gpucomp.mirroring.pulling import cache
from gpucomp.mirroring.pulling.plan import Pull, PullPlan, Reference
from gpucomp.tree.fast.lookup import LONGEST, genome_of
from gpucomp.tree.format.seeds import SPACING

if TYPE_CHECKING:
    from gpucomp._native.store import Genome, Pangenome, View

_SHORTEST = limits.MAX_PACKED_BYTES  # bases; in a shorter genome, scans find all that there is
_LEARNT_FOR_EACH = 64  # pull, of the related genomes that the cache lacks
_LONGEST_LAG = 256


def is_learnt(reference: Reference) -> bool:
    """Whether a genome is of a size for the pangenome."""
    return _SHORTEST <= len(reference.sketch) // SEED_BYTES * SPACING <= LONGEST


class Store:
    """May be used from many threads."""

    def __init__(
        self, plan: PullPlan, path: str, runtime: Runtime, is_rehearsal: bool = False
    ) -> None:
        """`path` is of its cache."""
        self._plan, self._path, self._runtime = plan, path, runtime
        self._is_rehearsal = is_rehearsal
        self._lock, self._learning = threading.Lock(), threading.Lock()
        self._uses = Counter(each for pull in plan.pulls for each in pull.relatives)
        self._genomes: dict[Reference, Genome] = {}
        self._bytes = 0
        self._unlearnt: dict[Pull, Genome] = {}
        self._pangenome: Pangenome | None = None
        self._digests: set[bytes] = set()
        self._has_changed = False
        self._views: dict[int, View] = {}
        """By the number of pulls that have been learnt."""
        self._learnt = 0

    def add(self, pull: Pull, piece: Piece) -> None:
        """Take a genome that has just been decoded and checked."""
        is_used, layout = self._uses[pull] > 0, piece.layout
        if is_used or is_learnt(pull):
            genome = genome_of(piece.words, layout.count, layout.contig_starts, is_used)
            if is_learnt(pull):
                self._unlearnt[pull] = genome
            self._keep(pull, genome)
        pull.decoded.set()

    def relatives_of(self, pull: Pull) -> list[Genome]:
        """Waits for those that are on their way. One that is spoiled costs only bytes."""
        relatives = self._plan.settled(pull, lambda each: each.decoded)
        return [genome for each in relatives if (genome := self._genome_of(each))]

    def pangenome_for(self, pull: Pull, waits: bool) -> View:
        """If it `waits`, exactly what the plan lets it see; otherwise all that has arrived."""
        stop = max(pull.place + 1 - max(pull.lag, 1), 0) if waits else pull.place
        for earlier in self._plan.pulls[self._learnt : stop] if waits else ():
            earlier.decoded.wait()
        if view := self._views.get(stop):
            return view
        with self._learning:
            self._learn_until(stop, opens=is_learnt(pull))
            return self._views.get(stop) or self._views[self._learnt]

    def release(self, pull: Pull) -> None:
        """It has ended, and needs its relatives no more."""
        with self._lock:
            for each in pull.relatives:
                self._uses[each] -= 1
                if not self._uses[each] and (genome := self._genomes.pop(each, None)):
                    self._bytes -= genome.bytes
        # Unless later pulls come to learn them, as those with no relative do not, they pile up.
        if len(self._unlearnt) > _LEARNT_FOR_EACH and self._learning.acquire(blocking=False):
            try:
                self._learn_until(pull.place, opens=True)
            finally:
                self._learning.release()

    def save(self) -> None:
        with self._learning:
            self._learn_until(len(self._plan.pulls), opens=bool(self._unlearnt))
            if self._pangenome and self._has_changed:
                cache.write(self._path, self._pangenome, self._digests)

    def _learn_until(self, stop: int, opens: bool) -> None:
        """As far as pulls have been decoded. Only a genome that it can help `opens` the cache."""
        if self._pangenome is None and (opens or self._unlearnt):
            self._pangenome = self._opened()
            self._views.clear()
        pangenome = self._pangenome or cache.empty()
        self._views.setdefault(self._learnt, pangenome.view())
        while self._learnt < stop and (pull := self._plan.pulls[self._learnt]).decoded.is_set():
            if self._pangenome and (genome := self._unlearnt.pop(pull, None)):
                self._learn(self._pangenome, pull, genome)
            self._views[self._learnt + 1] = pangenome.view()
            self._learnt += 1
            self._views.pop(self._learnt - _LONGEST_LAG, None)

    def _opened(self) -> Pangenome:
        pangenome, self._digests = cache.read(self._path)
        # A rehearsal must not see what it is about to ask for.
        if self._is_rehearsal and any(pull.digest in self._digests for pull in self._plan.pulls):
            pangenome, self._digests = cache.empty(), set()

        def is_lacking(reference: Reference) -> bool:
            return is_learnt(reference) and reference.digest not in self._digests

        if any(map(is_lacking, self._plan.references)):
            lacking = list(filter(is_lacking, self._plan.related(_LEARNT_FOR_EACH)))
            with ThreadPoolExecutor(threads := self._runtime.backend.threads) as pool:
                for some in _slices(lacking, 4 * threads):
                    for each, genome in zip(some, pool.map(self._genome_of, some), strict=True):
                        if genome:
                            self._learn(pangenome, each, genome)
        return pangenome

    def _learn(self, pangenome: Pangenome, reference: Reference, genome: Genome) -> None:
        pangenome.learn(genome)
        self._digests.add(reference.digest)
        self._has_changed = True

    def _genome_of(self, reference: Reference) -> Genome | None:
        from gpucomp.library.genomes import read_genome

        if genome := self._genomes.get(reference):
            return genome
        if isinstance(reference, Pull):
            reference.ended.wait()
        with suppress(GpucompError):
            if reference.source is not None:
                bases = read_genome(reference.source, Runtime(self._runtime.backend))
                if bases.count <= LONGEST:
                    self._keep(reference, genome := genome_of(bases.words, bases.count))
        return genome

    def _keep(self, reference: Reference, genome: Genome) -> None:
        """Past the limit, the oldest go. They are read from their files if they are wanted."""
        with self._lock:
            if self._uses[reference] > 0 and reference not in self._genomes:
                self._genomes[reference] = genome
                self._bytes += genome.bytes
            while self._bytes > limits.MAX_WHOLE_GENOME_BYTES:
                self._bytes -= self._genomes.pop(next(iter(self._genomes))).bytes


def _slices(references: Sequence[Reference], length: int) -> list[Sequence[Reference]]:
    return [references[at : at + length] for at in range(0, len(references), length)]
