"""The native decoder's steps one by one, with the signatures of their numpy twins."""

import numpy as np

from gpucomp.codes.outer.on_cpu import CpuField


class NativeSteps(CpuField):
    def _result(self, kernel, length, *inputs):
        getattr(self._kernels, kernel)(*inputs, out := np.empty(length, np.uint32))
        return out

    def multiply(self, left, right):
        return self._result("multiply", len(left), left, right)

    def divide(self, left, right):
        return self._result("divide", len(left), left, right)

    def evaluate(self, polynomial, count):
        return self._result("evaluate", count, polynomial)

    def evaluate_at(self, polynomial, points):
        return self._result("evaluate_at", len(points), polynomial, points)

    def roots(self, polynomial, count):
        return np.frombuffer(self._kernels.roots(polynomial, count), np.int64)

    def derivative(self, polynomial):
        return self._result("derivative", len(polynomial), polynomial)

    def vanishing(self, points):
        return self._result("vanishing", len(points) + 1, points)

    def welch_berlekamp(self, y, u):
        return self._result("welch_berlekamp", len(y) + 1, y, u)
