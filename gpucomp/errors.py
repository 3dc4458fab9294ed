"""The exceptions that gpucomp raises. Each message is one or two plain lines for a user."""

import os


class GpucompError(Exception):
    """Base of every error that gpucomp raises on purpose."""

    exit_code = 1


class DataError(GpucompError):
    """Data is damaged, or cannot be read or written."""


class HostUnavailableError(DataError):
    """A server stays down, or asks for a long wait, so its other files are not worth trying."""


class UsageError(GpucompError):
    """The request itself is wrong, or is past a stated limit."""

    exit_code = 2


class BackendError(UsageError):
    """The back end that was asked for cannot run on this machine."""


class ReferenceMismatchError(GpucompError):
    """The reference is missing, or too far from the original for this archive."""

    exit_code = 3


class UnreadableError(Exception):
    """Why an input cannot be read. `files.reading.reading` adds its name, for a DataError."""


def exit_code_of(codes: set[int]) -> int:
    """0 if no file failed; else the code that the failures share, or 1 if they differ."""
    return 1 if len(codes) > 1 else max(codes, default=0)


def first_line(error: Exception) -> str:
    """What went wrong, without the advice that may follow."""
    return str(error).splitlines()[0]


def printable(text: str | os.PathLike[str]) -> str:
    """Escape control characters, so that a user's text cannot act on a terminal."""
    return "".join(
        char if char.isprintable() else char.encode("unicode_escape").decode("ascii")
        for char in os.fspath(text)
    )
