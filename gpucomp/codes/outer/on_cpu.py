"""The outer code's kernels on the host: threads, SIMD and carry-less multiply."""

from collections.abc import Callable

import numpy as np

from gpucomp._native import outer as native
from gpucomp.arrays import Indices, Symbols
from gpucomp.codes.outer.kernels import OuterKernels
from gpucomp.device import Backend


class CpuField:
    """`engine` is one of `native.engines()`."""

    def __init__(self, modulus: int, engine: str, threads: int) -> None:
        self._kernels = native.Kernels(modulus, engine, threads)

    def multiply(self, left: Symbols, right: Symbols) -> Symbols:
        return _result(len(left), self._kernels.multiply, left, right)

    def divide(self, left: Symbols, right: Symbols) -> Symbols:
        return _result(len(left), self._kernels.divide, left, right)

    def syndromes(self, vector: Symbols, count: int) -> Symbols:
        return _result(count, self._kernels.syndromes, vector)

    def from_syndromes(self, syndromes: Symbols) -> Symbols:
        return _result(len(syndromes), self._kernels.from_syndromes, syndromes)

    def evaluate(self, polynomial: Symbols, count: int) -> Symbols:
        return _result(count, self._kernels.evaluate, polynomial)

    def evaluate_at(self, polynomial: Symbols, points: Indices) -> Symbols:
        return _result(len(points), self._kernels.evaluate_at, polynomial, points)

    def roots(self, polynomial: Symbols, count: int) -> Indices:
        return np.frombuffer(self._kernels.roots(polynomial, count), np.int64).copy()

    def derivative(self, polynomial: Symbols) -> Symbols:
        return _result(len(polynomial), self._kernels.derivative, polynomial)

    def vanishing(self, points: Indices) -> Symbols:
        return _result(len(points) + 1, self._kernels.vanishing, points)

    def welch_berlekamp(self, y: Symbols, u: Symbols) -> Symbols:
        return _result(len(y) + 1, self._kernels.welch_berlekamp, y, u)

    def repair(
        self, symbols: Symbols, erased: Indices, parity: Symbols, spare: int
    ) -> Indices | None:
        """All the steps of `reed_solomon.mend` in one call."""
        errors = self._kernels.repair(symbols, erased, parity, spare)
        return None if errors is None else np.frombuffer(errors, np.int64).copy()


class CpuOuter:
    def __init__(self, threads: int, portable: bool) -> None:
        self._threads = threads
        self._engine = "portable" if portable else native.engines()[0]
        self._fields: dict[int, CpuField] = {}

    def field(self, modulus: int) -> CpuField:
        if modulus not in self._fields:
            self._fields[modulus] = CpuField(modulus, self._engine, self._threads)
        return self._fields[modulus]


def _result(length: int, kernel: Callable[..., None], *inputs: Symbols | Indices) -> Symbols:
    out = np.empty(length, np.uint32)
    kernel(*inputs, out)
    return out


def load(backend: Backend) -> OuterKernels:
    return CpuOuter(backend.threads, backend.portable)
