"""Recognising content that the receiver has already, under any name and in any form."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from gpucomp.archive.container import Fingerprint, open_archive
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.files import compression, describe, read_chunks
from gpucomp.files.metadata import FileState, state_of
from gpucomp.files.naming import BytesLike, is_archive_name
from gpucomp.library import readers
from gpucomp.library.index.entries import DIGEST_BYTES, Entry
from gpucomp.library.ledger import Ledger
from gpucomp.library.survey import sketch_of

_LEAST_GZIP_RATIO = 3  # of DNA. A trailer that claims less is only that of the last member.
_MOST_OVERHEAD = 1 << 10  # bytes that compression may add to a tiny file


def digests_of(path: str, expands: bool) -> list[bytes]:
    """Those that an index could list it by: of its bytes, and of what they unpack to."""
    digests = []
    with suppress(GpucompError):
        digests.append(Fingerprint.of(read_chunks(path, expand=False)).digest)
        if is_archive_name(path):
            with open_archive(path) as archive:
                archive.verify()
                digests += [archive.header.digest] if readers.opens_alone(archive.header) else []
        elif expands:
            digests.append(Fingerprint.of(read_chunks(path)).digest)
    return [digest[:DIGEST_BYTES] for digest in digests]


def sketch_or_nothing(path: str, runtime: Runtime) -> bytes:
    try:
        return sketch_of(path, Runtime(runtime.backend))
    except GpucompError:
        return b""


def content_of(path: str, entry: Entry, runtime: Runtime) -> Iterator[BytesLike]:
    """An entry's content from a file that holds it in any form, and then an error if it differs."""
    content, is_packed = Fingerprint(), True
    with suppress(OSError):
        is_packed = os.path.getsize(path) != entry.size
    if is_packed and is_archive_name(path):
        with open_archive(path) as archive:
            original = readers.decode([archive], readers.NO_REFERENCES, Runtime(runtime.backend))
            yield from content.through(original.chunks())
    else:
        yield from content.through(read_chunks(path, expand=is_packed))
    if content.digest[:DIGEST_BYTES] != entry.digest:
        raise DataError(f"{describe(path)} has changed")


def recognise(
    paths: Sequence[str], sizes: Collection[int], ledger: Ledger, runtime: Runtime
) -> dict[bytes, str]:
    """By digest, those files that may hold content of such a size. None is read in two runs."""
    before, largest = ledger.others(), max(sizes) + _MOST_OVERHEAD
    seen: dict[str, tuple[FileState, bytes]] = {}
    unread = []
    for path in map(os.path.abspath, paths):
        with suppress(OSError, GpucompError):
            state = state_of(os.stat(path))
            if path in before and before[path][0] == state:
                seen[path] = before[path]
            elif state[0] in sizes or (state[0] < largest and _may_unpack(path, state[0], sizes)):
                unread.append((path, state))
    found = runtime.map("recognising", lambda each: digests_of(each[0], True), unread)
    for (path, state), digests in zip(unread, found, strict=True):
        seen[path] = state, b"".join(digests)
    if unread:
        ledger.keep_others(seen)
    return {
        digests[at : at + DIGEST_BYTES]: path
        for path in paths
        for digests in seen.get(os.path.abspath(path), ())[1:]
        for at in range(0, len(digests), DIGEST_BYTES)
    }


def _may_unpack(path: str, stored: int, sizes: Collection[int]) -> bool:
    if is_archive_name(path):
        with open_archive(path) as archive:
            return archive.header.size in sizes
    with open(path, "rb", buffering=0) as file:
        codec = compression.recognise(file.read(compression.MAGIC_BYTES))
        if codec is None or codec.name != "gzip":
            return codec is not None
        file.seek(-4, os.SEEK_END)
        claimed = int.from_bytes(file.read(4), "little")
    may_have_wrapped = stored >= 1 << 29  # the trailer has 32 bits
    return claimed in sizes or claimed < _LEAST_GZIP_RATIO * stored or may_have_wrapped
