"""Seeds as archives store them, and where a reference has them. See docs/internals/format.md.

A stored seed is 64 bits, so that sorting puts the lowest keys first and any prefix is a sample:

    | key: 30 | context: 8 | position: 25 | strand: 1 |
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Indices, Words
from gpucomp.device import Backend
from gpucomp.tree.backends.kernels import KEY_BITS, tree_kernels

Seeds: TypeAlias = NDArray[np.uint64]

SEED = np.dtype("<u8")
CONTEXT_BITS = 8
BLOCK_BASES = 1 << 25
"""A position counts from the start of its frame, or of its block of this many bases."""
SPACING = 1 << 14
"""Bases for each seed. Bacteria paid more for denser seeds than those saved."""
FEWEST = 14
"""What it takes to tell one virus from its near relatives."""

_PLACE_BITS = 26
_MOTIF_SPACING = 128
_SAMPLE_BITS = 15  # a sample has about 2^15 seeds, but no fewer than one in 2,048 bases


def sample_limit(count: int) -> int:
    """Keys below this are plenty to choose the stored seeds from, whatever the composition."""
    return 1 << KEY_BITS - min(max(count.bit_length() - _SAMPLE_BITS - 3, 0), 4)


def sample_spacing(limit: int) -> int:
    return (_MOTIF_SPACING << KEY_BITS) // limit


def sample_of(words: Words, count: int, backend: Backend) -> Indices:
    return tree_kernels(backend).sample(words, count, sample_limit(count))


def usual_count(count: int) -> int:
    return max(count // SPACING, FEWEST)


def choose(words: Words, count: int, sample: Indices, most: int, backend: Backend) -> list[Seeds]:
    """The first seed with each of the `most` lowest keys: those of each block, in order of key."""
    # With its row below each key, a plain sort does the work of a stable one, and much faster.
    tagged = np.sort(sample[:, 0] << 32 | np.arange(len(sample)))
    is_first = np.ones(len(tagged), np.bool_)
    is_first[1:] = (tagged[1:] ^ tagged[:-1]) >= 1 << 32
    keys, rows = np.divmod(tagged[is_first][:most], 1 << 32)
    places = sample[rows, 1]
    contexts = tree_kernels(backend).contexts(words, count, places)
    blocks, within = np.divmod(places, 2 * BLOCK_BASES)
    seeds = ((keys << CONTEXT_BITS | contexts) << _PLACE_BITS | within).view(SEED)
    return [seeds[blocks == block] for block in range(block_count(count))]


def block_count(count: int) -> int:
    return max(count - 1, 0) // BLOCK_BASES + 1


def as_sketch(seeds: Seeds) -> Indices:
    """What says which genomes are alike: 256·key + context."""
    return (seeds >> _PLACE_BITS).astype(np.int64)


def keys_of(seeds: Seeds) -> Indices:
    return as_sketch(seeds) >> CONTEXT_BITS


def places_of(seeds: Seeds) -> Indices:
    return (seeds % (1 << _PLACE_BITS)).astype(np.int64)
