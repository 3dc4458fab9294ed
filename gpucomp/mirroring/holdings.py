"""What a file that the receiver holds gives, in any form: its digests, sketch and content."""

import os
from collections.abc import Iterator
from contextlib import suppress

from gpucomp.archive.container import Fingerprint, open_archive
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.files import describe, read_chunks
from gpucomp.files.naming import BytesLike, is_archive_name
from gpucomp.library import readers
from gpucomp.library.index.entries import DIGEST_BYTES, Entry
from gpucomp.library.survey import sketch_of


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
