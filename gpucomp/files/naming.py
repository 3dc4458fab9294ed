"""What messages call a file, and the default names of outputs.

Those come from the input's name, never from inside an archive.
"""

import os
import re
from typing import TypeAlias
from urllib.parse import unquote

from gpucomp.errors import UsageError, printable

SUFFIX = ".gpz"
INDEX_NAME = "gpucomp.index"
PACKS_NAME = "gpucomp.packs"
LEDGER_NAME = ".gpucomp-mirror"
STAGING_NAME = ".gpucomp-staging"
STORE_NAME = ".gpucomp-store"
REHEARSAL_NAME = ".gpucomp-rehearsal"
BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_LONGEST_PATH = 4096
_REMOTE = ("http://", "https://", "s3://")
_PACKINGS = {
    "gz": "gzip",
    "bgz": "gzip",
    "bgzf": "gzip",
    "xz": "xz",
    "zst": "zstd",
    "zstd": "zstd",
    "bz2": "bzip2",
}
_COMPRESSED = re.compile(rf"(?<=[^/])\.({'|'.join(_PACKINGS)})$", re.IGNORECASE)
# These stand for a descriptor that is already open, even when that leads to a regular file.
_DESCRIPTOR_PATH = re.compile(r"/dev/std(in|out|err)|/(dev|proc/self)/fd/\d+")
_URL = re.compile(r"([a-z][a-z0-9+.-]*://)(.*)", re.IGNORECASE | re.DOTALL)
_AUTHORITY = re.compile(
    r"(?:[^/?#]*@)?((?:\[[^/?#@]*\]|[^/?#@:]*)(?::\d*)?(?:[/?#].*)?)", re.DOTALL
)


def archive_name(source: str, opens_archives: bool = False) -> str:
    """Both a.fa and a.fa.gz become a.fa.gpz, and so does an archive that is cut from a.fa.gpz."""
    name = _COMPRESSED.sub("", source)
    return name if opens_archives and is_archive_name(name) else name + SUFFIX


def restored_name(archive: str) -> str:
    name = archive[: -len(SUFFIX)]
    if not is_archive_name(archive) or not name.rpartition("/")[2]:
        what = shown(archive) or "the source"
        raise UsageError(f"{what} does not end in {SUFFIX}; name the output with -o")
    return name


def is_archive_name(name: str) -> bool:
    return name.lower().endswith(SUFFIX)


def packing_for(output: str) -> str | None:
    """The compression that a restored file's name asks for."""
    _, dot, suffix = output.lower().rpartition(".")
    return _PACKINGS.get(suffix) if dot else None


def base_name(source: str) -> str:
    """The last part of a path, or of a URL's path."""
    name = without_secrets(source).rpartition("/")[2]
    is_encoded = has_scheme(source) and not is_s3(source)
    if is_encoded and (plain := unquote(name)).isprintable() and "/" not in plain:
        return plain
    return name


def has_scheme(source: object) -> bool:
    return isinstance(source, str) and _URL.fullmatch(source) is not None


def without_secrets(source: str) -> str:
    """A URL less its credentials, query and fragment. A path stays as it is."""
    if not (url := _URL.fullmatch(source)):
        return source
    scheme, rest = url.groups()
    if is_s3(source) and BUCKET.fullmatch(rest.partition("/")[0]):
        return source  # "?", "#" and "@" are ordinary in a key
    # What does not parse may have a password with a bare "/", "?" or "#" in it.
    parsed = _AUTHORITY.fullmatch(rest)
    return scheme + re.split("[?#]", parsed[1] if parsed else rest.rpartition("@")[2])[0]


def shown(source: str) -> str:
    """A path or a URL, safe to print."""
    name = without_secrets(source)
    # What is longer than any path is most likely a file's content, given in place of its name.
    return printable(name if len(name) <= _LONGEST_PATH else name[:60] + "...")


Location: TypeAlias = str | os.PathLike[str]
"""A path. The str "-" is standard input or output, while Path("-") is a file of that name."""

BytesLike: TypeAlias = bytes | bytearray | memoryview


def describe(source: Location | bytes) -> str:
    """The name of a source, safe to print."""
    if isinstance(source, bytes):
        return "the data"
    return "standard input" if source == "-" else shown(os.fspath(source))


def is_descriptor(location: Location) -> bool:
    return location == "-" or _DESCRIPTOR_PATH.fullmatch(os.fspath(location)) is not None


def cause_of(error: Exception) -> str:
    """The system's words for a failure, to follow a colon."""
    words = getattr(error, "strerror", None) or str(error)
    return printable(words[:1].lower() + words[1:])


def is_url(location: object) -> bool:
    return isinstance(location, str) and location.lower().startswith(_REMOTE)


def is_s3(location: object) -> bool:
    return isinstance(location, str) and location.lower().startswith("s3://")


def refuse_as_folder(path: str) -> None:
    if os.path.lexists(path.rstrip("/")) and not os.path.isdir(path):
        raise UsageError(f"{printable(path)} is not a folder, so the outputs cannot go into it")
