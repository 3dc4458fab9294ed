"""Records that resemble earlier ones. For those the encoder has a reference, so it sends copies.

The bases that no copy gives, the *literals*, go through the tree as any others do.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Indices, Words
from gpucomp.device import Backend
from gpucomp.sequence import Bases, side_stream
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.layout import headers_of
from gpucomp.sequence.side_stream import Streams, decode_numbers, encode_numbers
from gpucomp.tree.backends.kernels import LEAF_SIZE, tree_kernels
from gpucomp.tree.format import seeds
from gpucomp.tree.format.frames import WINDOW, Frame
from gpucomp.wire import Cursor

_SEEDS_PER_GROUP = 32  # short records are judged together, by about this many seeds
_FEWEST_AGAIN = 64  # a frame is left alone unless one seed in this many occurred earlier
_ROW_MASK = (1 << 32) - 1
_BAND, _LONGEST_GAP = 1 << 12, 1 << 17
_COPY_BASES, _JUMP_BASES = 4, 8  # a copy costs as much as so many bases, and a new diagonal more
_LEAST_SHARE = 16  # copies must save one part in this many of a frame, since none can be pulled
_UNFELT = 256  # a list this many times smaller than what it saves costs a pull next to nothing
_SPARSEST = 16  # no composition makes seeds this many times rarer: only a short period does


class Deduplicated(NamedTuple):
    literals: Words
    coded: int
    copies: bytes = b""
    sources: int = 0


class _Earlier(NamedTuple):
    words: Words
    sample: Indices
    limit: int


class Repeats:
    """Takes the frames of one file in order."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._window: deque[_Earlier] = deque(maxlen=WINDOW)

    def remove(self, bases: Bases, streams: Streams, sample: Indices) -> Deduplicated:
        limit = seeds.sample_limit(bases.count)
        ranges = self._suspects(bases, streams, sample, limit)
        found = self._copies(bases, ranges) if len(ranges) else None
        self._window.append(_Earlier(bases.words, sample, limit))
        return found or Deduplicated(bases.words, bases.count)

    def _suspects(self, bases: Bases, streams: Streams, sample: Indices, limit: int) -> Indices:
        """The records, or groups of short ones, whose seeds say that they repeat something."""
        limit = min([limit, *(earlier.limit for earlier in self._window)])
        spacing = seeds.sample_spacing(limit)
        positions = sample[:, 1].compress(sample[:, 0] < limit) >> 1
        again, before = self._repeated(sample, limit)
        if _SPARSEST * spacing * (len(positions) - 1) > bases.count and len(
            again
        ) * _FEWEST_AGAIN < len(positions):
            return np.empty((0, 2), np.int64)

        starts = bases.before(headers_of(streams)[1])
        leaders = np.unique(starts // (spacing * _SEEDS_PER_GROUP), return_index=True)[1]
        edges = np.unique([0, *starts[leaders], bases.count])
        sizes, counts = np.diff(edges), np.diff(positions.searchsorted(edges))
        groups = edges.searchsorted(again // 2, "right") - 1
        new = counts - np.bincount(groups, minlength=len(sizes))
        is_suspect = 2 * new <= np.maximum(counts, sizes // (spacing * _SPARSEST))
        # A distant relative shares few seeds. Unlike scattered repeats, they keep their order.
        is_other = before // 2 < edges[groups]
        aligned = _aligned_bases(again[is_other], before[is_other])
        is_suspect |= 2 * np.bincount(groups[is_other], aligned, len(sizes)) >= sizes
        # Copies of one short record have so few seeds that some groups pass by chance.
        is_suspect |= 4 * sizes[is_suspect].sum() > 3 * bases.count
        ranges: Indices = np.stack([edges[:-1], edges[1:]], axis=1)[is_suspect]
        return ranges

    def _repeated(self, sample: Indices, limit: int) -> tuple[Indices, Indices]:
        """The places of the seeds whose key occurred earlier, and of its latest such occurrence."""
        keys, places, start = [sample[:, 0]], [sample[:, 1]], 0
        for earlier in reversed(self._window):
            start -= len(earlier.words) * LEAF_SIZE
            keys.insert(0, earlier.sample[:, 0])
            places.insert(0, earlier.sample[:, 1] + 2 * start)
        tagged, place_of = np.concatenate(keys), np.concatenate(places)
        first_own = len(tagged) - len(sample)
        tagged <<= 32
        tagged |= np.arange(len(tagged))
        tagged.sort()
        tagged = tagged[: tagged.searchsorted(limit << 32)]
        pairs = np.flatnonzero((tagged[1:] ^ tagged[:-1]) < 1 << 32)
        again, before = tagged[pairs + 1] & _ROW_MASK, tagged[pairs] & _ROW_MASK
        is_own = again >= first_own
        return place_of[again[is_own]], place_of[before[is_own]]

    def _copies(self, bases: Bases, ranges: Indices) -> Deduplicated | None:
        frames = [*(earlier.words for earlier in self._window), bases.words]
        firsts = np.cumsum([0, *map(len, frames[:-1])]) * LEAF_SIZE
        copies = tree_kernels(self._backend).find_copies(
            np.concatenate(frames), ranges + firsts[-1]
        )

        copies = _worth_keeping(copies - [firsts[-1], 0, firsts[-1], 0], ranges, bases.count)
        if not len(copies):
            return None
        targets, lengths, sources, reverse = copies.T

        lowest = firsts[-1] + sources - (lengths - 1) * reverse
        sources_mask = sum(
            1 << back
            for back, (start, stop) in enumerate(zip(firsts[-2::-1], firsts[:0:-1], strict=True))
            if ((lowest < stop) & (lowest + lengths > start)).any()
        )
        skips = targets - np.append(0, targets + lengths)[:-1]
        steps = _steps(copies)
        columns = skips, lengths, (steps << 1 ^ steps >> 63) << 1 | reverse
        packed = [
            side_stream.encode_part(encode_numbers(each), side_stream.thorough_level(len(each)))
            for each in columns
        ]

        count = bases.count - int(lengths.sum())
        in_frame, in_literals, sizes = _literal_runs(skips, lengths, bases.count)
        copy_bases = text_kernels(self._backend).copy_bases
        literals = copy_bases(bases.words, in_frame, in_literals, sizes, count)
        return Deduplicated(literals, count, b"".join(packed), sources_mask)


def _worth_keeping(copies: Indices, ranges: Indices, count: int) -> Indices:
    """Every pull reads the list of copies whole, so they must earn their place in it."""
    starts, sizes = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
    range_of = starts.searchsorted(copies[:, 0], "right") - 1

    def by_range(values: Indices) -> Indices:
        return np.bincount(range_of, values, len(ranges)).astype(np.int64)

    prices = _COPY_BASES + _JUMP_BASES * (_steps(copies) != 0)
    costs, savings = by_range(prices), by_range(copies[:, 1] - prices)
    from_others = by_range((copies[:, 1] - prices) * (copies[:, 2] < starts[range_of]))
    is_worth = (3 * savings >= sizes) & (2 * from_others >= savings)
    # A receiver's relative has a record's own repeats too, and gives them for almost nothing. So
    # they are copied only if little else is left, or if a pull would hardly feel their list.
    is_cheap = (costs * _UNFELT <= savings) | (4 * costs <= costs[is_worth].sum())
    is_worth |= (4 * savings >= 3 * sizes) | (is_cheap & (3 * savings >= sizes))
    is_worth &= savings[is_worth].sum() * _LEAST_SHARE >= count
    kept: Indices = copies[is_worth[range_of]]
    return kept


def _aligned_bases(places: Indices, sources: Indices) -> Indices:
    """For each seed, the bases back to the last one that repeats on nearly the same diagonal."""
    positions, reverse = places // 2, (places ^ sources) & 1
    bands = (sources // 2 + np.where(reverse, positions, -positions)) // _BAND * 2 + reverse
    order = np.lexsort((positions, bands))
    gaps = np.diff(positions[order])
    aligned = np.zeros(len(places), np.int64)
    aligned[order[1:]] = gaps * ((np.diff(bands[order]) == 0) & (gaps < _LONGEST_GAP))
    return aligned


def expand(
    frame: Frame, literals: Words, packed: bytes, earlier: Sequence[Words], backend: Backend
) -> Words:
    """A frame's bases. `earlier` are the frames before it, as far back as it copies from."""
    cursor = Cursor(packed, "list of copies")
    try:
        skips, lengths, steps = (
            decode_numbers(side_stream.decode_part(cursor, 6 * frame.copied)) for _ in range(3)
        )
    except ValueError as error:
        raise cursor.damaged(str(error)) from None
    cursor.finish()
    if (
        not len(skips) == len(lengths) == len(steps)
        or lengths.sum(dtype=np.float64) != frame.copied
        or skips.sum(dtype=np.float64) > frame.coded
    ):
        raise cursor.damaged("disagrees with its frame")

    in_frame, in_literals, sizes = _literal_runs(skips, lengths, frame.bases)
    words = text_kernels(backend).copy_bases(literals, in_literals, in_frame, sizes, frame.bases)
    joint = np.concatenate([*earlier, words])
    first = (len(joint) - len(words)) * LEAF_SIZE
    targets, reverse = (in_frame + sizes)[:-1], steps & 1
    sources = np.cumsum(steps >> 2 ^ -(steps >> 1 & 1)) - np.where(reverse, targets, -targets)
    if ((sources >= targets) | (sources + first < (lengths - 1) * reverse) | (lengths < 1)).any():
        raise cursor.damaged("has an impossible copy")
    copies = np.stack([targets + first, lengths, sources + first, reverse], axis=1)
    tree_kernels(backend).make_copies(joint, copies)
    return joint[len(joint) - len(words) :].copy()


def _steps(copies: Indices) -> Indices:
    """Along a diagonal, source - target stays the same; in reverse, source + target does."""
    targets, _, sources, reverse = copies.T
    steps: Indices = np.diff(sources + np.where(reverse, targets, -targets), prepend=0)
    return steps


def _literal_runs(skips: Indices, lengths: Indices, count: int) -> tuple[Indices, Indices, Indices]:
    """Each run of literals: where it is in the frame and among the literals, and its length."""
    in_frame = np.append(0, np.cumsum(skips + lengths))
    return in_frame, np.append(0, np.cumsum(skips)), np.append(skips, count - in_frame[-1])
