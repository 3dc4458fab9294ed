"""The outer code's kernels on the host: threads, SIMD and carry-less multiply."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gpucomp._native import outer as native
from gpucomp.arrays import Indices, Symbols
from gpucomp.codes.outer.kernels import FieldKernels
from gpucomp.device import Backend


class CpuField:
    """`engine` is one of `native.engines()`."""

    def __init__(self, modulus: int, engine: str, threads: int) -> None:
        self._kernels = native.Kernels(modulus, engine, threads)

    def syndromes(self, vector: Symbols, count: int) -> Symbols:
        self._kernels.syndromes(vector, syndromes := np.empty(count, np.uint32))
        return syndromes

    def from_syndromes(self, syndromes: Symbols) -> Symbols:
        self._kernels.from_syndromes(syndromes, vector := np.empty_like(syndromes))
        return vector

    def repair(
        self, symbols: Symbols, erased: Indices, parity: Symbols, spare: int
    ) -> Indices | None:
        errors = self._kernels.repair(symbols, erased, parity, spare)
        return None if errors is None else np.frombuffer(errors, np.int64).copy()


def load(backend: Backend) -> Callable[[int], FieldKernels]:
    engine = "portable" if backend.portable else native.engines()[0]
    return cache(lambda modulus: CpuField(modulus, engine, backend.threads))
