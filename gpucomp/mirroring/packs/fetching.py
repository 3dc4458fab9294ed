"""Fetching small genomes from a site's packs, many to a request."""

import time
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module

from gpucomp import limits
from gpucomp.arrays import in_groups
from gpucomp.errors import DataError, GpucompError, HostUnavailableError, first_line
from gpucomp.library.holdings import content_of
from gpucomp.library.index.entries import SEED_BYTES, Entry, PackPiece
from gpucomp.mirroring.job import Context, MirrorJob, Outcome
from gpucomp.mirroring.packs.deltas import Unpacker, chain_of
from gpucomp.mirroring.packs.names import GENOMES, path_in_site
from gpucomp.threads import in_pool

_TEXT_AT_ONCE = 1 << 26
# What a pull against a relative is taken to cost: its requests, and a part of its archive.
_PULL_BYTES, _PULL_PART = 1200, 16


def fetch_packed(jobs: Sequence[MirrorJob], context: Context) -> Generator[Outcome, None, None]:
    """Settles the jobs that packs serve well. The others, and any that fail, are left to pulls."""
    small = [
        job
        for job in jobs
        if job.entry.is_archive and job.entry.sketch and job.entry.size <= limits.MAX_PACKED_BYTES
    ]
    if pieces := context.index.pieces([job.number for job in small]):
        fetcher = _Fetcher(pieces, context)
        for group in in_groups(fetcher.worthwhile(small), fetcher.size_of, _TEXT_AT_ONCE):
            yield from fetcher.plan(group) if context.dry_run else fetcher.fetch(group)


class _Fetcher:
    def __init__(self, pieces: Mapping[bytes, PackPiece], context: Context) -> None:
        self._pieces, self._context = pieces, context
        self._paths = {held.digest: held.path for held in context.held if held.digest in pieces}
        self._lost: set[bytes] = set()  # packs
        self._data: dict[bytes, bytes] = {}  # a base stays, for later groups, until it is delivered

    def size_of(self, job: MirrorJob) -> int:
        return max(job.entry.size, self._pieces[job.entry.digest].length)

    def worthwhile(self, jobs: Sequence[MirrorJob]) -> list[MirrorJob]:
        """Not those whose bases would cost more than pulling them against a relative at hand."""
        families: dict[bytes, list[MirrorJob]] = defaultdict(list)
        for job in jobs:
            if chain := self._lacking(job.entry.digest):
                families[chain[-1]].append(job)
        chosen = []
        for family in families.values():
            needed = {digest for job in family for digest in self._lacking(job.entry.digest)}
            cost = sum(self._pieces[digest].length for digest in needed)
            by_pulls = sum(_PULL_BYTES + job.entry.stored // _PULL_PART for job in family)
            if cost <= by_pulls or not self._has_relative(family[0]):
                chosen += family
        return sorted(chosen, key=lambda job: self._pieces[job.entry.digest])

    def _lacking(self, digest: bytes) -> list[bytes]:
        """A genome and its bases, as far as one that is at hand. Empty if it is in no pack."""
        chain = chain_of(digest, self._pieces)
        return next((chain[:n] for n in range(1, len(chain)) if chain[n] in self._paths), chain)

    def _has_relative(self, job: MirrorJob) -> bool:
        seeds = _seeds([job.entry.sketch])
        return bool(job.previous) or 2 * len(seeds & self._seeds_at_hand) >= len(seeds)

    @cached_property
    def _seeds_at_hand(self) -> set[bytes]:
        references = self._context.references
        sketches = [held.sketch for held in self._context.held]
        sketches += references.sketched()[1] if references.given else []
        # A relative is about as small, and so has about as few seeds.
        return _seeds(sketch for sketch in sketches if len(sketch) <= 64 * SEED_BYTES)

    def plan(self, jobs: Sequence[MirrorJob]) -> Iterator[Outcome]:
        paths = {job.entry.digest: self._context.path_of(job) for job in jobs} | self._paths
        for job in jobs:
            base = self._pieces[job.entry.digest].base
            yield Outcome(job, references=[paths[base]] if base in paths else [])

    def fetch(self, jobs: Sequence[MirrorJob]) -> Iterator[Outcome]:
        held = self._held_bases(jobs)
        chains, data = [self._lacking(job.entry.digest) for job in jobs], self._data
        data |= self._read({digest for chain in chains for digest in chain} - data.keys())
        unpacker = Unpacker(self._pieces, data.__getitem__, held, self._context.runtime)
        # Those of one base come together, so that it is prepared once.
        for chain, job in sorted(zip(chains, jobs, strict=True), key=lambda pair: pair[0][::-1]):
            if not all(digest in data for digest in chain):
                continue
            started, digest, error = time.perf_counter(), job.entry.digest, None
            try:
                text = unpacker.text(digest)
            except GpucompError as cause:
                address = self._context.site.name + path_in_site(self._pieces[digest].pack, GENOMES)
                self._give_up(self._pieces[digest].pack, f"cannot use {address}: {cause}")
                continue
            own = 0 if digest in self._paths else len(data[digest])
            try:
                self._paths[digest] = self._context.deliver(job, [text])
            except GpucompError as cause:
                error = cause
            yield Outcome(job, error, 0, own, own, time.perf_counter() - started)
        for job in jobs:
            data.pop(job.entry.digest, None)

    def _held_bases(self, jobs: Iterable[MirrorJob]) -> dict[bytes, bytes]:
        """They are read before any is replaced. One that is spoiled or gone is fetched instead."""
        texts: dict[bytes, bytes] = {}
        for job in jobs:
            while (
                base := self._pieces[self._lacking(job.entry.digest)[-1]].base
            ) and base not in texts:
                try:
                    texts[base] = self._held_text(base)
                except GpucompError:
                    del self._paths[base]
        return texts

    def _held_text(self, digest: bytes) -> bytes:
        path, text = self._paths[digest], b""
        unsized = Entry(path, False, -1, -1, digest)
        for chunk in content_of(path, unsized, self._context.runtime):
            if len(text := text + chunk) > limits.MAX_PACKED_BYTES:
                raise DataError("it has changed")
        return text

    def _read(self, digests: Iterable[bytes]) -> dict[bytes, bytes]:
        by_pack: dict[bytes, list[bytes]] = defaultdict(list)
        for digest in sorted(digests, key=self._pieces.__getitem__):
            by_pack[self._pieces[digest].pack].append(digest)

        def read(pack: bytes) -> Iterable[tuple[bytes, bytes]]:
            pieces = [self._pieces[digest] for digest in by_pack[pack]]
            spans = [range(piece.offset, piece.offset + piece.length) for piece in pieces]
            try:
                with self._context.site.open(path_in_site(pack, GENOMES)) as source:
                    return zip(by_pack[pack], source.read_ranges(spans), strict=True)
            except HostUnavailableError:
                raise
            except DataError as error:
                self._give_up(pack, first_line(error).rstrip("."))
                return ()

        def packs() -> Iterator[bytes]:
            yield from by_pack
            import_module("gpucomp.tree.complete.decoding")  # while replies are on their way

        replies = in_pool(read, packs(), self._context.connections)
        return dict(pair for found in replies for pair in found)

    def _give_up(self, pack: bytes, cause: str) -> None:
        if pack not in self._lost:
            self._lost.add(pack)
            self._context.runtime.notify(f"{cause}; pulling single archives instead")


def _seeds(sketches: Iterable[bytes]) -> set[bytes]:
    """Their keys, without the contexts."""
    joined = b"".join(sketches)
    return {joined[start + 1 : start + SEED_BYTES] for start in range(0, len(joined), SEED_BYTES)}
