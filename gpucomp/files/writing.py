"""Writing a file so that it appears whole or not at all."""

import errno
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from typing import BinaryIO

from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files.metadata import Metadata
from gpucomp.files.naming import BytesLike, Location, cause_of, is_descriptor

_SYNCED_SINGLY = 32  # files; more are cheaper to flush with their whole file system


class DiskFullError(DataError):
    """No other file is likely to fit either."""


@contextmanager
def write_output(
    target: Location, *, force: bool, durable: bool = False, metadata: Metadata | None = None
) -> Iterator[Callable[[BytesLike], None]]:
    """Gives a function that writes to `target`.

    A file gets its name only when the block ends without error, and replaces another only with
    `force`. With `durable` it is on the disk by then. Pipes and devices are written directly,
    and take no `metadata`.
    """
    direct = is_direct(target)

    def write(data: BytesLike) -> None:
        rest = memoryview(data).cast("B")
        with _writing(target):
            while rest:  # standard output may be unbuffered, and then may take only a part
                written: int | None = file.write(rest)
                if written is None:
                    raise OSError("it is in non-blocking mode and is full")
                rest = rest[written:]
            if direct:  # the next bytes may be long in coming
                file.flush()

    with ExitStack() as opened:
        with _writing(target):
            file = opened.enter_context(_open(target, force, durable, metadata))
        yield write  # the caller's own errors are not about `target`
        with _writing(target):
            opened.close()


def write_file(
    path: str,
    chunks: Iterable[BytesLike],
    *,
    force: bool,
    durable: bool = False,
    modified: int | None = None,
) -> None:
    """`write_output` for one regular file among very many. It makes the folder if need be."""
    with _writing(path):
        if not os.access(folder := os.path.dirname(path) or ".", os.F_OK):
            os.makedirs(folder, exist_ok=True)
        with _atomic(path, force, durable, None) as file:
            file.writelines(chunks)
            if modified is not None:
                file.flush()
                with suppress(OSError, OverflowError):  # the data is worth having without it
                    os.utime(file.fileno(), ns=(modified, modified))


@contextmanager
def _writing(target: Location) -> Iterator[None]:
    """Gives a failure to write the name of what was written."""
    try:
        yield
    except OSError as error:
        raise write_error(error, target) from None


def write_error(error: OSError, target: Location) -> Exception:
    name = "standard output" if target == "-" else printable(target)
    if isinstance(error, BrokenPipeError):
        return error
    if isinstance(error, FileExistsError):
        return UsageError(f"{name} already exists; use -f to overwrite it")
    kind = DiskFullError if error.errno in (errno.ENOSPC, errno.EDQUOT) else DataError
    return kind(f"cannot write {name}: {cause_of(error)}")


def is_direct(target: Location) -> bool:
    """Whether `target` is written directly, so that what was written cannot be taken back."""
    if is_descriptor(target):
        return True
    return os.path.exists(target) and not os.path.isfile(target)


def _open(
    target: Location, force: bool, durable: bool, metadata: Metadata | None
) -> AbstractContextManager[BinaryIO]:
    if target == "-":
        return _standard_output()
    path = os.fspath(target)
    try:
        os.lstat(path)  # a name that cannot be used should fail before the work, not after it
    except FileNotFoundError:
        if not os.path.basename(path):
            raise
        return _atomic(path, force, durable, metadata)
    except ValueError as error:  # a name that no file can have
        raise OSError(str(error)) from None
    direct = is_direct(target)
    if not force and (not direct or stat.S_ISBLK(os.stat(path).st_mode)):
        raise FileExistsError
    if direct:
        return _writer(os.open(path, os.O_WRONLY | os.O_APPEND))
    return _atomic(path, force, durable, metadata)


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    if sys.stdout is None:
        raise OSError("it is closed")
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


@contextmanager
def _writer(descriptor: int) -> Iterator[BinaryIO]:
    """Closes the descriptor at the end, and does not let that hide an earlier error."""
    with open(descriptor, "wb", buffering=4096) as file:
        try:
            yield file
        except BaseException:
            with suppress(OSError):
                file.close()
            raise


@contextmanager
def _atomic(path: str, force: bool, durable: bool, metadata: Metadata | None) -> Iterator[BinaryIO]:
    folder = os.path.dirname(path) or "."
    draft = os.path.join(folder, f".gpucomp-{os.urandom(8).hex()}.part")
    mode = 0o666 if metadata is None else metadata.mode & 0o600  # a draft is never the more open
    unnamed = _open_unnamed(folder, mode)
    is_named = unnamed is None
    create = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        with _writer(os.open(draft, create, mode) if unnamed is None else unnamed) as file:
            yield file
            file.flush()
            if metadata is not None:
                metadata.apply(file.fileno())
            if durable:
                os.fsync(file.fileno())
            if unnamed is not None:
                try:
                    _link_unnamed(unnamed, path)
                except FileExistsError:
                    if not force:
                        raise
                    is_named = True
                    _link_unnamed(unnamed, draft)
        if is_named:
            (os.replace if force else _rename_if_free)(draft, path)
    finally:
        if is_named:
            with suppress(OSError):
                os.unlink(draft)
    if durable:
        sync(folder)


def _open_unnamed(folder: str, mode: int) -> int | None:
    """A file that vanishes with the process, where the system has such files and can name them."""
    if hasattr(os, "O_TMPFILE") and _has_proc():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, mode)
    return None


@cache
def _has_proc() -> bool:
    return os.access("/proc/self/fd", os.X_OK)


def _link_unnamed(descriptor: int, path: str) -> None:
    # An absolute path ignores src_dir_fd, but only with it does Python call linkat(), which can
    # follow the link in /proc.
    os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor, follow_symlinks=True)


def _rename_if_free(draft: str, path: str) -> None:
    try:
        os.link(draft, path)  # unlike a rename, this fails if the name is taken
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError from None
        os.rename(draft, path)  # a file system without hard links can do no better


def sync(path: str) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Some folders cannot be read or synced, and a watcher may have moved an archive on.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP, errno.ENOENT):
            raise


def sync_files(root: str, names: Sequence[str]) -> None:
    """Wait until these files below a folder are on the disk, and their names too."""
    folders = {""}
    for name in names:
        while (name := name.rpartition("/")[0]) not in folders:
            folders.add(name)
    if len(names) <= _SYNCED_SINGLY or sys.platform != "linux":
        for name in (*names, *folders):
            sync(os.path.join(root, name))
        return
    devices = {}  # a folder below may be a mount point
    for name in folders:
        path = os.path.join(root, name)
        with suppress(FileNotFoundError):
            devices[os.stat(path).st_dev] = path
    for path in devices.values():
        _sync_file_system(path)


def _sync_file_system(folder: str) -> None:
    import ctypes

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            raise OSError(code := ctypes.get_errno(), os.strerror(code))
    finally:
        os.close(descriptor)
