"""A file as a list of records, whose text stays on disk."""

import os
import tempfile
from array import array
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from gpucomp.archive.container import MAGIC, open_archive
from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices
from gpucomp.errors import DataError, printable
from gpucomp.files import compression, read_chunks
from gpucomp.files.naming import cause_of
from gpucomp.library.readers import NO_REFERENCES, decode

Hashes: TypeAlias = NDArray[np.uint64]

MOST_RECORDS = 1 << 22
LONGEST = 1 << 16
"""Of a header, and of a body. A longer body goes on in records that have no header."""

_CHUNK_BYTES = 1 << 20


def split(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Headers and bodies, which end to end are the same bytes."""
    held, at = b"", 0
    for chunk in chain(filter(None, chunks), [b""]):
        held, at = held[at:] + chunk, 0
        while len(held) - at > (2 * LONGEST if chunk else 0):
            body = held.startswith(b">", at) and held.find(b"\n", at, at + LONGEST) + 1
            body = body or at
            limit = body + LONGEST
            stop = held.find(b">", max(body, at + 1), limit)
            if stop < 0:
                stop = len(held) if len(held) <= limit else held.rfind(b"\n", body, limit) + 1
            stop = stop or limit
            yield held[at:body], held[body:stop]
            at = stop


def hash_of(text: bytes) -> int:
    return int.from_bytes(blake3(text).digest(8), "little")


class Spool:
    """Bytes by address: those of a file that is only read, then those added to an unnamed one."""

    def __init__(self, added: int, given: int | None = None) -> None:
        self._added, self._given = added, given
        # One address is left out between the files, so that no stretch runs from one to the other.
        self._first_added = self.size = 0 if given is None else os.fstat(given).st_size + 1

    def add(self, data: bytes) -> int:
        address, rest = self.size, memoryview(data)
        while rest:
            rest = rest[os.write(self._added, rest) :]
        self.size += len(data)
        return address

    def read(self, address: int, length: int) -> bytes:
        if self._given is None or address >= self._first_added:
            return os.pread(self._added, length, address - self._first_added)
        return os.pread(self._given, length, address)

    def chunks(self, addresses: Indices, lengths: Indices) -> Iterator[bytes]:
        """These stretches end to end, in chunks of a useful size."""
        addresses, lengths = addresses[lengths > 0], lengths[lengths > 0]
        firsts = np.flatnonzero(addresses != np.append(-1, addresses + lengths)[:-1])
        stops = (addresses + lengths)[np.append(firsts, len(addresses))[1:] - 1]
        held = bytearray()
        for start, stop in zip(map(int, addresses[firsts]), map(int, stops), strict=True):
            for at in range(start, stop, _CHUNK_BYTES):
                held += self.read(at, min(stop - at, _CHUNK_BYTES))
                if len(held) >= _CHUNK_BYTES:
                    yield bytes(held)
                    held.clear()
        yield bytes(held)


@contextmanager
def open_spool(folder: str, given: str | None = None) -> Iterator[Spool]:
    try:
        with ExitStack() as stack:
            added = stack.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0)).fileno()
            file = stack.enter_context(open(given, "rb", buffering=0)) if given else None
            yield Spool(added, file.fileno() if file else None)
    except OSError as error:
        raise DataError(f"cannot keep records in {printable(folder)}: {cause_of(error)}") from None


class Records(NamedTuple):
    spool: Spool
    places: Indices
    """A row for each: the address and length of its header, then those of its body."""

    def header(self, number: int) -> bytes:
        return self.spool.read(*self.places[number, :2].tolist())

    def body(self, number: int) -> bytes:
        return self.spool.read(*self.places[number, 2:].tolist())


@contextmanager
def open_records(path: str, folder: str, runtime: Runtime) -> Iterator[tuple[Records, Hashes]]:
    """Those of a file, which is unpacked in `folder` if it is compressed or an archive.

    The hashes have a row for each: its header's and its body's. Their sum is the record's.
    """
    with ExitStack() as stack:
        start = next(read_chunks(path, expand=False), b"")
        is_plain = not (start.startswith(MAGIC) or compression.packing_of(start))
        spool = stack.enter_context(open_spool(folder, path if is_plain else None))
        chunks = read_chunks(path, runtime.progress)
        if start.startswith(MAGIC):
            archive = stack.enter_context(open_archive(path))
            chunks = map(bytes, decode([archive], NO_REFERENCES, runtime).chunks())
        yield _listed(chunks if is_plain else _kept(chunks, spool), spool)


def _kept(chunks: Iterable[bytes], spool: Spool) -> Iterator[bytes]:
    for chunk in chunks:
        spool.add(chunk)
        yield chunk


def _listed(chunks: Iterable[bytes], spool: Spool) -> tuple[Records, Hashes]:
    lengths, hashes = array("q"), array("Q")
    for header, body in split(chunks):
        if len(lengths) == 2 * MOST_RECORDS:
            raise DataError(f"it has more than {MOST_RECORDS:,} records")
        lengths.extend((len(header), len(body)))
        hashes.extend((hash_of(header), hash_of(body)))
    sizes = np.array(lengths, np.int64)
    places = np.stack([np.cumsum(sizes) - sizes, sizes], axis=1).reshape(-1, 4)
    return Records(spool, places), np.array(hashes, np.uint64).reshape(-1, 2)
