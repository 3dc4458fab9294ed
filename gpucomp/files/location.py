"""Where data comes from or goes, and what messages call it."""

import os
from typing import TypeAlias

from gpucomp.errors import printable
from gpucomp.naming import shown

Location: TypeAlias = str | os.PathLike[str]
"""A path. The str "-" is standard input or output, while Path("-") is a file of that name."""

BytesLike: TypeAlias = bytes | bytearray | memoryview


def describe(source: Location | bytes) -> str:
    """The name of a source, safe to print."""
    if isinstance(source, bytes):
        return "the data"
    return "standard input" if source == "-" else shown(os.fspath(source))


def cause_of(error: Exception) -> str:
    """The system's words for a failure, to follow a colon."""
    words = getattr(error, "strerror", None) or str(error)
    return printable(words[:1].lower() + words[1:])
