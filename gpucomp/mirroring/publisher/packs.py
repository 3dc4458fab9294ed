"""Laying a site's small genomes out in packs, at the publisher.

A pack is never changed. New genomes go into a new one, as deltas against genomes in any.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from gpucomp import limits
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.files import describe, read_chunks
from gpucomp.files.naming import cause_of
from gpucomp.library.index.entries import PACK_NAME_BYTES, SEED_BYTES, Entry, PackPiece, pack_path
from gpucomp.library.index.sections import digest_of
from gpucomp.mirroring.packs.deltas import Unpacker, chain_of, flatten, restored
from gpucomp.mirroring.publisher.packs_folder import add_file

FEWEST_GENOMES = 16
"""With fewer, packs would save a handful of requests."""

_PACK_BYTES = 1 << 22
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
    sizes = _sound_packs(folder, {piece.pack for piece in earlier_pieces.values()})
    pieces = {digest: piece for digest, piece in earlier_pieces.items() if piece.pack in sizes}
    pieces = {digest: piece for digest, piece in pieces.items() if chain_of(digest, pieces)}
    writer = _Writer(folder, pieces, runtime)
    if new := [entry for digest, entry in small.items() if digest not in pieces]:
        writer.offer_bases(entry for digest, entry in small.items() if digest in pieces)
        done = 0
        for group in _groups(new):
            runtime.progress("packing", done / len(new))
            writer.add(group, earlier_entries)
            done += len(group)
    needed = dict.fromkeys(each for digest in small for each in chain_of(digest, pieces))
    wasteful = _wasteful_packs([pieces[digest] for digest in needed], sizes, bool(new))
    for digest in needed:
        if pieces[digest].pack in wasteful:
            writer.move(digest)
    writer.flush()
    return {digest: pieces[digest] for digest in needed}


def _sound_packs(folder: str, packs: Iterable[bytes]) -> dict[bytes, int]:
    """The sizes of those that still have the content that their names promise."""
    sizes = {}
    for pack in packs:
        with suppress(DataError):
            data = _read(os.path.join(folder, pack_path(pack)))
            if digest_of(data).startswith(pack):
                sizes[pack] = len(data)
    return sizes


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


def _groups(entries: Sequence[Entry]) -> Iterator[list[Entry]]:
    group, size = [], 0
    for entry in entries:
        group.append(entry)
        if (size := size + entry.size) >= _TEXT_AT_ONCE:
            yield group
            group, size = [], 0
    yield group


def _read(path: str) -> bytes:
    return b"".join(read_chunks(path, expand=False))


def _traits(sketch: bytes) -> set[bytes]:
    """Each seed, which near relatives share, and its key alone, which distant ones do too."""
    starts = range(0, len(sketch), SEED_BYTES)
    return {sketch[start + context : start + SEED_BYTES] for start in starts for context in (0, 1)}


class _Writer:
    def __init__(self, folder: str, pieces: dict[bytes, PackPiece], runtime: Runtime) -> None:
        self._folder, self._pieces, self._runtime = folder, pieces, runtime
        self._unwritten: dict[bytes, bytes] = {}
        self._unwritten_bytes = 0
        self._first_base_with: dict[bytes, Entry] = {}
        self._unpacker = Unpacker(pieces, self._bytes_of, {}, runtime)

    def offer_bases(self, entries: Iterable[Entry]) -> None:
        for entry in sorted(entries, key=lambda each: len(chain_of(each.digest, self._pieces))):
            self._offer_base(entry)

    def add(self, entries: Sequence[Entry], earlier: Mapping[str, Entry]) -> None:
        read = []
        for entry in entries:
            with suppress(GpucompError):  # it has just changed, and stays out until the next run
                archive = _read(os.path.join(self._folder, entry.path))
                if digest_of(text := restored(archive, self._runtime)) == entry.digest:
                    read.append((entry, archive, text))
        # The most complete come first, to be the bases: what a base lacks, each delta must spell.
        read.sort(key=lambda each: len(each[2].translate(None, b"ACGTUacgtu")) - len(each[2]))
        for entry, archive, text in read:
            previous = [earlier[entry.path].digest] if entry.path in earlier else []
            base, data = self._coded(archive, text, [*previous, *self._likely_bases(entry)])
            self._pieces[entry.digest] = PackPiece(b"", 0, len(data), base)
            self._unwritten[entry.digest] = data
            self._offer_base(entry)
        for entry in entries:  # back in the order of the index, so that neighbours share a range
            if entry.digest in self._unwritten:
                self._append(entry.digest, self._unwritten.pop(entry.digest))
        self._flush_if_full()

    def move(self, digest: bytes) -> None:
        self._append(digest, self._bytes_of(digest))
        self._flush_if_full()

    def flush(self) -> None:
        if not (data := b"".join(self._unwritten.values())):
            return
        pack, offset = digest_of(data)[:PACK_NAME_BYTES], 0
        add_file(self._folder, pack_path(pack), [data])
        for digest, each in self._unwritten.items():
            self._pieces[digest] = self._pieces[digest]._replace(pack=pack, offset=offset)
            offset += len(each)
        self._unwritten, self._unwritten_bytes = {}, 0

    def _append(self, digest: bytes, data: bytes) -> None:
        self._unwritten[digest] = data
        self._unwritten_bytes += len(data)

    def _flush_if_full(self) -> None:
        if self._unwritten_bytes >= _PACK_BYTES:
            self.flush()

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
        try:
            with open(path := os.path.join(self._folder, pack_path(pack)), "rb") as file:
                return os.pread(file.fileno(), length, offset)
        except OSError as error:
            raise DataError(f"cannot read {describe(path)}: {cause_of(error)}") from None
