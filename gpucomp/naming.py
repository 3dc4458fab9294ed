"""The default names of outputs. They come from the input's name, never from inside an archive."""

import re

from gpucomp.errors import UsageError, printable

SUFFIX = ".gpz"
_COMPRESSED = re.compile(r"(?<=[^/])\.(gz|bgz|bgzf|xz|zst|zstd|bz2)$", re.IGNORECASE)
_URL = re.compile(r"([a-z][a-z0-9+.-]*://)(.*)", re.IGNORECASE | re.DOTALL)
_AUTHORITY = re.compile(
    r"(?:[^/?#]*@)?((?:\[[^/?#@]*\]|[^/?#@:]*)(?::\d*)?(?:[/?#].*)?)", re.DOTALL
)


def archive_name(source: str) -> str:
    """Both a.fa and a.fa.gz become a.fa.gpz."""
    return _COMPRESSED.sub("", source) + SUFFIX


def restored_name(archive: str) -> str:
    name = archive[: -len(SUFFIX)]
    if not archive.lower().endswith(SUFFIX) or not name.rpartition("/")[2]:
        raise UsageError(f"{shown(archive)} does not end in {SUFFIX}; name the output with -o")
    return name


def is_bgzf_name(output: str) -> bool:
    return output.lower().endswith((".gz", ".bgz"))


def base_name(source: str) -> str:
    """The last part of a path, or of a URL's path."""
    return without_secrets(source).rpartition("/")[2]


def without_secrets(source: str) -> str:
    """A URL less its credentials, query and fragment. A path stays as it is."""
    if not (url := _URL.fullmatch(source)):
        return source
    scheme, rest = url.groups()
    # What does not parse may have a password with a bare "/", "?" or "#" in it.
    parsed = _AUTHORITY.fullmatch(rest)
    return scheme + re.split("[?#]", parsed[1] if parsed else rest.rpartition("@")[2])[0]


def shown(source: str) -> str:
    """A path or a URL, safe to print."""
    return printable(without_secrets(source))
