"""Laying a site's small genomes out in packs, at the publisher.

A pack is never changed. New genomes go into a new one, as deltas against genomes in any.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from gpucomp import limits
from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import in_groups
from gpucomp.errors import DataError, GpucompError
from gpucomp.files import read_chunks
from gpucomp.library.index.entries import SEED_BYTES, Entry, PackPiece
from gpucomp.library.index.sections import digest_of
from gpucomp.mirroring.packs.deltas import Unpacker, chain_of, flatten, restored
from gpucomp.mirroring.packs.names import GENOMES, path_in_site
from gpucomp.mirroring.publisher.packs_folder import PACK_BYTES, add_pack, sound_packs
from gpucomp.transport.source import open_source

FEWEST_GENOMES = 16
"""With fewer, packs would save a handful of requests."""

_TEXT_AT_ONCE = 1 << 24
_SMALL_PACK_BYTES, _MOST_SMALL_PACKS = 1 << 18, 16
_DISTANT = 16  # a delta over this part of its archive makes its genome a base for others


def write_packs(
    folder: str,
    entries: Sequence[Entry],
    earlier_entries: Mapping[str, Entry],
    earlier_pieces: Mapping[bytes, PackPiece],
    runtime: Runtime,
) -> dict[bytes, PackPiece]:
    """Where each small genome lies, and each of their bases, once those lacking are written."""
    small = {
        entry.digest: entry
        for entry in entries
        if entry.is_archive
        and entry.is_genome
        and max(entry.size, entry.stored) <= limits.MAX_PACKED_BYTES
    }
    if len(small) < FEWEST_GENOMES:
        return {}
    sizes = sound_packs(folder, GENOMES, (piece.pack for piece in earlier_pieces.values()))
    pieces = {digest: piece for digest, piece in earlier_pieces.items() if piece.pack in sizes}
    pieces = {digest: piece for digest, piece in pieces.items() if chain_of(digest, pieces)}
    writer = _Writer(folder, pieces, runtime)
    new = [entry for digest, entry in small.items() if digest not in pieces]

    def needed() -> dict[bytes, PackPiece]:
        return {each: pieces[each] for digest in small for each in chain_of(digest, pieces)}

    def to_write() -> Iterator[bytes]:
        if new:
            yield from writer.code(new, small.values(), earlier_entries)
        wasteful = _wasteful_packs(needed().values(), sizes, bool(new))
        yield from (digest for digest, piece in needed().items() if piece.pack in wasteful)

    for group in in_groups(to_write(), lambda digest: pieces[digest].length, PACK_BYTES):
        writer.write(group)
    return needed()


def _wasteful_packs(
    needed: Iterable[PackPiece], sizes: Mapping[bytes, int], grows: bool
) -> set[bytes]:
    """Those that are mostly withdrawn, and the smallest of many, since each costs a request."""
    used: Counter[bytes] = Counter()
    for piece in needed:
        used[piece.pack] += piece.length
    wasteful = {pack for pack, size in sizes.items() if 2 * used[pack] < size}
    small = sorted((size, pack) for pack, size in sizes.items() if size < _SMALL_PACK_BYTES)
    if grows and len(small) >= _MOST_SMALL_PACKS:
        wasteful.update(pack for _, pack in small[: len(small) - _MOST_SMALL_PACKS // 4])
    return wasteful


def _traits(sketch: bytes) -> set[bytes]:
    """Each seed, which near relatives share, and its key alone, which distant ones do too."""
    starts = range(0, len(sketch), SEED_BYTES)
    return {sketch[start + context : start + SEED_BYTES] for start in starts for context in (0, 1)}


class _Writer:
    def __init__(self, folder: str, pieces: dict[bytes, PackPiece], runtime: Runtime) -> None:
        self._folder, self._pieces, self._runtime = folder, pieces, runtime
        self._unwritten: dict[bytes, bytes] = {}
        self._first_base_with: dict[bytes, Entry] = {}
        self._unpacker = Unpacker(pieces, self._bytes_of, {}, runtime)

    def code(
        self, new: Sequence[Entry], every: Iterable[Entry], earlier: Mapping[str, Entry]
    ) -> Iterator[bytes]:
        """Their digests, in the order of the index, so that neighbours share a range."""
        packed = (entry for entry in every if entry.digest in self._pieces)
        for entry in sorted(packed, key=lambda each: len(chain_of(each.digest, self._pieces))):
            self._offer_base(entry)
        done = 0
        for group in in_groups(new, lambda entry: entry.size, _TEXT_AT_ONCE):
            self._runtime.progress("packing", done / len(new))
            for entry, archive, text in self._read(group):
                previous = [earlier[entry.path].digest] if entry.path in earlier else []
                base, data = self._coded(archive, text, [*previous, *self._likely_bases(entry)])
                self._pieces[entry.digest] = PackPiece(b"", 0, len(data), base)
                self._unwritten[entry.digest] = data
                self._offer_base(entry)
            yield from (entry.digest for entry in group if entry.digest in self._pieces)
            done += len(group)

    def write(self, digests: Sequence[bytes]) -> None:
        """Put these genomes in a new pack."""
        pack, offset = add_pack(self._folder, GENOMES, b"".join(map(self._bytes_of, digests))), 0
        for digest in digests:
            self._unwritten.pop(digest, None)
            self._pieces[digest] = self._pieces[digest]._replace(pack=pack, offset=offset)
            offset += self._pieces[digest].length

    def _read(self, entries: Iterable[Entry]) -> list[tuple[Entry, bytes, bytes]]:
        """Each with its archive and its text."""
        read = []
        for entry in entries:
            with suppress(GpucompError):  # it has just changed, and stays out until the next run
                path = os.path.join(self._folder, entry.path)
                archive = b"".join(read_chunks(path, expand=False))
                if digest_of(text := restored(archive, self._runtime)) == entry.digest:
                    read.append((entry, archive, text))
        # The most complete come first, to be the bases: what a base lacks, each delta must spell.
        read.sort(key=lambda each: len(each[2].translate(None, b"ACGTUacgtu")) - len(each[2]))
        return read

    def _coded(self, archive: bytes, text: bytes, bases: Sequence[bytes]) -> tuple[bytes, bytes]:
        """The best base and the delta; or none and the archive, unless a delta halves that.

        Whoever wants this genome alone must fetch its chain, so that stays under three archives.
        """
        flattened, best, shortest = flatten(text), (b"", archive), len(archive) // 2
        for base in filter(self._has_room, bases):
            with suppress(DataError):
                delta = self._unpacker.base(base).encode(flattened)
                chain = sum(self._pieces[each].length for each in chain_of(base, self._pieces))
                if len(delta) < min(shortest, 3 * len(archive) - chain):
                    best, shortest = (base, delta), len(delta)
        return best

    def _likely_bases(self, entry: Entry) -> list[bytes]:
        """The two that share most with it, and the one that founded most of its seeds."""
        traits, holders = _traits(entry.sketch), self._first_base_with
        votes = Counter(holders[trait] for trait in sorted(traits) if trait in holders)
        founders = [base for base, _ in votes.most_common()]
        nearest = sorted(founders, key=lambda base: -len(traits & _traits(base.sketch)))
        return list(dict.fromkeys(base.digest for base in [*founders[:1], *nearest[:2]]))

    def _offer_base(self, entry: Entry) -> None:
        is_distant = self._pieces[entry.digest].length * _DISTANT > entry.stored
        if is_distant and self._has_room(entry.digest):
            for trait in _traits(entry.sketch):
                self._first_base_with.setdefault(trait, entry)

    def _has_room(self, base: bytes) -> bool:
        return 0 < len(chain_of(base, self._pieces)) <= limits.MAX_DELTA_DEPTH

    def _bytes_of(self, digest: bytes) -> bytes:
        if digest in self._unwritten:
            return self._unwritten[digest]
        pack, offset, length, _ = self._pieces[digest]
        with open_source(os.path.join(self._folder, path_in_site(pack, GENOMES))) as source:
            return source.read(offset, length)
