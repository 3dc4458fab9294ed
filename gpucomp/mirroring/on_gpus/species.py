"""Telling species apart by their sketches, and sharing them out."""

from collections import Counter
from collections.abc import Sequence

from gpucomp.library.index.entries import unpack_sketch

_CONTEXT_BITS = 8
# Of a genome's seeds. Two genomes share this many 32-mers when they are about 6% apart, and
# further than that one is no use as a reference for the other.
_SHARED = 1 / 8


def species_of(sketches: Sequence[bytes]) -> list[int]:
    """A number for each genome: that of the earlier ones with which it shares most seeds."""
    owners: dict[int, int] = {}
    numbers: list[int] = []
    for sketch in sketches:
        keys = (unpack_sketch(sketch) >> _CONTEXT_BITS).tolist()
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
