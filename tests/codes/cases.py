"""Seeded inputs, and the fields as galois builds them."""

import hashlib
from functools import cache

import numpy as np

from gpucomp.codes.field import MODULI

NO_ERASURES = np.zeros(0, np.int64)


def symbols(count, bits, seed=0):
    """From SHAKE, which unlike numpy's generators will never change."""
    stream = hashlib.shake_128(f"{count} {bits} {seed}".encode()).digest(4 * count)
    return np.frombuffer(stream, "<u4") >> (32 - bits)


def damaged(truth, erasures, errors, bits, seed=0, positions=None):
    """A guess, and its erased positions."""
    random = np.random.default_rng(seed)
    if positions is None:
        positions = random.choice(len(truth), erasures + errors, replace=False)
    guess = truth.copy()
    guess[positions[:erasures]] = random.integers(0, 2**32, erasures, np.uint32)
    guess[positions[erasures : erasures + errors]] ^= random.integers(1, 2**bits, errors, np.uint32)
    return guess, np.sort(positions[:erasures])


@cache
def galois_field(bits):
    import galois

    modulus = MODULI[bits] if bits > 1 else None
    return galois.GF(2**bits, irreducible_poly=modulus, compile="python-calculate")
