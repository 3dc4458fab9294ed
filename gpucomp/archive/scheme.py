"""What the public functions return. Later versions may add fields."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True, kw_only=True)
class ArchiveInfo:
    """What an archive holds."""

    scheme: str
    """One of tree, hamming, stored and vector."""
    format_version: int
    size: int
    """Bytes in the original."""
    digest: str
    """BLAKE3 of the original, in hex."""
    archive_size: int
    side_size: int
    parity_size: int
    needs_reference: bool
    top_up: bool = False
    bases: int | None = None
    records: int | None = None
    first_header: str | None = None
    """The first record's header, unescaped. Only `info` gives this and `records`."""
    distance: Fraction | None = None
    novel: Fraction | None = None
    plan: dict[str, object]
    """The scheme's own parameters, for people to read."""


@dataclass(frozen=True, kw_only=True)
class Restored:
    """A decode that gave the original."""

    size: int
    archive_size: int
    bytes_read: int
    requests: int


@dataclass(frozen=True, kw_only=True)
class Distance:
    """Options that are enough for one input and one reference."""

    distance: Fraction
    novel: Fraction
    parity_size: int
    """Bytes of parity that those options give."""
    needed_size: int
    """Bytes of parity that this very pair needs."""
