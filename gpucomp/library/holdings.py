"""What a file holds, in any form: its size, its digests, its sketch and its content.

Whatever an index or a ledger says of a file on this machine was found out here.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpucomp.archive.container import Fingerprint, open_archive, open_members
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError
from gpucomp.files import describe, read_chunks
from gpucomp.files.compression import packing_in
from gpucomp.files.inputs import Input
from gpucomp.files.naming import BytesLike, is_archive_name
from gpucomp.library import readers
from gpucomp.library.genomes import read_genome
from gpucomp.library.index.entries import DIGEST_BYTES, Entry, pack_sketch
from gpucomp.tree.format import seeds


class Holding(NamedTuple):
    size: int
    digest: bytes
    sketch: bytes | None = None
    """An archive's own, if its kind has one. Any other file needs `sketch_of`."""


def original_in(path: str, verifies: bool) -> Holding | None:
    """None unless the file is just one archive, which needs no reference. It is not decoded."""
    if not is_archive_name(path):
        return None
    with open_members(path) as members:
        archive, *others = members
        for each in [archive, *others] if verifies else []:
            each.verify()
        if others or not readers.opens_alone(header := archive.header):
            return None
        own = readers.reader_of(header).sketch(archive)
    sketch = None if own is None else pack_sketch(own)
    return Holding(header.size, header.digest[:DIGEST_BYTES], sketch)


def bytes_in(path: str, expand: bool = False) -> Holding:
    found = Fingerprint.of(read_chunks(path, expand=expand))
    return Holding(found.size, found.digest[:DIGEST_BYTES])


def digests_of(path: str, expands: bool) -> list[bytes]:
    """Those that an index could list it by: of its bytes, and of what they unpack to."""
    digests = []
    with suppress(GpucompError, OSError):
        digests.append(bytes_in(path).digest)
        if original := original_in(path, verifies=True):
            digests.append(original.digest)
        elif expands and packing_in(path):
            digests.append(bytes_in(path, expand=True).digest)
    return digests


def sketch_of(source: Input, runtime: Runtime) -> bytes:
    """The sketch of any reference, from its bases."""
    genome = read_genome(source, runtime)
    given = genome.words, genome.count
    sample = seeds.sample_of(*given, runtime.backend)
    chosen = seeds.choose(*given, sample, seeds.usual_count(genome.count), runtime.backend)
    return pack_sketch(seeds.as_sketch(np.concatenate(chosen)))


def sketch_or_nothing(path: str, runtime: Runtime) -> bytes:
    """The one that an index would give it."""
    try:
        original = original_in(path, verifies=False)
        if original and original.sketch is not None:
            return original.sketch
        return sketch_of(path, Runtime(runtime.backend))
    except GpucompError:
        return b""


def unpacked(path: str, runtime: Runtime) -> Iterator[BytesLike]:
    """What a file holds, whether it is plain, compressed or an archive."""
    if is_archive_name(path):
        with open_archive(path) as archive:
            original = readers.decode([archive], readers.NO_REFERENCES, Runtime(runtime.backend))
            yield from original.chunks()
    else:
        yield from read_chunks(path)


def content_of(path: str, entry: Entry, runtime: Runtime) -> Iterator[BytesLike]:
    """An entry's content from a file that holds it in any form, and then an error if it differs."""
    content, is_packed = Fingerprint(), True
    with suppress(OSError):
        is_packed = os.path.getsize(path) != entry.size
    chunks = unpacked(path, runtime) if is_packed else read_chunks(path, expand=False)
    yield from content.through(chunks)
    if content.digest[:DIGEST_BYTES] != entry.digest:
        raise DataError(f"{describe(path)} has changed")
