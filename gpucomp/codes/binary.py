"""Vectors over GF(2) in their three forms. Bit i of an integer is entry i of its vector."""

from collections.abc import Sequence

import numpy as np

from gpucomp.arrays import Bytes, Words


def words_of(vectors: Sequence[int], planes: int) -> Words:
    """One row of `planes` words for each vector."""
    octets = b"".join(vector.to_bytes(4 * planes, "little") for vector in vectors)
    return np.frombuffer(octets, np.uint32).reshape(len(vectors), planes)


def bits_of(rows: Words, length: int) -> Bytes:
    """One row of `length` zeros and ones for each row of words."""
    octets = np.ascontiguousarray(rows).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=length, bitorder="little")


def integers_of(matrix: Bytes) -> list[int]:
    """One integer for each row of zeros and ones."""
    rows = np.packbits(matrix, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]
