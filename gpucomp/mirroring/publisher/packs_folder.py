"""A site's gpucomp.packs/, which holds its packs of genomes and of starters, and its sidecars.

Each is named by a digest and never changed, so all are written, checked and removed alike.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress

from gpucomp.errors import DataError
from gpucomp.files import read_chunks
from gpucomp.files.naming import PACKS_NAME, BytesLike
from gpucomp.files.writing import write_file
from gpucomp.library.index.entries import PACK_NAME_BYTES
from gpucomp.library.index.sections import digest_of
from gpucomp.mirroring.packs.names import path_in_site

PACK_BYTES = 1 << 22
"""A pack is closed once it holds so much."""

_OURS = re.compile(r"[0-9a-f]{16}\.(pack|start)|.*\.updates")


def add_file(folder: str, path: str, chunks: Iterable[BytesLike]) -> None:
    """It is on the disk before any index names it."""
    write_file(os.path.join(folder, path), chunks, force=True, durable=True)


def add_pack(folder: str, kind: str, data: bytes) -> bytes:
    """Returns its name."""
    name = digest_of(data)[:PACK_NAME_BYTES]
    add_file(folder, path_in_site(name, kind), [data])
    return name


def sound_packs(folder: str, kind: str, names: Iterable[bytes]) -> dict[bytes, int]:
    """The sizes of those that still have the content that their names promise."""
    sizes = {}
    for name in set(names):
        with suppress(DataError):
            if os.path.isfile(path := os.path.join(folder, path_in_site(name, kind))):
                data = b"".join(read_chunks(path, expand=False))
                if digest_of(data).startswith(name):
                    sizes[name] = len(data)
    return sizes


def keep_only(folder: str, paths: Iterable[str]) -> None:
    kept, packs = set(map(os.path.basename, paths)), os.path.join(folder, PACKS_NAME)
    with suppress(OSError):  # what stays only takes room
        for name in set(filter(_OURS.fullmatch, os.listdir(packs))) - kept:
            os.unlink(os.path.join(packs, name))
        os.rmdir(packs)
