"""Sources on this machine: a file, and a pipe that is kept for reading again."""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from gpucomp.errors import DataError
from gpucomp.files.naming import cause_of
from gpucomp.files.reading import check_size, reading
from gpucomp.transport.base import Source

_PIPE_MEMORY_BYTES = 1 << 26
_STEP_BYTES = 1 << 20


class FileSource(Source):
    def __init__(self, file: IO[bytes], name: str) -> None:
        super().__init__(name, file.seek(0, os.SEEK_END))
        self._file = file
        self._lock = threading.Lock()

    def read_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        parts = [*map(self._read, ranges)]
        size = sum(map(len, parts))
        self.count(size > 0, size, size)
        return parts

    def _read(self, wanted: range) -> bytes:
        length = min(wanted.stop, self.size) - wanted.start
        if length <= 0:
            return b""
        with self._lock, reading(self.name):
            self._file.seek(wanted.start)
            data = self._file.read(length)
        if len(data) != length:
            raise DataError(f"{self.name} changed while it was being read")
        return data


class SpooledSource(FileSource):
    """What has come of a stream: in memory, and past `memory_bytes` under TMPDIR."""

    def __init__(self, name: str, memory_bytes: int) -> None:
        from tempfile import SpooledTemporaryFile

        super().__init__(SpooledTemporaryFile(memory_bytes), name)  # noqa: SIM115 - see `close`

    def append(self, chunk: bytes) -> None:
        check_size(self.size + len(chunk))
        try:
            self._file.seek(self.size)
            self.size += self._file.write(chunk)
            self._file.flush()
        except OSError as error:
            raise DataError(f"cannot keep {self.name} under TMPDIR: {cause_of(error)}") from None

    def close(self) -> None:
        with suppress(OSError):  # a full disk fails again here, and nothing is to be kept
            self._file.close()


class PipeSource(SpooledSource):
    """Reads forward no further than is asked for."""

    is_stream = True

    def __init__(self, pipe: IO[bytes], name: str) -> None:
        super().__init__(name, _PIPE_MEMORY_BYTES)
        self._pipe = pipe
        self._has_ended = False

    def read_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        stop = max((each.stop for each in ranges), default=0)
        while self.size < stop and not self._has_ended:
            with reading(self.name):
                chunk: bytes | None = self._pipe.read(min(stop - self.size, _STEP_BYTES))
                if chunk is None:
                    raise OSError("it is in non-blocking mode and has no data ready")
                self.append(chunk)
            self.count(0, len(chunk), len(chunk))
            self._has_ended = not chunk
        parts = [*map(self._read, ranges)]
        self.count(sum(map(bool, parts)), 0, 0)
        return parts
