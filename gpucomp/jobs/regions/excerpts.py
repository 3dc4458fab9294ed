"""Regions as FASTA in the order asked for, from pieces that come once, in the file's order."""

import os
import sys
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from gpucomp.archive.scheme import DecodedPiece
from gpucomp.arrays import Indices
from gpucomp.device import Backend
from gpucomp.errors import printable
from gpucomp.files import Location, write_output
from gpucomp.files.naming import packing_for
from gpucomp.files.packing import packed
from gpucomp.jobs.regions.contents import Contents
from gpucomp.jobs.regions.notation import RecordsByName, Region
from gpucomp.progress import Notify
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.side_stream import damaged
from gpucomp.sequence.symbols import Speller

WIDTH = 60
BATCH_LINES = 1 << 15
"""About this many are spelt at a time, and a longer region is cut into parts of as many."""

_MOST_REMARKS = 10
_FEW_LINES = 32  # a Python loop beats numpy on fewer


def extract_into(
    output: Location | None,
    contents: Contents,
    texts: Sequence[bytes],
    uppercase: bool,
    force: bool,
) -> bytes | None:
    """With no `output`, the FASTA is returned."""
    backend = contents.runtime.backend
    regions = list(map(RecordsByName(contents.records(), contents.source.name).find, texts))
    _remark_on(regions, contents.runtime.notify)
    if output == "-" and sys.stdout is not None and sys.stdout.isatty():
        regions = [r._replace(text=os.fsencode(printable(os.fsdecode(r.text)))) for r in regions]
    excerpts = _Excerpts(regions)
    chunks = excerpts.chunks(
        contents.pieces(excerpts.wants, masked=not uppercase), backend, uppercase
    )
    if output is None:
        return b"".join(chunks)
    packing = packing_for(os.fspath(output))
    with write_output(output, force=force) as write:
        for chunk in packed(packing, chunks, backend.threads):
            write(chunk)
    return None


def _remark_on(regions: Sequence[Region], notify: Notify) -> None:
    remarks = [region.remark for region in regions if region.remark]
    for remark in remarks[:_MOST_REMARKS]:
        notify(remark)
    if more := len(remarks[_MOST_REMARKS:]):
        notify(f"regions with such remarks that are not shown: {more:,}")


class _KeptPiece(NamedTuple):
    piece: DecodedPiece
    speller: Speller
    last_use: int
    """The last part of a region that needs it."""


class _Excerpts:
    def __init__(self, regions: Sequence[Region]) -> None:
        self._step = step = WIDTH * BATCH_LINES
        self._headers: list[bytes] = []
        bounds = []
        for text, first, stop, _ in regions:
            for start in range(first, max(stop, first + 1), step):
                self._headers.append(b">%b\n" % text if start == first else b"")
                bounds.append((start, min(start + step, stop)))
        self._starts, self._stops = np.array(bounds, np.int64).reshape(-1, 2).T.copy()
        order = np.flatnonzero(self._starts < self._stops)
        order = order[np.argsort(self._starts[order])]
        self._sorted_starts = self._starts[order]
        self._reach = np.append(0, np.maximum.accumulate(self._stops[order]))

    def wants(self, span: range) -> bool:
        return bool(span and self._reach[self._sorted_starts.searchsorted(span.stop)] > span.start)

    def chunks(
        self, pieces: Iterator[DecodedPiece], backend: Backend, uppercase: bool
    ) -> Iterator[bytes]:
        """`pieces` are those that it `wants`. Each is held, still packed, until its last use."""
        lengths = self._stops - self._starts
        batch_of = (np.cumsum(lengths) - lengths) // self._step
        edges = [*np.flatnonzero(np.diff(batch_of, prepend=-1)).tolist(), len(lengths)]
        held: list[_KeptPiece] = []
        reached = 0

        def up_to(position: int) -> Iterator[_KeptPiece]:
            nonlocal reached
            while reached < position and (piece := next(pieces, None)):
                reached = piece.start + piece.layout.positions
                users, _, _ = _within(piece, self._starts, self._stops)
                yield _KeptPiece(
                    piece, Speller(piece.layout.side.streams), int(users.max(initial=0))
                )

        for first, stop in pairwise(edges):
            starts, stops = self._starts[first:stop], self._stops[first:stop]
            found = [b""] * (stop - first)
            earlier, held = held, []
            new = up_to(stops[starts < stops].max(initial=0))
            for piece, speller, last_use in chain(earlier, new):
                users, begins, ends = _within(piece, starts, stops)
                symbols = speller.spell(piece.words, begins, ends, text_kernels(backend))
                symbols = symbols.upper() if uppercase else symbols
                cuts = pairwise([0, *np.cumsum(ends - begins).tolist()])
                for user, (begin, end) in zip(users.tolist(), cuts, strict=True):
                    found[user] += symbols[begin:end]
                if last_use >= stop:
                    held.append(_KeptPiece(piece, speller, last_use))
            if sum(map(len, found)) != lengths[first:stop].sum():
                raise damaged("disagrees with the sequence that it restores")
            lines = zip(self._headers[first:stop], map(_wrapped, found), strict=True)
            yield b"".join(chain.from_iterable(lines))


def _within(
    piece: DecodedPiece, starts: Indices, stops: Indices
) -> tuple[Indices, Indices, Indices]:
    """Which ranges meet a piece, and where among its own positions."""
    begins = np.maximum(starts - piece.start, 0)
    ends = np.minimum(stops - piece.start, piece.layout.positions)
    users = np.flatnonzero(begins < ends)
    return users, begins[users], ends[users]


def _wrapped(symbols: bytes) -> bytes:
    count = len(symbols) // WIDTH
    if count < _FEW_LINES:
        return b"".join([symbols[at : at + WIDTH] + b"\n" for at in range(0, len(symbols), WIDTH)])
    lines = np.full((count, WIDTH + 1), ord("\n"), np.uint8)
    lines[:, :WIDTH] = np.frombuffer(symbols, np.uint8, count * WIDTH).reshape(count, WIDTH)
    return lines.tobytes() + _wrapped(symbols[count * WIDTH :])
