"""Anchors, rounds and scans (docs/internals/tree.md, The search)."""

import bisect
import collections
import itertools
from typing import NamedTuple

import numpy as np

from tests.second_decoder.steps import ADJACENT, FAR, NEAR, NONE, Match, Node
from tests.second_decoder.syndromes import rolled

PAD = 32768
SEGMENT = 2**26
SMALL_REFERENCE = 2**25
SKIPPED_SHARE = 4096


class Anchor(NamedTuple):
    start: int
    stop: int
    first: int  # the diagonal at the start
    last: int


class Search:
    def __init__(self, count, genomes):
        strands = [np.pad(genome, (0, -len(genome) % 16)) for genome in genomes]
        pieces = [piece for strand in strands for piece in (strand, 3 - strand[::-1])]
        self.string = np.pad(np.concatenate([np.zeros(0, np.int64), *pieces]), PAD)
        self.positions = len(self.string) - 2 * PAD
        self.has_reference = bool(genomes)
        self.bases = np.zeros(count, np.int64)
        end = PAD + sum(map(len, genomes[:1])) - count
        self.anchors = [Anchor(0, 0, PAD, PAD), Anchor(count, count, end, end)]
        self.tally = collections.Counter()  # how often each rule applied

    def level(self, size, targets):
        """Search for the open nodes, given with their syndromes. Returns those left open."""
        self.size, self.open, self.tried = size, dict(targets), {}
        if not self.has_reference:
            return set(self.open)
        self.follow()
        if self.open and self.scans() and self.scan():
            self.follow()
        return set(self.open)

    def extent(self, node):
        return node * self.size, min((node + 1) * self.size, len(self.bases))

    def close(self, node, rule, match):
        start, stop = self.extent(node)
        self.bases[start:stop] = match.bases
        bisect.insort(self.anchors, Anchor(start, stop, match.first - start, match.last - start))
        self.tally[rule] += 1
        del self.open[node]

    def forget(self, position):
        self.anchors = [a for a in self.anchors if not a.start <= position < a.stop]
        self.tally["chance"] += 1

    def side(self, at, gap):
        between = gap // self.size
        if between > 256 or not 96 <= at <= len(self.string) - self.size - 96:
            return at, NONE
        return at, ADJACENT if between == 0 else NEAR if between <= 3 else FAR

    def search(self, node):
        start, stop = self.extent(node)
        after = bisect.bisect_left(self.anchors, (stop,))
        left, right = self.anchors[after - 1 : after + 1]
        sides = (
            self.side(start + left.last, start - left.stop),
            self.side(start + right.first, right.start - stop),
        )
        before, self.tried[node] = self.tried.get(node, (None, None)), sides
        if sides == before:
            return None
        a, b = (
            (at, min(effort, FAR) if (at, effort) == old else effort)
            for (at, effort), old in zip(sides, before, strict=True)
        )
        attempts = Node(self.string, self.open[node], self.size, stop - start).attempts(*a, *b)
        return next(((step, match) for step, match in attempts if match), None)

    def follow(self):
        for _ in range(12):
            matches = {node: found for node in self.open if (found := self.search(node))}
            if not matches:
                return
            for node, (step, match) in matches.items():
                self.close(node, step, match)

    def scans(self):
        count, u = len(self.bases), len(self.open)
        m = -(-count // self.size) - u
        if self.positions <= SMALL_REFERENCE or u > 3 * m:
            return True
        runs = collections.Counter(node - rank for rank, node in enumerate(sorted(self.open)))
        lost = sum(run for run in runs.values() if run >= min(4 + 16 * u // m, 32))
        return self.size > 32 and SKIPPED_SHARE * lost * self.size >= count

    def hits(self, targets):
        """(node, position) pairs, segment by segment."""
        end = PAD + self.positions
        for start in range(PAD, end, SEGMENT):
            stop = min(start + SEGMENT, end)
            windows = rolled(self.string[start : stop + self.size - 1], self.size)
            first = {}
            for offset in np.flatnonzero(np.isin(windows, list(targets.values()))).tolist():
                first.setdefault(int(windows[offset]), start + offset)
            yield from ((node, first[value]) for node, value in targets.items() if value in first)

    def scan(self):
        targets = {n: s for n, s in self.open.items() if (n + 1) * self.size <= len(self.bases)}
        hits = list(self.hits(targets)) if targets else []
        banded = sorted(((at - node * self.size) // 64, node, at) for node, at in hits)
        confirmed = set()
        for one, other in itertools.pairwise(banded):
            if one[0] == other[0] and 1 <= other[1] - one[1] <= 256:
                confirmed |= {one[1:], other[1:]}
        lone = [hit for hit in hits if hit not in confirmed]
        if len(lone) * 2**32 < 4 * len(set(targets.values())) * self.positions:
            lone = []
        for rule, group in (("confirmed", sorted(confirmed)), ("lone", lone)):
            for node, at in group:
                if node in self.open:
                    self.close(node, rule, Match(self.string[at : at + self.size], at, at))
        return bool(confirmed or lone)
