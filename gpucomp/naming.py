"""The default names of outputs. They come from the input's name, never from inside an archive."""

import re

from gpucomp.errors import UsageError, printable

SUFFIX = ".gpz"
_COMPRESSED = re.compile(r"(?<=[^/])\.(gz|bgz|bgzf|xz|zst|zstd|bz2)$", re.IGNORECASE)


def archive_name(source: str) -> str:
    """Both a.fa and a.fa.gz become a.fa.gpz."""
    return _COMPRESSED.sub("", source) + SUFFIX


def restored_name(archive: str) -> str:
    name = archive[: -len(SUFFIX)]
    if not archive.lower().endswith(SUFFIX) or not name.rpartition("/")[2]:
        raise UsageError(f"{printable(archive)} does not end in {SUFFIX}; name the output with -o")
    return name
