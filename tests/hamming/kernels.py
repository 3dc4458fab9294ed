"""One pass through every inner kernel, checked against plain matrix arithmetic."""

import numpy as np

from gpucomp.codes import bch
from gpucomp.codes.binary import bits_of
from gpucomp.hamming.kernels import hamming_kernels

# (block, known, radius): both decoders, shortened codes, and the longest locator that there is.
CASES = [
    (2, 1, 0),
    (7, 4, 1),
    (16, 9, 2),
    (30, 7, 1),
    (32, 27, 7),
    (32, 16, 3),
    (33, 19, 2),
    (100, 40, 5),
    (256, 65, 8),
    (1000, 301, 20),
    (1024, 1023, 511),
]


def packed(rows):
    octets = np.packbits(rows, bitorder="little")
    return np.concatenate([octets, np.zeros(-len(octets) % 4, np.uint8)]).view(np.uint32)


def check_kernels(backend, block, known, radius, count, listed):
    """Of `count` random sub-blocks, `listed` get errors of up to one bit past the radius."""
    rng, transform = np.random.default_rng(block), bch.transform(block)
    columns = bits_of(transform.columns, block).astype(np.float32)
    given = rng.integers(0, 2, (count, block), np.uint8)
    indices = np.sort(rng.choice(count, listed, replace=False))
    weights = rng.integers(0, radius + 2, listed)
    weights[:2] = radius, radius + 1
    truth = given.copy()
    truth[indices] ^= rng.permuted(np.arange(block) < weights[:, None], axis=1)

    def symbols(rows, start, bits):
        syndromes = (rows @ columns[:, start : start + bits] % 2).astype(np.int64)
        return (syndromes @ (1 << np.arange(bits))).astype(np.uint32)

    blocks = hamming_kernels(backend).split(packed(given), count, transform)

    def learn(first, last):
        for start in range(first, last, 29):
            bits = min(29, last - start)
            changes = blocks.symbols(start, bits) ^ symbols(truth, start, bits)
            wrong = np.flatnonzero(changes)
            blocks.amend(start, bits, wrong, changes[wrong])
            yield from wrong.tolist()

    assert set(learn(0, known)) <= set(indices.tolist())
    solved = blocks.guess(bch.problem(block, known, radius), indices)
    assert solved.tolist() == (weights <= radius).tolist()
    assert set(learn(known, block)) <= set(indices[~solved].tolist())
    assert blocks.words().tobytes() == packed(truth).tobytes()
