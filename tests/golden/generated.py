"""References too large to commit. They come from BLAKE3, whose output can never change."""

import numpy as np
from blake3 import blake3


def generated_bases(count):
    """Base i is "ACGT"[byte i of the extended BLAKE3 digest of b"gpucomp", modulo 4]."""
    stream = np.frombuffer(blake3(b"gpucomp").digest(count), np.uint8)
    return np.frombuffer(b"ACGT", np.uint8)[stream & 3]


def generated_reference(count):
    return b">generated\n" + generated_bases(count).tobytes() + b"\n"
