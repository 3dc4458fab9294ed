"""Lists that users write, one entry a line."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator

from gpucomp.errors import UsageError
from gpucomp.files import describe, read_chunks
from gpucomp.sequence.encoding import Text

_LINE_END = re.compile(rb"[\r\n\0]")
_LONGEST_LINE = 1 << 16


def names_in(listing: str, what: str = "paths") -> Iterator[str]:
    """The lines of a list of `what`. NUL also ends a line, as `find -print0` writes it."""
    rest = b""
    for chunk in Text(read_chunks(listing)).chunks:
        *lines, rest = _LINE_END.split(rest + chunk)
        yield from _names(lines)
        if len(rest) > _LONGEST_LINE:
            raise UsageError(f"{describe(listing)} is not a list of {what}, one a line")
    yield from _names([rest])


def _names(lines: Iterable[bytes]) -> Iterator[str]:
    for line in lines:
        if (name := line.removeprefix(codecs.BOM_UTF8)).strip():
            bare = name.strip()
            is_padded = bare != name and os.path.lexists(bare) and not os.path.lexists(name)
            yield os.fsdecode(bare if is_padded else name)
