"""Array types shared by every layer.

`Words` hold a bit string, least significant bit first: bit i is bit i % 32 of word i // 32, and the
bits past the end are zero. Base i of a DNA sequence is bits 2i and 2i + 1, with A, C, G, T = 0 to
3, so that the complement of a base is the base xor 3.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Words: TypeAlias = NDArray[np.uint32]
Symbols: TypeAlias = NDArray[np.uint32]
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Item = TypeVar("Item")

BASES_PER_WORD = 16


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def in_groups(
    items: Iterable[Item], size_of: Callable[[Item], int], enough: int
) -> Iterator[list[Item]]:
    """In order. A group ends with the item that brings its size to `enough`."""
    group, size = [], 0
    for item in items:
        group.append(item)
        if (size := size + size_of(item)) >= enough:
            yield group
            group, size = [], 0
    if group:
        yield group


def as_words(chunks: Iterable[bytes]) -> Words:
    """Any bytes as a bit string."""
    content = bytearray()
    for chunk in chunks:
        content += chunk
    content += bytes(-len(content) % 4)
    return np.frombuffer(content, np.uint32)
