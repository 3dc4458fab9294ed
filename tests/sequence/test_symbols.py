"""Ranges of positions, against slices of the text's own symbols."""

import random

import numpy as np
import pytest

from gpucomp.sequence import Layout, parse
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.symbols import Speller


@pytest.mark.parametrize("alphabet", ["ACGT", "ACGTN", "acgtACGTUuNnRy-*", "N", "u", "MKVLUTtx"])
def test_any_ranges_are_slices_of_the_symbols(alphabet, backend):
    rng = random.Random(alphabet)
    sequence = "".join(rng.choice(alphabet) * rng.choice([1, 1, 1, 9]) for _ in range(200))
    text = f">a\n{sequence[:70]}\r\n>b c\n{sequence[70:]}\n".encode()
    bases, side = parse([text], backend)
    layout = Layout(side, len(text), bases.count)
    plain = sequence.encode()
    ranges = [(0, 0), (0, len(plain)), (len(plain), len(plain))]
    ranges += [sorted(rng.choices(range(len(plain) + 1), k=2)) for _ in range(200)]
    ranges += [(at, at + size) for at in range(len(plain)) for size in (0, 1)]
    starts, stops = np.array(ranges).T
    expected = b"".join(plain[start:stop] for start, stop in ranges)
    speller = Speller(layout.side.streams)
    assert speller.spell(bases.words, starts, stops, text_kernels(backend)) == expected
