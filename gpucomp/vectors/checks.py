"""The doctor's check of ball hashing."""

from itertools import count

import numpy as np

from gpucomp.device import Backend
from gpucomp.device.trial import Check, Exercise
from gpucomp.vectors.counting import ball_size, ball_unrank
from gpucomp.vectors.kernels import NO_RANK, Balls, ball_kernels

_LENGTH = 64


def _hashing(size: int) -> Exercise:
    """A search under a 96-bit hash whose one match is the last of `size` candidates."""
    radius = next(radius for radius in count() if ball_size(_LENGTH, radius) >= size)
    columns = np.random.default_rng(size).integers(1 << 32, size=(3, _LENGTH), dtype=np.uint32)
    last = ball_unrank(_LENGTH, size - 1)
    ones = [position for position in range(_LENGTH) if last >> position & 1]
    target = np.bitwise_xor.reduce(columns[:, ones], axis=1)
    balls = Balls(columns, radius, target[None], np.full(1, NO_RANK))

    def job(backend: Backend) -> list[list[int]]:
        match = ball_kernels(backend).first_match(balls, 0, size)
        return [[] if match is None else [match]]

    return job


CHECKS = [Check("ball hashing", "candidates", small=300_000, large=150_000_000, prepare=_hashing)]
