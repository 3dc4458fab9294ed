"""Reading a file, a pipe or bytes, compressed or not."""

import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import BinaryIO

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.files import compression
from gpucomp.files.naming import BytesLike, Location, cause_of, describe
from gpucomp.progress import Progress, silent


def read_chunks(
    source: Location | bytes, progress: Progress = silent, *, expand: bool = True
) -> Iterator[bytes]:
    """The uncompressed content of `source`, in chunks that are never empty.

    The source is opened once, when the first chunk is asked for, and read without seeking.
    """
    try:
        with _open(source) as file:
            size = len(source) if isinstance(source, bytes) else _size_of(file)
            stored = compression.Lookahead(_stored_chunks(file, size, progress))
            codec = compression.recognise(stored.peek(compression.MAGIC_BYTES)) if expand else None
            total = 0
            for chunk in compression.expand(stored, codec) if codec else stored:
                total += len(chunk)
                _check_size(total)
                yield chunk
    except (OSError, compression.UnreadableError) as error:
        raise DataError(f"cannot read {describe(source)}: {cause_of(error)}") from None


def match_start(path: Location, chunks: Iterable[BytesLike]) -> int | None:
    """The size of a file if all of it is the start of `chunks`; otherwise None."""
    with open(path, "rb") as file:
        for chunk in chunks:
            wanted = bytes(chunk)
            held = file.read(len(wanted))
            if not wanted.startswith(held):
                return None
            if len(held) < len(wanted):
                break
        return None if file.read(1) else file.tell()


def _open(source: Location | bytes) -> AbstractContextManager[BinaryIO]:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    if source == "-":
        if sys.stdin is None:
            raise OSError("it is closed")
        return nullcontext(sys.stdin.buffer)
    try:
        return open(source, "rb", buffering=io.DEFAULT_BUFFER_SIZE)
    except ValueError as error:  # a name that no file can have
        raise OSError(str(error)) from None


def _size_of(file: BinaryIO) -> int:
    """The size of a regular file, and 0 for anything else."""
    try:
        status = os.fstat(file.fileno())
    except io.UnsupportedOperation:
        return 0
    return status.st_size if stat.S_ISREG(status.st_mode) else 0


def _check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise compression.UnreadableError(
            f"it holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes"
        )


def _stored_chunks(file: BinaryIO, size: int, progress: Progress) -> Iterator[bytes]:
    _check_size(size)
    # A small file should not pay for a large buffer.
    step = min(max(size, 4096), compression.CHUNK_BYTES) if size else compression.CHUNK_BYTES
    done = 0
    while chunk := file.read(step):
        done += len(chunk)
        if size:
            progress("reading", min(done / size, 1.0))
        yield chunk
    if chunk is None:
        raise OSError("it is in non-blocking mode and has no data ready")
