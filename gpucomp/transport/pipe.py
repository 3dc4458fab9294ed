"""A pipe as a source: read forward no further than is asked for, and kept for reading again."""

from collections.abc import Sequence
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.files.naming import cause_of
from gpucomp.transport.link import Link

_MEMORY_BYTES = 1 << 26
_STEP_BYTES = 1 << 20


class PipeSource:
    is_stream = True

    def __init__(self, pipe: BinaryIO, name: str) -> None:
        self._pipe = pipe
        self._spool = SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115 - see `close`
        self._has_ended = False
        self.name = name
        self.size = 0
        """Of what has come so far."""
        self.bytes_read = 0
        self.requests = 0
        self.link = Link()

    @property
    def wire_bytes(self) -> int:
        return self.bytes_read

    def read_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        return [self.read(each.start, each.stop - each.start) for each in ranges]

    def read(self, offset: int, length: int) -> bytes:
        try:
            while self.size < offset + length and not self._has_ended:
                self._take(min(offset + length - self.size, _STEP_BYTES))
            self._spool.seek(min(offset, self.size))
            data = self._spool.read(max(0, min(length, self.size - offset)))
        except OSError as error:
            raise DataError(f"cannot keep {self.name} under TMPDIR: {cause_of(error)}") from None
        self.requests += bool(data)
        return data

    def close(self) -> None:
        with suppress(OSError):  # a full disk fails again here, and nothing is to be kept
            self._spool.close()

    def _take(self, length: int) -> None:
        try:
            chunk: bytes | None = self._pipe.read(length)
            if chunk is None:
                raise OSError("it is in non-blocking mode and has no data ready")
            if self.size + len(chunk) > limits.MAX_FILE_BYTES:
                raise OSError(f"it holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes")
        except OSError as error:
            raise DataError(f"cannot read {self.name}: {cause_of(error)}") from None
        self._spool.seek(self.size)
        self.size += self._spool.write(chunk)
        self.bytes_read, self._has_ended = self.size, not chunk
