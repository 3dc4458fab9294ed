"""Random access to an archive's bytes, wherever they are."""

import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO, UnsupportedOperation
from pathlib import Path
from typing import BinaryIO

from gpucomp.errors import DataError, UsageError
from gpucomp.files.inputs import Input
from gpucomp.files.naming import Location, describe, has_scheme, is_s3, is_url
from gpucomp.progress import Notify
from gpucomp.transport.base import Link, Source
from gpucomp.transport.connections import Connections
from gpucomp.transport.local import FileSource, PipeSource

__all__ = ["Connections", "FileSource", "Link", "Source", "open_ahead", "open_source"]


@contextmanager
def open_source(
    source: Input,
    notify: Notify | None = None,
    connections: Connections | None = None,
    revalidate: bool = False,
) -> Iterator[Source]:
    """Open bytes, a path or "-". A URL is opened only for a caller that passes `notify`.

    With `revalidate`, caches on the way must check their copy with the server.
    """
    if isinstance(source, bytes):
        yield FileSource(BytesIO(source), "the archive")
    elif notify is not None and is_s3(source):
        from gpucomp.transport.s3 import S3Source

        with S3Source(str(source), notify, connections, revalidate) as stored:
            yield stored
    elif notify is not None and is_url(source):
        from gpucomp.transport.http import HttpSource

        ahead = connections.opened_ahead.pop(str(source), None) if connections else None
        with ahead or HttpSource(str(source), notify, connections, revalidate) as remote:
            yield remote
    else:
        with ExitStack() as stack:
            yield _open_file(source, stack)


def open_ahead(source: str, notify: Notify, connections: Connections, length: int = 0) -> None:
    """Connect to a web server in the background, for a caller that has other work to do first.

    With a `length`, so much of the file is read too, past any cache, for whoever next opens it.
    """
    if is_url(source) and not is_s3(source):
        from gpucomp.transport.http import HttpSource

        with suppress(DataError):  # opening the source will say so
            remote = HttpSource(source, notify, connections, revalidate=True)
            if length:
                connections.opened_ahead[source] = remote
                remote.read_ahead(length)
            else:
                threading.Thread(target=remote.connect, daemon=True).start()


def _open_file(source: Location, stack: ExitStack) -> Source:
    name = describe(source)
    if is_url(source):
        raise UsageError(
            f"{name} is a URL, and only `gpucomp pull`, `list` and `extract` read those"
        )
    if has_scheme(source) and not os.path.exists(source):
        raise UsageError(
            f"cannot read {name}: give a path, or to `pull`, `list` or `extract` an http(s) URL "
            "or an s3 one"
        )
    try:
        if source != "-":
            file: BinaryIO = stack.enter_context(Path(source).open("rb"))  # noqa: SIM115
        elif sys.stdin is None:
            raise OSError("it is closed")
        else:
            file = sys.stdin.buffer
        if _is_whole_file(file):
            return FileSource(file, name)
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}") from None
    return stack.enter_context(PipeSource(file, name))


def _is_whole_file(file: BinaryIO) -> bool:
    """Standard input may be a file too, and one that has been read in part."""
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0
    except UnsupportedOperation:
        return False
