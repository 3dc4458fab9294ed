"""The doctor's checks of the inner codes."""

from functools import partial

import numpy as np

from gpucomp.arrays import Flags, Words, ceil_div
from gpucomp.codes import bch
from gpucomp.device import Backend
from gpucomp.device.trial import Check, Exercise, random_words
from gpucomp.hamming.kernels import hamming_kernels


def _bases(size: int, block: int) -> tuple[Words, int]:
    """Random bases, and the number of sub-blocks that they fill."""
    count = ceil_div(2 * size, block)
    return random_words(count * block // 32, size), count


def _syndromes(size: int) -> Exercise:
    block = 256
    words, count = _bases(size, block)

    def job(backend: Backend) -> list[Words]:
        blocks = hamming_kernels(backend).split(words, count, bch.transform(block))
        return [blocks.symbols(start, 32) for start in range(0, block, 32)]

    return job


def _decoding(block: int, known: int, radius: int, size: int) -> Exercise:
    """Every sub-block has a random syndrome, of which some are within the radius."""
    words, count = _bases(size, block)
    changes = np.random.default_rng(count).integers(1 << known, size=count, dtype=np.uint32)
    everything = np.arange(count)

    def job(backend: Backend) -> list[Flags | Words]:
        blocks = hamming_kernels(backend).split(words, count, bch.transform(block))
        blocks.amend(0, known, everything, changes)
        solved = blocks.guess(bch.problem(block, known, radius), everything)
        return [solved, blocks.words()]

    return job


CHECKS = [
    Check("sub-block syndromes", "bases", small=50_000, large=64_000_000, prepare=_syndromes),
    Check("trellis decoding", "bases", 500, 400_000, prepare=partial(_decoding, 32, 6, 1)),
    Check("BCH decoding", "bases", 10_000, 10_000_000, prepare=partial(_decoding, 256, 25, 3)),
]
