"""From a frame's place in an archive to its literals, reading no more than it takes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from gpucomp.archive.container import Archive
from gpucomp.archive.crc import crc32
from gpucomp.arrays import Indices
from gpucomp.device import Backend
from gpucomp.device.select import choose_backend
from gpucomp.progress import Progress, silent
from gpucomp.sequence import side_stream
from gpucomp.threads import Work, in_order
from gpucomp.tree.complete.frame import DecodedFrame, OpenFrame, everything, only_needs
from gpucomp.tree.fast import joint, lookup
from gpucomp.tree.fast.hints import TELLING_SEEDS, is_colinear, locate, narrowed, wanted_count
from gpucomp.tree.format.frames import Table
from gpucomp.tree.format.seeds import SEED, Seeds
from gpucomp.tree.rules.search import SMALL_REFERENCE
from gpucomp.tree.rules.strands import Strands

_MOST_AT_ONCE = 8
_SCAN_SHARERS = 1 << 29  # bases, of frames that must scan all of the reference
_LAUNCH_SHARERS = 1 << 27  # and of those that need not, on a GPU
_SCAN_WORTH = 512  # a frame with no seed in a reference this many times as long is not searched


def read_seeds(archive: Archive, table: Table, number: int, most: int | None) -> Seeds:
    count = table.frames[number].seeds
    length = min(count, most or count) * SEED.itemsize
    return np.frombuffer(archive.read_parity(table.offsets[number], length), SEED)


class Decoder:
    """Decodes frames in order, several at a time."""

    def __init__(
        self, archive: Archive, table: Table, reference: Strands | None, backend: Backend
    ) -> None:
        self._archive, self._table = archive, table
        self._reference, self._backend = reference, backend
        self.crc: int | None = None
        """If it is set, it is carried on over the frames that are read whole."""

    def decoded(
        self, wanted: Sequence[tuple[int, int]], resumed: Callable[[int], DecodedFrame | None]
    ) -> Iterator[DecodedFrame]:
        """`wanted` has each frame's number, and the first of its parts to read."""
        backend, reference = self._backend, self._reference
        if wanted and reference and self._table.is_one_tree:
            frame = OpenFrame(self._archive, self._table, *wanted[0], only_needs)
            if lookup.can_search(reference, backend):
                frame.look_up(lookup.search_in(reference), backend)
            else:
                joint.descend([member := joint.Member(frame.row.coded, frame, reference)], backend)
                frame.words = member.words
            yield frame.decoded(backend)
            return
        # Whole frames keep threads busier than the steps of one do. A second hides the latency.
        at_once = min(max(backend.threads, 2), _MOST_AT_ONCE, len(wanted))
        if at_once < 2 or self._archive.source.is_stream:  # a pipe may make us wait for the next
            groups: Iterator[list[DecodedFrame]] = (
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
        resumed: Callable[[int], DecodedFrame | None],
        backend: Backend,
    ) -> Iterator[Work[list[DecodedFrame]]]:
        table, reference = self._table, self._reference
        group: list[tuple[int, int, Indices]] = []
        are_colinear = False

        def flush() -> Iterator[Work[list[DecodedFrame]]]:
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
                opened = OpenFrame(self._archive, table, number, first, everything)
                if self.crc is not None:
                    for part in opened.held:
                        self.crc = crc32(part, self.crc)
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
    ) -> list[DecodedFrame]:
        reference = self._reference
        assert reference is not None
        frames = [
            OpenFrame(self._archive, self._table, n, first, only_needs) for n, first, _ in group
        ]
        hints, counts = [each for _, _, each in group], [frame.row.coded for frame in frames]
        if are_colinear:
            reference, hints = narrowed(reference, hints, counts)
        elif len(group) > 1:  # it may well run alone
            backend = self._backend
        members = [
            joint.Member(count, frame, reference, each, are_colinear)
            for count, frame, each in zip(counts, frames, hints, strict=True)
        ]
        joint.descend(members, backend, progress)
        for frame, member in zip(frames, members, strict=True):
            frame.words = member.words
        return [frame.decoded(backend) for frame in frames]


def _given(frame: DecodedFrame, progress: Progress) -> list[DecodedFrame]:
    return [frame]


def _inverted(opened: OpenFrame, backend: Backend, progress: Progress) -> list[DecodedFrame]:
    return [opened.decoded(backend)]
