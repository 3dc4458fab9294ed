"""A published collection: a folder, on this machine or on a server, with its index."""

import os
import re
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from urllib.parse import quote

from gpucomp.errors import DataError, UsageError
from gpucomp.files import describe
from gpucomp.files.naming import INDEX_NAME, has_scheme, without_secrets
from gpucomp.library.index import Index
from gpucomp.progress import Notify
from gpucomp.transport.source import Connections, Source, open_source


class Site:
    """It may be named by its folder or by its index."""

    def __init__(self, source: str, connections: Connections, notify: Notify) -> None:
        self._is_http = bool(re.match("https?://", source, re.IGNORECASE))
        base, self._query = source, ""
        if self._is_http:
            base, mark, query = source.partition("#")[0].partition("?")
            self._query = mark + query
        is_index = base.rpartition("/")[2] == INDEX_NAME
        self._base = base.removesuffix(INDEX_NAME) if is_index else os.path.join(base, "")
        self.name = without_secrets(self._base)
        self.connections = connections
        self._notify = notify
        self._unremarked = threading.Lock()
        self._opened: list[Source] = []
        if not has_scheme(source) and not os.path.isfile(self.address(INDEX_NAME)):
            raise UsageError(
                f"{describe(source)} has no {INDEX_NAME}; run `gpucomp index` on the folder first"
            )

    @property
    def bytes_read(self) -> int:
        """Of the index."""
        return sum(source.bytes_read for source in self._opened)

    @property
    def requests(self) -> int:
        return sum(source.requests for source in self._opened)

    def address(self, path: str) -> str:
        return self._base + (quote(os.fsencode(path)) + self._query if self._is_http else path)

    def open(self, path: str) -> AbstractContextManager[Source]:
        return open_source(self.address(path), self._remark_once, self.connections)

    def _remark_once(self, remark: str) -> None:
        """What a server does to one file, such as ignoring ranges, it does to thousands."""
        if self._unremarked.acquire(blocking=False):
            self._notify(remark)

    def index_in(self, source: Source, known_names: bytes) -> Index:
        self._opened.append(source)
        return Index(source, known_names)

    def sketches(self, index: Index, numbers: Sequence[int], at_once: int) -> dict[int, bytes]:
        """The marks of these entries and of no others. Damage to those only costs bytes."""
        runs: list[list[int]] = []
        for number in sorted(n for n in numbers if index.places[n]):
            if runs and index.places[runs[-1][-1]].stop == index.places[number].start:
                runs[-1].append(number)
            else:
                runs.append([number])
        came_whole = self._opened[0].bytes_read >= self._opened[0].size
        if runs and (came_whole or len(runs[0]) == sum(map(bool, index.places))):
            return dict(enumerate(index.all_sketches()))

        def read(run: list[int]) -> dict[int, bytes]:
            start, stop = index.places[run[0]].start, index.places[run[-1]].stop
            with self.open(INDEX_NAME) as source:
                self._opened.append(source)
                data = source.read(start, stop - start)
            if len(data) < stop - start:
                raise DataError(f"{source.name} changed while it was being read. Try again.")
            return {
                n: data[index.places[n].start - start : index.places[n].stop - start] for n in run
            }

        with ThreadPoolExecutor(at_once) as pool:
            return {n: marks for found in pool.map(read, runs) for n, marks in found.items()}
