"""The files inside a zip or a tar, as streams. Nothing is written to disk."""

import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import IO, TypeAlias, cast

from gpucomp.errors import UnreadableError
from gpucomp.files.compression import CHUNK_BYTES, Lookahead
from gpucomp.files.naming import Location

Member: TypeAlias = tuple[str, Iterator[bytes]]
"""A path and its content, which can be read until the next member is asked for."""

_LONGEST_TAR_HEADER = 2**24
_ZIP_FAILURES = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    ValueError,
    OverflowError,
)
_TAR_FAILURES = (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError)


def zip_members(chunks: Iterator[bytes], path: Location | None) -> Iterator[Member]:
    """The list is at the end, so unless `path` is the zip itself, all is held in memory."""
    try:
        with zipfile.ZipFile(_seekable(chunks, path)) as bundle:
            for entry in bundle.infolist():
                if not entry.filename.endswith("/"):
                    yield entry.filename, _zip_content(bundle, entry)
    except (*_ZIP_FAILURES, NotImplementedError):
        raise UnreadableError("its zip data is truncated or damaged; copy the file again") from None


def _seekable(chunks: Iterator[bytes], path: Location | None) -> Location | IO[bytes]:
    if path is not None and path != "-" and os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(2) == b"PK":
                return path
    held = io.BytesIO()
    held.writelines(chunks)
    return held


def _zip_content(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    if entry.flag_bits & 1:
        raise UnreadableError("it is encrypted; unzip it first")
    try:
        with bundle.open(entry) as file:
            yield from iter(partial(file.read, CHUNK_BYTES), b"")
    except NotImplementedError:
        raise UnreadableError(
            f"zip method {entry.compress_type} is not supported; unzip it first"
        ) from None
    except _ZIP_FAILURES:
        raise UnreadableError("its zip data is damaged; copy the file again") from None


class _Tape:
    """What tarfile needs of a file. Left to itself, it takes a cut or damage for the end."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._stored = Lookahead(chunks)
        self._offset = 0
        self.last = b""

    def tell(self) -> int:
        return self._offset

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int) -> None:
        if offset < self._offset:
            raise _damaged_tar()
        while self._offset < offset:
            self.read(min(offset - self._offset, CHUNK_BYTES))

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_TAR_HEADER:
            raise _damaged_tar()
        try:
            self.last = self._stored.take(size)
        except EOFError:
            raise UnreadableError("its tar data is truncated; copy the file again") from None
        self._offset += size
        return self.last


def tar_members(chunks: Iterator[bytes]) -> Iterator[Member]:
    tape = _Tape(chunks)
    try:
        with tarfile.TarFile(fileobj=cast(IO[bytes], tape)) as bundle:
            for entry in bundle:
                if entry.isfile() and not entry.issparse():
                    yield entry.name, _tar_content(tape, entry.size)
    except _TAR_FAILURES:
        raise _damaged_tar() from None
    if tape.last != bytes(tarfile.BLOCKSIZE):
        raise _damaged_tar()
    deque(chunks, maxlen=0)  # the checksum of any compression comes last


def _tar_content(tape: _Tape, size: int) -> Iterator[bytes]:
    for left in range(size, 0, -CHUNK_BYTES):
        yield tape.read(min(left, CHUNK_BYTES))


def _damaged_tar() -> UnreadableError:
    return UnreadableError("its tar data is damaged; copy the file again")
