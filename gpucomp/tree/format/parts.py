"""Tree archives and their top-ups: which parity symbols each holds, and reading them as one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from gpucomp.archive.container import Archive, Header, Kind, UnknownFormatError
from gpucomp.archive.scheme import Like, refuse_unused
from gpucomp.arrays import Symbols
from gpucomp.errors import UsageError
from gpucomp.limits import MAX_BASES
from gpucomp.tree.format.planner import Allowance, Shape
from gpucomp.tree.format.seeds import SEED, Seeds, block_count
from gpucomp.wire import Cursor, sized, varints

RULES = 1
"""The number of the search with which a small archive is certain to open."""
SYMBOL = np.dtype("<u4")
LIKE_DIGEST_BYTES = 8

_BILLION = 10**9
_NAME_BYTES = 255


@dataclass(frozen=True)
class TreePart:
    """The parameters of a tree archive: it holds parity symbols [start, stop) of each level."""

    shape: Shape
    allowance: Allowance | None
    """What the sender asked for. It is kept for messages; decoding does not depend on it."""
    stops: tuple[int, ...]
    starts: tuple[int, ...] | None = None
    """Only a top-up has these."""

    @property
    def kind(self) -> Kind:
        return Kind.TREE if self.starts is None else Kind.TOP_UP

    @property
    def spans(self) -> list[tuple[int, int]]:
        return list(zip(self.starts or (0,) * len(self.stops), self.stops, strict=True))

    @property
    def complete(self) -> bool:
        """Whether this part, with those before it, needs no reference."""
        return self.stops == self.shape.lengths

    def to_bytes(self, version: int) -> bytes:
        shares = [0, 0]
        if self.allowance is not None:
            shares = [1 + ceil(_BILLION * share) for share in self.allowance]
        return varints(
            *[RULES] * (version > 1),
            self.shape.count,
            self.shape.breaks,
            *shares,
            *self.stops,
            *self.starts or (),
        )

    @classmethod
    @lru_cache(maxsize=4)  # opening an archive asks many times
    def of(cls, header: Header) -> "TreePart":
        cursor = Cursor(header.parameters, "header")
        if header.version > 1 and (rules := cursor.varint()) != RULES:
            raise UnknownFormatError(
                f"the archive needs search rules number {rules}, which this gpucomp does not know. "
                "Upgrade gpucomp."
            )
        shape = Shape(cursor.varint(min(MAX_BASES, header.size)), cursor.varint(header.size))
        distance, novel = cursor.varint(_BILLION + 1), cursor.varint(_BILLION + 1)
        allowance = None
        if distance and novel:
            allowance = Allowance(Fraction(distance - 1, _BILLION), Fraction(novel - 1, _BILLION))
        stops = tuple(cursor.varint(length) for length in shape.lengths)
        starts = tuple(map(cursor.varint, stops)) if header.kind == Kind.TOP_UP else None
        cursor.finish()
        refuse_unused(starts and header.side_length)
        part = cls(shape, allowance, stops, starts)
        symbols = sum(stop - start for start, stop in part.spans)
        if stops[0] != shape.lengths[0] or symbols * SYMBOL.itemsize != header.parity_length:
            raise cursor.damaged("disagrees with the length of its parity")
        return part


def require_tree(archive: Archive) -> None:
    if archive.header.kind not in (Kind.TREE, Kind.TOP_UP, Kind.FRAMES):
        raise UsageError(
            f"{archive.name} is a {archive.header.kind.name.lower()} archive; "
            "only archives of the tree scheme can be cut or topped up"
        )


def require_same_input(
    archive: Archive, digest: bytes, shape: Shape | None, other: str
) -> TreePart | None:
    """Its parameters, or None if it is a framed archive, which lacks nothing."""
    require_tree(archive)
    part = None if archive.header.kind == Kind.FRAMES else TreePart.of(archive.header)
    if archive.header.digest != digest or (part and shape and part.shape != shape):
        raise UsageError(f"{archive.name} and {other} come from different inputs")
    return part


class Extras(NamedTuple):
    """The table of a tree archive or top-up. In version 1 it is empty."""

    runs: bytes = b""
    mask: bytes = b""
    seeds: Sequence[Seeds] = ()
    """For each block."""
    like: tuple[Like, ...] = ()

    def to_bytes(self) -> bytes:
        seeds = (varints(len(block)) + block.tobytes() for block in self.seeds)
        like = (
            bytes.fromhex(each.digest) + sized(os.fsencode(each.name)[:_NAME_BYTES])
            for each in self.like
        )
        return b"".join(
            [sized(self.runs), sized(self.mask), *seeds, varints(len(self.like)), *like]
        )

    @classmethod
    def of(cls, archive: Archive) -> "Extras":
        if archive.header.version == 1:
            return cls()
        cursor, part = Cursor(archive.table, "table"), TreePart.of(archive.header)
        runs, mask = cursor.sized(), cursor.sized()
        refuse_unused(part.starts and (runs or mask))
        blocks = range(0 if part.starts else block_count(part.shape.count))
        seeds = [np.frombuffer(cursor.take(cursor.varint() * SEED.itemsize), SEED) for _ in blocks]
        like = []
        for _ in range(cursor.varint()):
            digest, name = cursor.take(LIKE_DIGEST_BYTES), cursor.take(cursor.varint(_NAME_BYTES))
            like.append(Like(name.decode(errors="backslashreplace"), digest.hex()))
        cursor.finish()
        return cls(runs, mask, seeds, tuple(like))


class JoinedParts:
    """An archive and its top-ups, in any order, as one `Supply` of parity."""

    def __init__(self, archives: Sequence[Archive], metered: bool = False) -> None:
        first = archives[0]
        self.shape = TreePart.of(first.header).shape
        self._parts = []
        for archive in archives:
            part = require_same_input(archive, first.header.digest, self.shape, first.name)
            self._parts += [(part, archive)] if part else []
        self._parts.sort(key=lambda pair: (pair[0].kind, sum(pair[0].starts or ())))
        self.base = self._parts[0][1]
        """The part with the side stream."""
        if self.base.header.kind != Kind.TREE:
            raise UsageError(
                f"{self.base.name} is only a top-up.\n"
                "Give the archive that it follows too: decompress FIRST --with TOP-UP, or one more "
                "--after."
            )
        self.counts = (0,) * len(self.shape.lengths)
        self.allowance = None
        for part, archive in self._parts:
            if any(start > held for (start, _), held in zip(part.spans, self.counts, strict=True)):
                raise UsageError(
                    f"{archive.name} follows a part that was not given; add it with --with"
                )
            self.counts = tuple(map(max, self.counts, part.stops))
            self.allowance = part.allowance or self.allowance
        self.metered = metered
        self._level = 0
        self._held = b""

    @property
    def complete(self) -> bool:
        return self.counts == self.shape.lengths

    def prefix(self, level: int, count: int) -> Symbols:
        """Asking for more of the same level reads only what is new."""
        if level != self._level:
            self._level, self._held = level, b""
        for part, archive in self._parts:
            start, stop = part.spans[level]
            held = len(self._held) // SYMBOL.itemsize
            if held < min(stop, count):
                above = sum(stop - start for start, stop in part.spans[:level])
                self._held += archive.read_parity(
                    (above + held - start) * SYMBOL.itemsize,
                    (min(stop, count) - held) * SYMBOL.itemsize,
                )
        return np.frombuffer(self._held, SYMBOL, count)
