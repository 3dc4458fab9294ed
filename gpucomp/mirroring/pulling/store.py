"""What a mirror holds in memory: its pangenome, and whole genomes while pulls still need them.

The pangenome learns genomes in the order of the plan, and a search sees it as it was at one time.
So what a pull finds does not depend on the threads, and a rehearsal can foretell it.
"""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from gpucomp import limits
from gpucomp.archive.container import Archive, Kind
from gpucomp.archive.scheme import DecodedPiece, Runtime
from gpucomp.errors import GpucompError
from gpucomp.library.readers import NO_REFERENCES, decode
from gpucomp.mirroring.pulling import store_file
from gpucomp.mirroring.pulling.plan import Pull, PullPlan, Reference
from gpucomp.progress import Progress
from gpucomp.threads import in_pool
from gpucomp.tree.complete.reading import CompleteOriginal
from gpucomp.tree.fast.lookup import LONGEST, Care, Search, cut, genome_of, no_pangenome

if TYPE_CHECKING:
    from gpucomp._native.store import CutGenome, Genome, Pangenome, View

_LEARNT_FOR_EACH = 64  # pull, of the related genomes that the store's file lacks


class Store:
    """May be used from many threads."""

    def __init__(
        self, plan: PullPlan, path: str, runtime: Runtime, is_rehearsal: bool = False
    ) -> None:
        """`path` is of its file."""
        self._plan, self._path, self._runtime = plan, path, runtime
        self._is_rehearsal = is_rehearsal
        # One more than there are, so that no core idles while a thread waits for the interpreter.
        self._cores = threading.Semaphore(runtime.backend.threads + (runtime.backend.threads > 1))
        # Whole genomes keep the cores busier than the steps of one do.
        self._one_core = replace(runtime.backend, threads=1, loaded={})
        self._lock, self._learning = threading.Lock(), threading.Lock()
        self._users: defaultdict[Reference, list[int]] = defaultdict(list)
        """The places of the pulls that have yet to search each genome, in order."""
        for pull in plan.pulls:
            for each in pull.relatives:
                self._users[each].append(pull.place)
        self._genomes: dict[Reference, Genome] = {}
        self._bytes = 0
        self._unlearnt: dict[Pull, CutGenome] = {}
        self._pangenome: Pangenome | None = None
        self._digests: set[bytes] = set()
        self._has_changed = False
        self._learnt = 0
        self._views: dict[int, View] = {}
        """By the number of pulls that had been learnt. Each holds on to the memory of its time."""
        self._viewers = {pull for pull in plan.pulls if pull.starter or is_rehearsal}
        self._wanted = Counter(pull.sees for pull in self._viewers)

    def open(self, pull: Pull, archive: Archive, heed: Progress) -> CompleteOriginal | None:
        """None unless it is one tree, and it and its nearest relative are short enough."""
        if archive.header.kind is Kind.FRAMES and all(r.fits_store for r in pull.relatives[:1]):
            original = decode([archive], NO_REFERENCES, Runtime(self._one_core, heed), metered=True)
            assert isinstance(original, CompleteOriginal)
            if original.table.is_one_tree and original.table.summary.bases <= LONGEST:
                return original
        return None

    def search_for(self, pull: Pull, as_rehearsed: bool) -> Search:
        """Waits for the relatives. `as_rehearsed`, it sees exactly what the plan lets it see."""
        if pull.is_learnt and pull.place == 0:  # the file loads while others read their relatives
            self._pangenome_for(pull, waits=False)
        settled = self._plan.settled(pull, lambda each: each.decoded)
        # A relative that is spoiled costs only bytes.
        relatives = [genome for each in settled if (genome := self._genome_of(each))]
        if not pull.is_learnt:
            return Search(relatives, no_pangenome(), core=self._cores)
        pangenome = self._pangenome_for(pull, waits=as_rehearsed)
        if pull.job.previous:  # a change may be all that is paid for, so each byte counts
            return Search(relatives, pangenome, core=self._cores)
        care = Care.THOROUGH if as_rehearsed else Care.LIGHT
        return Search(relatives, pangenome, pull.first_scan, care, core=self._cores)

    def add(self, pull: Pull, piece: DecodedPiece) -> None:
        """Take a genome that has just been decoded and checked."""
        is_used, layout = bool(self._users[pull]), piece.layout
        if is_used or pull.is_learnt:
            genome = genome_of(piece.words, layout.count, is_used)
            if pull.is_learnt:
                self._unlearnt[pull] = cut(genome, layout.contig_starts)
            self._keep(pull, genome)
        pull.decoded.set()

    def release(self, pull: Pull) -> None:
        """It has ended, and needs its relatives and its view no more."""
        with self._lock:
            for each in pull.relatives:
                self._users[each].remove(pull.place)
                if not self._users[each] and (genome := self._genomes.pop(each, None)):
                    self._bytes -= genome.bytes
            self._wanted[pull.sees] -= pull in self._viewers
            if not self._wanted[pull.sees]:
                self._views.pop(pull.sees, None)
        # Genomes pile up if no later pull has a relative, or behind one that is held up.
        if sum(each.bytes for each in [*self._unlearnt.values()]) > limits.MAX_WHOLE_GENOME_BYTES:
            with self._learning:
                self._learn_until(pull.place)
                if not self._is_rehearsal:
                    self._learn_the_rest()

    def save(self) -> None:
        with self._learning:
            self._learn_the_rest()
            if self._pangenome and self._has_changed:
                store_file.write(self._path, self._pangenome, self._digests)

    def _pangenome_for(self, pull: Pull, waits: bool) -> View:
        """If it `waits`, exactly what the plan lets it see; otherwise all that has arrived."""
        for earlier in self._plan.pulls[self._learnt : pull.sees] if waits else ():
            if earlier.is_learnt:
                earlier.decoded.wait()
        if waits and (view := self._views.get(pull.sees)):
            return view
        with self._learning:
            pangenome = self._learn_until(pull.sees if waits else pull.place)
            return (waits and self._views.get(pull.sees)) or pangenome.view()

    def _learn_until(self, stop: int) -> Pangenome:
        """In order, and as far as pulls have been decoded."""
        pangenome = self._pangenome = self._pangenome or self._opened()
        while True:
            with self._lock:
                if self._wanted[self._learnt] and self._learnt not in self._views:
                    self._views[self._learnt] = pangenome.view()
            if self._learnt >= stop:
                return pangenome
            if (pull := self._plan.pulls[self._learnt]).is_learnt and not pull.decoded.is_set():
                return pangenome
            if genome := self._unlearnt.pop(pull, None):
                self._learn(pangenome, pull, genome)
            self._learnt += 1

    def _learn_the_rest(self) -> None:
        for pull in sorted([*self._unlearnt], key=lambda each: each.place):
            pangenome = self._learn_until(pull.place)
            self._learn(pangenome, pull, self._unlearnt.pop(pull))

    def _opened(self) -> Pangenome:
        pangenome, self._digests = store_file.read(self._path)
        # A rehearsal must see only what a receiver will have by then.
        if self._is_rehearsal and self._digests - {each.digest for each in self._plan.references}:
            pangenome, self._digests = store_file.empty(), set()

        def is_lacking(reference: Reference) -> bool:
            return reference.fits_pangenome and reference.digest not in self._digests

        if any(map(is_lacking, self._plan.references)):
            lacking = list(filter(is_lacking, self._plan.related(_LEARNT_FOR_EACH)))
            threads = self._runtime.backend.threads
            genomes = in_pool(self._genome_of, lacking, threads, 4 * threads)
            for each, genome in zip(lacking, genomes, strict=True):
                if genome:
                    self._learn(pangenome, each, cut(genome))
        return pangenome

    def _learn(self, pangenome: Pangenome, reference: Reference, genome: CutGenome) -> None:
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
            if reference.source is not None and reference.fits_store:
                bases = read_genome(reference.source, Runtime(self._runtime.backend))
                if bases.count <= LONGEST:
                    self._keep(reference, genome := genome_of(bases.words, bases.count))
        return genome

    def _keep(self, reference: Reference, genome: Genome) -> None:
        """Past the limit, those that are wanted last go. They are then read from their files."""
        with self._lock:
            if self._users[reference] and reference not in self._genomes:
                self._genomes[reference] = genome
                self._bytes += genome.bytes
            while self._bytes > limits.MAX_WHOLE_GENOME_BYTES:
                last = max(self._genomes, key=lambda each: self._users[each][0])
                self._bytes -= self._genomes.pop(last).bytes
