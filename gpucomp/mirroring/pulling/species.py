"""Telling species apart by their sketches, and sharing them out."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from gpucomp.files.inputs import Input
from gpucomp.library.index.entries import unpack_sketch
from gpucomp.mirroring.job import Context, Held, MirrorJob
from gpucomp.mirroring.pulling.starters import Starter
from gpucomp.tree.format.seeds import CONTEXT_BITS

# Of a genome's seeds. Two genomes share this many 32-mers when they are about 6% apart, and
# further than that one is no use as a reference for the other.
_SHARED = 1 / 8


@dataclass
class Species:
    given: list[tuple[Input, bytes]] = field(default_factory=list)
    """The user's references, with their sketches."""
    held: list[Held] = field(default_factory=list)
    jobs: list[MirrorJob] = field(default_factory=list)
    """In the order of the publisher's rehearsal, which is that of their starters."""

    @property
    def size(self) -> int:
        return sum(job.entry.size for job in self.jobs)


def by_species(
    jobs: Sequence[MirrorJob], context: Context, largest: float = float("inf")
) -> tuple[list[MirrorJob], list[Species]]:
    """The jobs that belong to none, and the species that have a job and a relative for it.

    Only archives of up to `largest` original bytes are a species' jobs. Its other genomes count as
    held, so the caller must fetch those first.
    """
    genomes = [job for job in jobs if job.entry.sketch]
    joining = {j.number for j in genomes if j.entry.is_archive and j.entry.size <= largest}
    if not joining:
        return list(jobs), []
    given = [*zip(*context.references.sketched(), strict=True)] if context.references.given else []
    held = [each for each in context.held if each.sketch and os.path.isfile(each.path)]
    held += [
        Held(context.path_of(job), job.entry.digest, job.entry.sketch)
        for job in genomes
        if job.number not in joining
    ]
    genomes = sorted((job for job in genomes if job.number in joining), key=_place_in_rehearsal)
    sketches = [sketch for _, sketch in given] + [each.sketch for each in held]
    numbers = iter(species_of(sketches + [job.entry.sketch for job in genomes]))

    found: defaultdict[int, Species] = defaultdict(Species)
    for reference in given:
        found[next(numbers)].given.append(reference)
    for each in held:
        found[next(numbers)].held.append(each)
    for job in genomes:
        found[next(numbers)].jobs.append(job)
    shared = [s for s in found.values() if s.jobs and (s.given or s.held or len(s.jobs) > 1)]
    taken = {job.number for species in shared for job in species.jobs}
    return [job for job in jobs if job.number not in taken], shared


def _place_in_rehearsal(job: MirrorJob) -> float:
    return starter.number if (starter := Starter.of(job.entry)) else float("inf")


def first_within(jobs: Sequence[MirrorJob], size: int) -> Sequence[MirrorJob]:
    """As many as have `size` original bytes in all, and at least one."""
    totals = accumulate(job.entry.size for job in jobs)
    return jobs[: max(sum(total <= size for total in totals), 1)]


def species_of(sketches: Sequence[bytes]) -> list[int]:
    """A number for each genome: that of the earlier ones with which it shares most seeds."""
    owners: dict[int, int] = {}
    numbers: list[int] = []
    for sketch in sketches:
        keys = (unpack_sketch(sketch) >> CONTEXT_BITS).tolist()
        votes = Counter(owners[key] for key in keys if key in owners).most_common(1)
        numbers.append(
            votes[0][0] if votes and votes[0][1] >= _SHARED * len(keys) else len(numbers)
        )
        for key in keys:
            owners.setdefault(key, numbers[-1])
    return numbers


def share_out(weights: Sequence[int], takers: int) -> list[list[int]]:
    """The indices that each taker gets. The heaviest goes first, to whoever has least."""
    shares: list[list[int]] = [[] for _ in range(takers)]
    loads = [0] * takers
    for index in sorted(range(len(weights)), key=lambda index: -weights[index]):
        taker = loads.index(min(loads))
        shares[taker].append(index)
        loads[taker] += weights[index]
    return shares
