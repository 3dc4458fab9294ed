"""Archives that follow one another in a file, and which of them belong together."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from gpucomp.archive.container import Archive, Fingerprint, Header
from gpucomp.errors import DataError
from gpucomp.files.compression import CHUNK_BYTES, Lookahead
from gpucomp.library.readers import describe_header, opens_alone


def with_top_ups(
    members: Iterable[Archive], others: Sequence[Archive] = ()
) -> Iterator[list[Archive]]:
    """For each original, its archive, the top-ups that follow that, and its share of `others`."""
    if not others:
        yield from _adjacent(members)
        return
    groups = list(_adjacent(members))
    digests = {group[0].header.digest for group in groups}
    # The decoder refuses these by name, and with the first archive that is before any output.
    strangers = [part for part in others if part.header.digest not in digests]
    while groups:
        group = groups.pop(0)
        own = [part for part in others if part.header.digest == group[0].header.digest]
        yield group + own + strangers


def _adjacent(members: Iterable[Archive]) -> Iterator[list[Archive]]:
    group: list[Archive] = []
    last: Header | None = None
    for archive in members:
        if last is None or not _tops_up(archive.header, last):
            if group:
                yield group
            group, last = [archive], archive.header
            if not _may_grow(last):  # so a pipe is not waited on for what cannot matter
                yield group
                group = []
        elif group:
            group.append(archive)
        else:
            archive.verify()
    if group:
        yield group


def _tops_up(header: Header, earlier: Header) -> bool:
    is_same = header.digest == earlier.digest
    return is_same and describe_header(header).top_up and describe_header(earlier).scheme == "tree"


def _may_grow(header: Header) -> bool:
    return describe_header(header).scheme == "tree" and not opens_alone(header)


def are_originals(chunks: Iterator[bytes], headers: Iterable[Header]) -> bool:
    """Whether the chunks are the originals of these headers, one after another."""
    content = Lookahead(chunks)

    def next_bytes(size: int) -> Iterator[bytes]:
        while size:
            yield (piece := content.take_some(min(size, CHUNK_BYTES)))
            size -= len(piece)

    with suppress(DataError, EOFError):
        are_same = (Fingerprint.of(next_bytes(h.size)).digest == h.digest for h in headers)
        return all(are_same) and not content.peek(1)
    return False
