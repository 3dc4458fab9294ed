import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import Flags, Indices, Words

def decode_trellis(
    differences: Words,
    indices: Indices,
    columns: Words,
    known: int,
    radius: int,
    flips: Words,
    closes: Words,
    targets: Words,
    state_bits: int,
    solved: Flags,
    threads: int,
    portable: bool,
    /,
) -> None: ...
def decode_bch(
    differences: Words,
    indices: Indices,
    columns: Words,
    known: int,
    radius: int,
    inverse: Words,
    powers: NDArray[np.uint16],
    logs: NDArray[np.uint16],
    sums: int,
    solved: Flags,
    threads: int,
    /,
) -> None: ...
