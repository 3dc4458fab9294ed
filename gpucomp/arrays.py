"""Array types shared by every layer.

`Words` hold a bit string, least significant bit first: bit i is bit i % 32 of word i // 32, and the
bits past the end are zero. Base i of a DNA sequence is bits 2i and 2i + 1, with A, C, G, T = 0 to
3, so that the complement of a base is the base xor 3.
"""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Words: TypeAlias = NDArray[np.uint32]
Symbols: TypeAlias = NDArray[np.uint32]
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]

BASES_PER_WORD = 16


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def as_words(chunks: Iterable[bytes]) -> Words:
    """Any bytes as a bit string."""
    content = bytearray()
    for chunk in chunks:
        content += chunk
    content += bytes(-len(content) % 4)
    return np.frombuffer(content, np.uint32)
