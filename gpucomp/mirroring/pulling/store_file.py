"""The file that keeps a store's pangenome between runs. Deleting it costs only time.

| magic | digest of the rest | 3 lengths | genomes' digests | stretches | their bases |
"""

from __future__ import annotations

import mmap
import struct
from collections.abc import Collection
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np
from blake3 import blake3

from gpucomp import limits
from gpucomp.errors import GpucompError
from gpucomp.files import write_output
from gpucomp.files.naming import BytesLike
from gpucomp.library.index.entries import DIGEST_BYTES

if TYPE_CHECKING:
    from gpucomp._native.store import Pangenome

_MAGIC = b"\x89GPS\1\0\0\0"
_LENGTHS = struct.Struct("<3Q")
_FRONT = len(_MAGIC) + DIGEST_BYTES


def empty() -> Pangenome:
    from gpucomp._native.store import Pangenome

    return Pangenome(limits.MAX_PANGENOME_BASES)


def read(path: str) -> tuple[Pangenome, set[bytes]]:
    """Also the digests of the genomes that it has learnt. Both are empty if it is unusable."""
    pangenome = empty()
    with suppress(OSError, ValueError, struct.error), open(path, "rb") as file:
        # The file is only ever replaced, so it cannot change under the map.
        data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        front, rest = bytes(data[:_FRONT]), data[_FRONT : limits.MAX_PANGENOME_BASES]
        if front == _MAGIC + blake3(rest).digest(DIGEST_BYTES):
            edges = accumulate(_LENGTHS.unpack_from(rest), initial=_LENGTHS.size)
            digests, stretches, words = (rest[start:stop] for start, stop in pairwise(edges))
            pangenome.load(np.frombuffer(stretches, np.uint32), np.frombuffer(words, np.uint32))
            return pangenome, set(np.frombuffer(digests, f"V{DIGEST_BYTES}").tolist())
    return pangenome, set()


def write(path: str, pangenome: Pangenome, digests: Collection[bytes]) -> None:
    """A failure loses only time and bytes in the next run, so it is not an error."""
    stretches, bases = pangenome.save()
    parts: list[BytesLike] = [b"".join(sorted(digests)), stretches, memoryview(bases)]
    parts.insert(0, _LENGTHS.pack(*map(len, parts)))
    digest = blake3()
    for part in parts:
        digest.update(part)
    with suppress(GpucompError), write_output(path, force=True) as write:
        for part in _MAGIC, digest.digest(DIGEST_BYTES), *parts:
            write(part)
