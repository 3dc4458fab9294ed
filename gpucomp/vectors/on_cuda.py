"""Ball hashing by kernels/vectors/ball.cu."""

import numpy as np

from gpucomp.arrays import ceil_div
from gpucomp.device import Backend
from gpucomp.device.gpu import Device
from gpucomp.vectors.kernels import BallKernels, Balls

# Candidates that a thread steps through for each start that it unranks.
RUN = 2048


class CudaBall:
    def __init__(self, device: Device) -> None:
        self._device = device

    def first_match(self, balls: Balls, begin: int, end: int) -> int | None:
        if begin == end:
            return None
        device = self._device
        first = device.empty(1, np.uint64)
        device.fill(first, 0xFF)
        device.launch(
            "ball_first_match",
            device.upload(balls.columns),
            balls.length,
            len(balls.columns),
            device.upload(balls.targets),
            device.upload(balls.skipped),
            device.upload(balls.binomials),
            balls.size,
            begin,
            end,
            RUN,
            first,
            items=ceil_div(end - begin, RUN),
        )
        match = int(device.download(first)[0])
        return match if match < end else None


def load(backend: Backend) -> BallKernels:
    assert backend.device
    return CudaBall(backend.device)
