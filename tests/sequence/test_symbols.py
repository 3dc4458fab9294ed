"""Ranges of positions, against slices of the text's own symbols."""

import random

import numpy as np
import pytest

from gpucomp.sequence import Layout, opening, parse


@pytest.mark.parametrize("alphabet", ["ACGT", "ACGTN", "acgtACGTUuNnRy-*", "N", "u", "MKVLUTtx"])
def test_any_ranges_are_slices_of_the_symbols(alphabet, backend):
    rng = random.Random(alphabet)
    sequence = "".join(rng.choice(alphabet) * rng.choice([1, 1, 1, 9]) for _ in range(200))
    text = f">a\n{sequence[:70]}\r\n>b c\n{sequence[70:]}\n".encode()
    bases, side = parse([text], backend)
    layout = Layout(side, len(text), bases.count)
    plain = opening.symbols_of(b"".join(layout.restore(bases.words, backend)))
    ranges = [(0, 0), (0, len(plain)), (len(plain), len(plain))]
    ranges += [sorted(rng.choices(range(len(plain) + 1), k=2)) for _ in range(200)]
    ranges += [(at, at + size) for at in range(len(plain)) for size in (0, 1)]
    starts, stops = np.array(ranges).T
    expected = b"".join(plain[start:stop] for start, stop in ranges)
    assert layout.symbols(bases.words, starts, stops, backend) == expected
    with pytest.raises(ValueError, match="not within"):
        layout.symbols(bases.words, starts, stops + 1, backend)
