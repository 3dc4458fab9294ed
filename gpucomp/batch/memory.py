"""The memory budget, and estimates of what counts against it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from gpucomp.api.options import References, sources_of
from gpucomp.batch.jobs import Request
from gpucomp.device.select import usable_memory
from gpucomp.errors import UsageError, printable
from gpucomp.files import compression
from gpucomp.files.inputs import files_under, stored_size

WORKER_BYTES = 64 << 20
"""An idle worker process, with its buffers and tables."""
GPU_WORKER_BYTES = 512 << 20
"""One that has also loaded CuPy and the driver. It has not been measured on a GPU."""
REMOTE_SIZE = 16 << 20
"""Stands for the size of a URL's genome, which is not known until it is opened."""

_BYTES_PER_BYTE = 1.5  # of the original: its packed bases, their tree and the outer code's work
_EXPANSION = 4  # compressed DNA takes 2 bits a base or more
_SIZE = re.compile(r"(\d{1,20}(?:\.\d{1,20})?) ?(?:([KMGT])I?)?B?", re.ASCII | re.IGNORECASE)


def parse_size(text: str) -> int:
    """Bytes from 4G, 512M or 1.5GiB. The units are powers of 1024."""
    if match := _SIZE.fullmatch(text.strip()):
        size = int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper()))
        if size > 0:
            return size
    raise UsageError(f"--max-memory takes a size such as 4G or 512M, not '{printable(text)}'")


def default_budget(root: Path = Path("/")) -> int:
    """Three quarters of the machine's memory, or of the control group's limit if that is less."""
    return usable_memory(root) * 3 // 4


def working_bytes(size: int) -> int:
    """What it takes to compress or restore originals of `size` bytes."""
    return int(size * _BYTES_PER_BYTE)


def size_within(room: int) -> int:
    """The inverse of `working_bytes`."""
    return int(room / _BYTES_PER_BYTE)


def content_size(path: str, stored: int) -> int:
    """An estimate of a file's size once it is uncompressed."""
    with open(path, "rb", buffering=0) as file:
        is_compressed = compression.recognise(file.read(compression.MAGIC_BYTES)) is not None
    return stored * _EXPANSION if is_compressed else stored


def request_bytes(request: Request, keeps_like: bool) -> int:
    """What a worker keeps for the whole run."""
    kept = [request.references, request.like] if keeps_like else [request.references]
    return sum(map(reference_bytes, kept))


def reference_bytes(references: References) -> int:
    """What references take once they are read: both strands at 2 bits a base, and one copy more."""
    total = 0
    for source in sources_of(references):
        if isinstance(source, bytes):
            total += len(source) * _EXPANSION
            continue
        for path in files_under(source) if os.path.isdir(source) else [os.fspath(source)]:
            with suppress(OSError):  # the job that needs it will say why
                total += content_size(path, stored_size(path))
    return total * 3 // 4
