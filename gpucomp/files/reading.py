"""Reading a file, a pipe or bytes, compressed or not."""

import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import BinaryIO

from gpucomp import limits
from gpucomp.errors import DataError, UnreadableError
from gpucomp.files import compression
from gpucomp.files.naming import BytesLike, Location, cause_of, describe
from gpucomp.progress import Notify, Progress, silent


def read_chunks(
    source: Location | bytes,
    progress: Progress = silent,
    *,
    expand: bool = True,
    notify: Notify | None = None,
) -> Iterator[bytes]:
    """The uncompressed content of `source`, in chunks that are never empty.

    The source is opened once, when the first chunk is asked for, and read without seeking.
    BGZF that lacks its end block is read with a warning to `notify`, and without one is an error.
    """
    with reading(describe(source)), open_input(source) as file:
        size = len(source) if isinstance(source, bytes) else regular_size(file) or 0
        stored = _stored_chunks(file, size, progress)
        yield from expanded(stored, describe(source), notify) if expand else _limited(stored)


def expanded(chunks: Iterator[bytes], name: str, notify: Notify | None) -> Iterator[bytes]:
    """The chunks less one layer of compression, if they have one."""
    with reading(name):
        yield from _limited(compression.expand(chunks, name, notify))


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Gives a failure to read the name of what was read."""
    try:
        yield
    except (OSError, UnreadableError) as error:
        raise DataError(f"cannot read {name}: {cause_of(error)}") from None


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


def open_input(source: Location | bytes) -> AbstractContextManager[BinaryIO]:
    """Raises OSError. Standard input stays open afterwards."""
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


def regular_size(file: BinaryIO) -> int | None:
    """None for anything but a regular file."""
    try:
        status = os.fstat(file.fileno())
    except io.UnsupportedOperation:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise UnreadableError(f"it holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes")


def _limited(chunks: Iterable[bytes]) -> Iterator[bytes]:
    total = 0
    for chunk in chunks:
        total += len(chunk)
        check_size(total)
        yield chunk


def _stored_chunks(file: BinaryIO, size: int, progress: Progress) -> Iterator[bytes]:
    check_size(size)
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
