"""Work that outlives an interrupted run, in a hidden file beside its output."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Self

from blake3 import blake3


class Checkpoint:
    """A slot for each part of a job. The file goes when the job ends well.

    It is only a saving: the caller checks what it loads, and a failure here stops nothing.
    """

    def __init__(self, output: str, job: bytes, sizes: Sequence[int]) -> None:
        folder, name = os.path.split(output)
        tag = blake3(job + os.fsencode(name)).hexdigest(8)
        self._path = os.path.join(folder, f".gpucomp-{tag}.part")
        self._offsets = list(accumulate(sizes, initial=0))
        self._descriptor = self._open(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:
            self.discard()
        self._close()

    def load(self, part: int) -> bytes | None:
        start, stop = self._offsets[part : part + 2]
        with suppress(OSError):
            if self._descriptor is not None and os.fstat(self._descriptor).st_size > start:
                return os.pread(self._descriptor, stop - start, start).ljust(stop - start, b"\0")
        return None

    def save(self, part: int, data: bytes) -> None:
        if self._descriptor is None:
            self._descriptor = self._open(os.O_CREAT)
        if self._descriptor is not None:
            try:
                os.pwrite(self._descriptor, data, self._offsets[part])
            except OSError:  # on a full disk, the output needs the room more
                self.discard()

    def discard(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.unlink(self._path)
        self._close()

    def _open(self, flags: int) -> int | None:
        """In a shared folder, somebody else may have put a link or a file under this name."""
        with suppress(OSError):
            descriptor = os.open(self._path, flags | os.O_RDWR | os.O_NOFOLLOW, 0o600)
            status = os.fstat(descriptor)
            is_ours = status.st_uid == os.geteuid() and status.st_nlink == 1
            if is_ours and stat.S_ISREG(status.st_mode):
                return descriptor
            os.close(descriptor)
        return None

    def _close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None
