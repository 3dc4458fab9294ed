"""Telling a download that broke off from a new version of a file."""

from collections.abc import Iterable

from blake3 import blake3

from gpucomp.files.naming import BytesLike

LINE_ENDS = b"\r", b"\n"


def is_cut_short(size: int, digest: bytes, old: Iterable[BytesLike]) -> bool:
    """Whether the file of this size and digest is the start of `old`, and stops inside a line.

    One that stops at either side of a line end may have lost its last records on purpose.
    """
    start, at_cut = blake3(), b""
    for chunk in map(bytes, old):
        start.update(chunk[:size])
        at_cut = (at_cut + chunk[: size + 1])[-2:]
        if (size := size - len(chunk)) < 0:
            is_in_line = not any(end in at_cut for end in LINE_ENDS)
            return is_in_line and start.digest().startswith(digest)
    return False
