"""Where a site's files are. It loads quickly, so that the first request need not wait for numpy."""

import os
import re
from urllib.parse import quote

from gpucomp.files.naming import INDEX_NAME
from gpucomp.limits import FIRST_INDEX_READ
from gpucomp.progress import Notify
from gpucomp.transport.source import Connections, open_ahead


class SiteAddress:
    """A site may be named by its folder or by its index."""

    def __init__(self, source: str) -> None:
        self._is_http = bool(re.match("https?://", source, re.IGNORECASE))
        base, self._query = source, ""
        if self._is_http:
            base, mark, query = source.partition("#")[0].partition("?")
            self._query = mark + query
        is_index = base.rpartition("/")[2] == INDEX_NAME
        self.base = base.removesuffix(INDEX_NAME) if is_index else os.path.join(base, "")

    def of(self, path: str) -> str:
        return self.base + (quote(os.fsencode(path)) + self._query if self._is_http else path)


def head_start(source: str, output: str, wants_all: bool, most: int, notify: Notify) -> Connections:
    """A mirror's connections, with the first round trips under way.

    A folder that exists must be locked before its index is read, so it gets only the handshake.
    """
    connections = Connections(most)
    length = FIRST_INDEX_READ if wants_all and not os.path.lexists(output) else 0
    open_ahead(SiteAddress(source).of(INDEX_NAME), notify, connections, length)
    return connections
