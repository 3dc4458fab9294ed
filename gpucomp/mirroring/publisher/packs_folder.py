"""A site's gpucomp.packs/, which holds its packs, starters and sidecars.

Each is named by a digest and never changed, so all are written and removed alike.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress

from gpucomp.files.naming import PACKS_NAME, BytesLike
from gpucomp.files.writing import write_file

_OURS = re.compile(r"[0-9a-f]{16}\.(pack|start)|.*\.updates")


def add_file(folder: str, path: str, chunks: Iterable[BytesLike]) -> None:
    """It is on the disk before any index names it."""
    write_file(os.path.join(folder, path), chunks, force=True, durable=True)


def keep_only(folder: str, paths: Iterable[str]) -> None:
    kept, packs = set(map(os.path.basename, paths)), os.path.join(folder, PACKS_NAME)
    with suppress(OSError):  # what stays only takes room
        for name in set(filter(_OURS.fullmatch, os.listdir(packs))) - kept:
            os.unlink(os.path.join(packs, name))
        os.rmdir(packs)
