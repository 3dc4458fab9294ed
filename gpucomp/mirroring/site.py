"""A published collection: a folder, on this machine or on a server, with its index."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

from gpucomp.errors import DataError, HostUnavailableError, UsageError
from gpucomp.files import describe
from gpucomp.files.naming import INDEX_NAME, has_scheme, is_url, without_secrets
from gpucomp.library.index.entries import Entry, PackPiece
from gpucomp.library.index.reading import Index, read_index
from gpucomp.mirroring.address import SiteAddress
from gpucomp.progress import Notify
from gpucomp.transport.source import Connections, Source, open_source

Found = TypeVar("Found")


class Site:
    """Its `connections` count all that is read from it, even if it is a folder."""

    def __init__(self, source: str, connections: Connections, notify: Notify) -> None:
        self._address = SiteAddress(source)
        self.name = without_secrets(self._address.base)
        self.connections = connections
        self._notify = notify
        self.revalidates = False
        """Whether caches must check every file with the server, as they must the index."""
        if not (is_url(source) or os.path.exists(self._address.base or ".")):
            raise UsageError(
                f"{describe(source)} is neither a folder nor a URL that begins with http://, "
                "https:// or s3://"
            )
        if not has_scheme(source) and not os.path.isfile(self.address(INDEX_NAME)):
            raise UsageError(
                f"{describe(source)} has no {INDEX_NAME}; run `gpucomp index` on the folder first"
            )

    def address(self, path: str) -> str:
        return self._address.of(path)

    def open(self, path: str) -> AbstractContextManager[Source]:
        revalidate = self.revalidates or path == INDEX_NAME
        return open_source(self.address(path), self._notify, self.connections, revalidate)

    @contextmanager
    def index(self, state: bytes = b"", wants_all: bool = True) -> Iterator["SiteIndex"]:
        """`state` is that of an earlier reading. `wants_all` says that no file is left out."""
        with ExitStack() as stack:

            def read(state: bytes, wants_all: bool) -> Index:
                source = stack.enter_context(self.open(INDEX_NAME))
                try:
                    return read_index(source, state, wants_all)
                except DataError as error:
                    if isinstance(error, HostUnavailableError) or not source.size:
                        raise
                # It may have been replaced between two requests.
                source = stack.enter_context(self.open(INDEX_NAME))
                return read_index(source, state, wants_all)

            yield SiteIndex(read(state, wants_all), lambda state: read(state, False))


class SiteIndex:
    """One edition of a site's index, even if the file is replaced while it is in use.

    Sketches and pieces belong to content, so a later edition can stand in for those.
    """

    def __init__(self, index: Index, read_again: Callable[[bytes], Index]) -> None:
        self.entries, self.state = index.entries, index.state
        self._latest, self._read_again = index, read_again
        self._moved: dict[bytes, int] | None = None

    def detailed(self, numbers: Sequence[int]) -> dict[int, Entry]:
        """These entries with their sketches and starters. One since withdrawn may lack those."""
        found = self._ask(numbers, lambda index, places: index.detailed(places))
        sketches = {entry.digest: entry.sketch for entry in found}
        starters = {entry[:5]: entry.starter for entry in found}  # each belongs to one archive
        return {
            number: entry._replace(
                sketch=sketches.get(entry.digest, b""), starter=starters.get(entry[:5], b"")
            )
            for number in numbers
            for entry in [self.entries[number]]
        }

    def pieces(self, numbers: Sequence[int]) -> dict[bytes, PackPiece]:
        return self._ask(numbers, lambda index, places: index.pieces(places))

    def _ask(self, numbers: Sequence[int], ask: Callable[[Index, list[int]], Found]) -> Found:
        try:
            return ask(self._latest, self._places(numbers))
        except HostUnavailableError:
            raise
        except DataError:
            self._latest = self._read_again(self.state)
        self._moved = {entry.digest: place for place, entry in enumerate(self._latest.entries)}
        return ask(self._latest, self._places(numbers))

    def _places(self, numbers: Sequence[int]) -> list[int]:
        """Of the genomes among these, in the latest edition."""
        genomes = [number for number in numbers if self.entries[number].is_genome]
        if self._moved is None:
            return genomes
        digests = (self.entries[number].digest for number in genomes)
        return [self._moved[digest] for digest in digests if digest in self._moved]
