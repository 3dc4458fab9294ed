"""Random access to an archive's bytes, wherever they are."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO
from typing import TYPE_CHECKING

from gpucomp.errors import DataError, UsageError
from gpucomp.files.inputs import Input
from gpucomp.files.naming import Location, describe, has_scheme, is_s3, is_url
from gpucomp.files.reading import open_input, reading, regular_size
from gpucomp.progress import Notify
from gpucomp.transport.base import Link, Source
from gpucomp.transport.connections import Connections
from gpucomp.transport.local import FileSource, PipeSource

if TYPE_CHECKING:
    from gpucomp.transport.http import HttpSource

__all__ = ["Connections", "FileSource", "Link", "Source", "open_ahead", "open_source"]


@contextmanager
def open_source(
    source: Input,
    notify: Notify | None = None,
    connections: Connections | None = None,
    revalidate: bool = False,
) -> Iterator[Source]:
    """Open bytes, a path or "-". A URL is opened only for a caller that passes `notify`.

    `connections` count what is read, even from a path. With `revalidate`, caches on the way must
    check their copy with the server.
    """
    with ExitStack() as stack:
        if isinstance(source, bytes):
            opened: Source = FileSource(BytesIO(source), "the archive")
        elif notify is not None and is_url(source):
            ahead = connections.opened_ahead.pop(str(source), None) if connections else None
            opened = ahead or _open_remote(str(source), notify, connections, revalidate)
        else:
            opened = _open_file(source, stack)
            opened.total = connections
        yield stack.enter_context(opened)


def open_ahead(source: str, notify: Notify, connections: Connections, length: int = 0) -> None:
    """Connect to a web server in the background, for a caller that has other work to do first.

    With a `length`, so much of the file is read too, past any cache, for whoever next opens it.
    """
    if is_url(source) and not is_s3(source):
        with suppress(DataError):  # opening the source will say so
            remote = _open_remote(source, notify, connections, revalidate=True)
            if length:
                connections.opened_ahead[source] = remote
                remote.read_ahead(length)
            else:
                threading.Thread(target=remote.client.connect, daemon=True).start()


def _open_remote(
    source: str, notify: Notify, connections: Connections | None, revalidate: bool
) -> "HttpSource":
    from gpucomp.transport.http import HttpSource
    from gpucomp.transport.remote import web_file

    if not is_s3(source):
        return HttpSource(web_file(source), notify, connections, revalidate)
    from gpucomp.transport.s3 import S3Object

    return HttpSource(S3Object(source), notify, connections, revalidate)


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
    with reading(name):
        file = stack.enter_context(open_input(source))
        # Standard input may be a file too, and one that has been read in part.
        is_whole_file = regular_size(file) is not None and file.tell() == 0
        return FileSource(file, name) if is_whole_file else PipeSource(file, name)
