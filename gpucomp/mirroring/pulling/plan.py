"""The order of a mirror's pulls, and the relatives of each.

A pull does not count on the few that come just before it, so that they can all run at once. Its
nearest relative is the exception: that one is worth waiting for.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from blake3 import blake3

from gpucomp.arrays import Flags
from gpucomp.files.inputs import Input
from gpucomp.library.choice import Catalogue
from gpucomp.library.index.entries import DIGEST_BYTES, SEED_BYTES, Entry, unpack_sketch
from gpucomp.limits import MAX_PACKED_BYTES, MOST_CHOSEN
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.pulling.starters import NAME_BYTES, Starter
from gpucomp.tree.backends.kernels import TOP_SIZE
from gpucomp.tree.fast.lookup import LONGEST
from gpucomp.tree.format.seeds import SPACING

_SHORTEST_FIRST_SCAN, _CONTEXT_BASES = 512, 512
_LAGGING_SEEDS = 1 << 13  # 2^27 bases, of genomes that wait in memory to be learnt
_SCAN_WORTH = 0.05  # the share of nodes that a scan should find


@dataclass(eq=False)
class Reference:
    """A genome that a pull may draw on."""

    source: Input | None
    """None until it has arrived."""
    digest: bytes
    sketch: bytes

    @classmethod
    def given(cls, source: Input, sketch: bytes) -> "Reference":
        """One whose content has no known digest. Its sketch names it well enough for a store."""
        return cls(source, blake3(sketch).digest(DIGEST_BYTES), sketch)

    @property
    def fits_store(self) -> bool:
        """Whether the look-up descent can search it. Its sketch gives its length, nearly."""
        return len(self.sketch) // SEED_BYTES * SPACING < LONGEST

    @property
    def fits_pangenome(self) -> bool:
        """In a shorter genome, scans find all that there is."""
        return self.fits_store and len(self.sketch) // SEED_BYTES * SPACING >= MAX_PACKED_BYTES


@dataclass(eq=False, kw_only=True)
class Pull(Reference):
    job: MirrorJob
    place: int = 0
    relatives: list[Reference] = field(default_factory=list)
    lag: int = 0
    """It does without the pangenome's part of so many pulls before it, itself included."""
    first_scan: int = TOP_SIZE
    novelty: float = 0.0
    """The share of its seeds that no relative has with the same context."""
    starter: Starter | None = None
    is_as_rehearsed: bool = False
    has_failed: bool = False
    decoded: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)

    @property
    def is_learnt(self) -> bool:
        return self.job.entry.is_archive and self.fits_pangenome

    @property
    def sees(self) -> int:
        """The pulls from the first whose part of the pangenome it counts on."""
        return max(self.place + 1 - max(self.lag, 1), 0)

    def end(self) -> None:
        """No other pull need wait for it any more."""
        self.has_failed = self.source is None and not self.decoded.is_set()
        self.decoded.set()
        self.ended.set()


class PullPlan:
    def __init__(
        self,
        jobs: Sequence[MirrorJob],
        held: Sequence[Reference],
        given: Sequence[Reference],
        lag_for: Callable[[int], int],
    ) -> None:
        """`given` are the user's own. `lag_for` takes the number of related genomes so far."""
        self.pulls = [Pull(None, job.entry.digest, job.entry.sketch, job=job) for job in jobs]
        for pull in self.pulls:
            pull.starter = Starter.of(pull.job.entry)
        self.pulls.sort(key=lambda pull: _order(pull.job.entry, pull.starter))
        self.references = [*held, *given]
        self._everything: list[Reference] = [*self.references, *self.pulls]
        self._lag_for, self._given = lag_for, set(given)

        named = {each.digest[:NAME_BYTES]: each for each in held}
        for place, pull in enumerate(self.pulls):
            pull.place = place
            if pull.job.entry.is_archive and pull.sketch:
                self._relate(pull, named)
            named[pull.digest[:NAME_BYTES]] = pull

    def settled(self, pull: Pull, event: Callable[[Pull], threading.Event]) -> list[Reference]:
        """Its relatives once each has come so far, with the next best for any that failed."""
        relatives = pull.relatives
        while True:
            coming = [each for each in relatives if isinstance(each, Pull)]
            if all(event(each).wait() and not each.has_failed for each in coming):
                return relatives
            usable = np.ones(len(self._everything), np.bool_)
            usable[len(self.references) :] = [not each.has_failed for each in self.pulls]
            relatives = self._with_previous(pull, self._choose(pull, usable))

    def related(self, most: int) -> list[Reference]:
        """Up to `most` of the references for each pull, which share its seeds."""
        found: set[int] = set()
        for pull in self.pulls:
            if len(found) < len(self.references):
                sketch = unpack_sketch(pull.sketch)
                found.update(
                    self._catalogue.shortlist(sketch, len(self.references))[:most].tolist()
                )
        return [self.references[number] for number in sorted(found)]

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue([each.sketch for each in self._everything])

    def _relate(self, pull: Pull, named: dict[bytes, Reference]) -> None:
        if pull.job.previous:
            pull.starter = None
        if starter := pull.starter:
            pull.lag, pull.first_scan = starter.lag, starter.first_scan
            pull.relatives = [named[name] for name in starter.relatives if name in named]
            # One that was new to its rehearsal may have kin here, as when a subset is widened.
            is_binding = bool(starter.pack or not self.references)
            pull.is_as_rehearsed = is_binding and len(pull.relatives) == len(starter.relatives)
            if pull.is_as_rehearsed and not self._given:
                return
        pull.lag = self._lag_of(pull)
        chosen = self._choose(pull, None)
        if chosen and chosen[0] in self._given:  # the publisher did not know of one so near
            pull.starter = None
        elif starter and pull.is_as_rehearsed:
            pull.lag = starter.lag
            return
        pull.relatives = self._with_previous(pull, chosen)
        if chosen and not pull.job.previous:
            pull.first_scan, pull.novelty = _likeness(pull.sketch, [each.sketch for each in chosen])

    def _lag_of(self, pull: Pull) -> int:
        sketch = unpack_sketch(pull.sketch)
        kin = self._catalogue.kin(sketch, len(self.references) + pull.place)
        return min(self._lag_for(kin), pull.place + 1, max(_LAGGING_SEEDS // len(sketch), 2))

    def _choose(self, pull: Pull, usable: Flags | None) -> list[Reference]:
        sketch, number = unpack_sketch(pull.sketch), len(self.references) + pull.place
        settled = len(self.references) + pull.sees
        return [
            self._everything[n] for n in self._catalogue.relatives(sketch, number, settled, usable)
        ]

    def _with_previous(self, pull: Pull, chosen: list[Reference]) -> list[Reference]:
        if not (previous := pull.job.previous):
            return chosen
        others = [each for each in chosen if each.source != previous]
        return [Reference(previous, b"", pull.sketch), *others][:MOST_CHOSEN]


def _order(entry: Entry, starter: Starter | None) -> tuple[int, int, bytes, bytes]:
    """Plain files come first, since they need no reference and may be one.

    Then come genomes in the order of their rehearsal. For the rest, the lowest seed brings a
    species together, and the digest parts the near relatives that lie side by side in a folder.
    """
    if not entry.is_archive:
        return 0, 0, b"", b""
    if starter:
        return 1, starter.number, b"", b""
    return 2, 0, entry.sketch[1:SEED_BYTES], entry.digest


def _likeness(sketch: bytes, relatives: Sequence[bytes]) -> tuple[int, float]:
    """The size of the first nodes to scan for, and the novelty."""
    ours, nearest, *others = (
        {each[at : at + SEED_BYTES] for at in range(0, len(each), SEED_BYTES)}
        for each in (sketch, *relatives)
    )
    keys = {seed[1:] for seed in ours} & {seed[1:] for seed in nearest}
    intact, size = len(ours & nearest) / max(len(keys), 1), TOP_SIZE
    while size > _SHORTEST_FIRST_SCAN and intact ** (size / _CONTEXT_BASES) < _SCAN_WORTH:
        size //= 2
    return size, len(ours.difference(nearest, *others)) / len(ours)
