"""Several frames in one descent, so that they share each scan of the reference."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from gpucomp.arrays import Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.tree import codec, guide
from gpucomp.tree.descent import Descent, Guess
from gpucomp.tree.kernels import LEAF_SIZE, SIZES, TOP_SIZE, level_lengths
from gpucomp.tree.strands import Strands


def decode(
    counts: Sequence[int],
    supplies: Sequence[codec.Supply],
    hints: Sequence[Indices],
    stretches: list[range] | None,
    reference: Strands,
    backend: Backend,
) -> list[Words]:
    """The bases of sequences whose parity is all there, from as little of it as will do.

    They lie end to end, each filled up with A to whole top nodes. A has the syndrome 0, so each
    one's levels are slices of the joint levels, and have their own outer code.
    """
    *starts, _ = accumulate((ceil_div(count, TOP_SIZE) * TOP_SIZE for count in counts), initial=0)
    stops = np.add(starts, counts)
    total = int(stops[-1])
    top = np.concatenate([codec.whole_level(0, supply, backend) for supply in supplies])
    descent = Descent(
        top, total, reference, backend, guide.Guide(guide.joined(hints, starts), stretches)
    )
    for level, length in enumerate(level_lengths(ceil_div(total, LEAF_SIZE))[1:], 1):
        size, guess, symbols = SIZES[level], descent.guess(), np.zeros(length, np.uint32)
        for start, supply in zip(starts, supplies, strict=True):
            first = start // (2 * size)
            own = slice(first, first + supply.counts[level])
            erased = guess.erased[slice(*guess.erased.searchsorted([own.start, own.stop]))]
            repaired = codec.repair(
                Guess(guess.symbols[own], erased - first), level, supply, backend
            )
            symbols[own] = (
                codec.whole_level(level, supply, backend) if repaired is None else repaired
            )
        descent.descend(symbols)
        firsts = descent.open * size
        descent.open = descent.open[firsts < stops[np.searchsorted(starts, firsts, "right") - 1]]
    return [
        descent.syndromes[start // LEAF_SIZE : ceil_div(stop, LEAF_SIZE)]
        for start, stop in zip(starts, stops.tolist(), strict=True)
    ]
