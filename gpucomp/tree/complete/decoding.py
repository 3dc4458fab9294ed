"""From a frame's place in an archive to its literals, reading no more than it takes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpucomp.archive.container import Archive
from gpucomp.archive.crc import crc32
from gpucomp.arrays import Indices, Symbols, Words
from gpucomp.device import Backend
from gpucomp.device.select import choose_backend
from gpucomp.progress import Progress, silent
from gpucomp.sequence import Layout, side_stream
from gpucomp.threads import Work, in_order
from gpucomp.tree.backends.kernels import level_lengths
from gpucomp.tree.fast import joint, lookup
from gpucomp.tree.fast.hints import TELLING_SEEDS, is_colinear, locate, narrowed, wanted_count
from gpucomp.tree.format.frames import COPIES, END, MASK, PARITY, RUNS, Table
from gpucomp.tree.format.parts import SYMBOL
from gpucomp.tree.format.planner import Shape
from gpucomp.tree.format.prefixes import Prefixes
from gpucomp.tree.format.seeds import SEED, Seeds
from gpucomp.tree.rules import decoder
from gpucomp.tree.rules.search import SMALL_REFERENCE
from gpucomp.tree.rules.strands import Strands

_MOST_AT_ONCE = 8
_SCAN_SHARERS = 1 << 29  # bases, of frames that must scan all of the reference
_LAUNCH_SHARERS = 1 << 27  # and of those that need not, on a GPU
_SCAN_WORTH = 512  # a frame with no seed in a reference this many times as long is not searched


class Parts(NamedTuple):
    """What restores a frame, not yet checked."""

    number: int
    mask: bytes
    runs: bytes
    copies: bytes
    words: Words
    """Its literals, or all its bases if there are no copies."""
    layout: Layout | None = None
    """If it has been unpacked already."""


def read_seeds(archive: Archive, table: Table, number: int, most: int | None) -> Seeds:
    count = table.frames[number].seeds
    length = min(count, most or count) * SEED.itemsize
    return np.frombuffer(archive.read_parity(table.offsets[number], length), SEED)


class _Opened:
    """A frame whose layout has been read, and the `Supply` of its parity."""

    metered = True

    def __init__(
        self, archive: Archive, table: Table, number: int, first: int, whole: bool
    ) -> None:
        """Reads from part `first` to the end, or else to the end of level 0."""
        self._archive, self._number = archive, number
        self.frame = table.frames[number]
        self.counts = level_lengths(self.frame.symbols)
        edges = self.frame.edges
        self._parity_offset = table.offsets[number] + edges[PARITY]
        stop = edges[END] if whole else edges[PARITY] + self.counts[0] * SYMBOL.itemsize
        self.data = archive.read_parity(table.offsets[number] + edges[first], stop - edges[first])
        edges = [max(edge - edges[first], 0) for edge in edges]
        self._parts = [self.data[edges[part] : edges[part + 1]] for part in (MASK, RUNS, COPIES)]
        self._start = 0
        self._held = memoryview(self.data)[edges[PARITY] :]

    def prefix(self, level: int, count: int) -> Symbols:
        """Asking for more of the same level reads only what is new."""
        start = sum(self.counts[:level]) * SYMBOL.itemsize
        held = self._held[start - self._start :] if start >= self._start else memoryview(b"")
        if (missing := count * SYMBOL.itemsize - len(held)) > 0:
            more = self._archive.read_parity(self._parity_offset + start + len(held), missing)
            held = memoryview(bytes(held) + more)
        self._start, self._held = start, held
        return np.frombuffer(held, SYMBOL, count)

    def parts(self, words: Words | None, backend: Backend) -> Parts:
        """With no `words`, all the parity gives them."""
        if words is None:
            found = decoder.decode(Shape(self.frame.coded, 0), self, None, backend)
            assert isinstance(found, np.ndarray)
            words = found
        mask, runs, copies = self._parts
        return Parts(self._number, mask, runs, copies, words)


class Decoder:
    """Decodes frames in order, several at a time."""

    def __init__(
        self,
        archive: Archive,
        table: Table,
        reference: Strands | lookup.Search | None,
        backend: Backend,
    ) -> None:
        self._archive, self._table, self._backend = archive, table, backend
        self._is_one_tree = [bool(frame.coded) for frame in table.frames] == [True]
        self._search = lookup.search_in(reference, backend) if self._is_one_tree else None
        self._reference = reference if isinstance(reference, Strands) else None
        self._only: tuple[int, _Opened, joint.Member] | None = None
        self.crc: int | None = None
        """If it is set, it is carried on over the frames that are read whole."""

    def only_member(self, first: int) -> joint.Member | None:
        """An archive of one frame may descend together with others, before `decoded` is called."""
        if self._reference is None or not self._is_one_tree:
            return None
        # Against one genome there is little to look up, and sharing the scans saves more.
        if self._search and len(self._reference.counts) > 1:
            return None
        if self._only is None or self._only[0] > first:
            opened = _Opened(self._archive, self._table, 0, first, whole=False)
            self._only = first, opened, joint.Member(opened.frame.coded, opened, self._reference)
        return self._only[2]

    def decoded(
        self, wanted: Sequence[tuple[int, int]], resumed: Callable[[int], Parts | None]
    ) -> Iterator[Parts]:
        """`wanted` has each frame's number, and the first of its parts to read."""
        backend = self._backend
        if wanted and self._search and not self._only:
            held = Prefixes(self._archive, self._table, wanted[0][1])
            how = held.counts, held.cuts, held.at_least, self._search, backend
            words = lookup.descend(held.frame.coded, *how)
            yield Parts(0, held.mask, held.runs, held.copies, words, held.layout)
            return
        if wanted and (member := self.only_member(wanted[0][1])) and self._only:
            joint.descend([member], backend)
            yield self._only[1].parts(member.words, backend)
            return
        # Whole frames keep threads busier than the steps of one do. A second hides the latency.
        at_once = min(max(backend.threads, 2), _MOST_AT_ONCE, len(wanted))
        if at_once < 2 or self._archive.source.is_stream:  # a pipe may make us wait for the next
            groups: Iterator[list[Parts]] = (
                job(silent) for job in self._jobs(wanted, resumed, backend)
            )
        else:
            if backend.name == "cpu":
                backend = choose_backend("cpu", threads=max(backend.threads // at_once, 1))
            groups = in_order(self._jobs(wanted, resumed, backend), at_once)
        for group in groups:
            yield from group

    def _jobs(
        self,
        wanted: Sequence[tuple[int, int]],
        resumed: Callable[[int], Parts | None],
        backend: Backend,
    ) -> Iterator[Work[list[Parts]]]:
        table, reference = self._table, self._reference
        group: list[tuple[int, int, Indices]] = []
        are_colinear = False

        def flush() -> Iterator[Work[list[Parts]]]:
            if group:
                yield partial(self._descend, group.copy(), are_colinear, backend)
                group.clear()

        for number, first in wanted:
            frame = table.frames[number]
            if kept := resumed(number):
                yield from flush()
                yield partial(_given, kept)
                continue
            hints, colinear = self._hints(number) if reference and frame.coded else (None, False)
            if hints is None:
                yield from flush()
                opened = _Opened(self._archive, table, number, first, whole=True)
                if self.crc is not None:
                    self.crc = crc32(opened.data, self.crc)
                yield partial(_inverted, opened, backend)
                continue
            yield from flush() if colinear != are_colinear else ()
            group.append((number, first, hints))
            are_colinear = colinear
            most = _LAUNCH_SHARERS if backend.device else 0
            if not colinear and reference and reference.length > SMALL_REFERENCE:
                most = _SCAN_SHARERS
            if sum(table.frames[each].coded for each, _, _ in group) >= most:
                yield from flush()
        yield from flush()

    def _hints(self, number: int) -> tuple[Indices | None, bool]:
        """None if the reference is no help. Also whether they place the frame."""
        reference, frame = self._reference, self._table.frames[number]
        if reference is None or reference.length <= SMALL_REFERENCE:
            return np.empty((2, 0), np.int64), False
        seeds = read_seeds(self._archive, self._table, number, wanted_count(frame.coded))
        hints = locate([seeds], reference, self._backend)
        if not hints.size and (
            len(seeds) >= TELLING_SEEDS or frame.coded * _SCAN_WORTH < reference.length
        ):
            return None, False
        records = side_stream.decode(self._table.lines[number], frame.size).records
        return hints, is_colinear(hints, len(seeds), records)

    def _descend(
        self,
        group: Sequence[tuple[int, int, Indices]],
        are_colinear: bool,
        backend: Backend,
        progress: Progress,
    ) -> list[Parts]:
        reference = self._reference
        assert reference is not None
        frames = [
            _Opened(self._archive, self._table, n, first, whole=False) for n, first, _ in group
        ]
        hints, counts = [each for _, _, each in group], [opened.frame.coded for opened in frames]
        if are_colinear:
            reference, hints = narrowed(reference, hints, counts)
        elif len(group) > 1:  # it may well run alone
            backend = self._backend
        members = [
            joint.Member(count, opened, reference, each, are_colinear)
            for count, opened, each in zip(counts, frames, hints, strict=True)
        ]
        joint.descend(members, backend, progress)
        return [
            opened.parts(member.words, backend)
            for opened, member in zip(frames, members, strict=True)
        ]


def _given(parts: Parts, progress: Progress) -> list[Parts]:
    return [parts]


def _inverted(opened: _Opened, backend: Backend, progress: Progress) -> list[Parts]:
    return [opened.parts(None, backend)]
