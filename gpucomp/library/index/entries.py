"""What an index holds: a publisher's catalogue and a receiver's library."""

from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Indices

DIGEST_BYTES = 16
SEED_BYTES = 5
PACK_NAME_BYTES = 8


class Entry(NamedTuple):
    path: str
    """Relative, with "/". From another machine's index, it may be anything at all."""
    is_archive: bool
    """Whether the file is one complete archive. Size and digest are then its original's."""
    size: int
    stored: int
    """The file's own size."""
    digest: bytes
    sketch: bytes = b""
    """A genome's seeds, packed."""
    modified: int | None = None
    """When the file's content last changed, in nanoseconds since 1970."""
    inode_changed: int | None = None
    """Known only on the machine that has the file."""
    hint: bytes = b""
    """Advice for a receiver, which the index carries and does not read."""
    is_genome: bool = False
    """Whether it has a sketch, even where that has not been read."""
    starter: bytes = b""
    """What the publisher's rehearsal of this genome left. It comes with the sketch."""

    @property
    def state(self) -> tuple[int, int | None, int | None]:
        """To compare with a file's `FileState`."""
        return self.stored, self.modified, self.inode_changed


class PackPiece(NamedTuple):
    """Where a small genome lies in a pack."""

    pack: bytes
    """The start of the pack's own digest, which names it."""
    offset: int
    length: int
    base: bytes = b""
    """The digest of the genome that it is a delta against. With none, it is a whole archive."""


def pack_sketch(seeds: Indices) -> bytes:
    return np.unique(seeds).astype("<i8").view(np.uint8).reshape(-1, 8)[:, :SEED_BYTES].tobytes()


def unpack_sketch(packed: bytes) -> Indices:
    octets = np.zeros((len(packed) // SEED_BYTES, 8), np.uint8)
    octets[:, :SEED_BYTES] = np.frombuffer(packed, np.uint8).reshape(-1, SEED_BYTES)
    seeds: Indices = octets.view("<i8").ravel() % (1 << 38)
    return seeds
