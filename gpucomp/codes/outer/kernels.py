"""Kernels of the outer Reed-Solomon code. docs/internals/outer-code.md derives all of this.

Point i is the field element whose bits are those of the integer i. With

    W_k(x) = ∏ (x + i) over the points i < 2^k,    w_k(x) = W_k(x) / W_k(2^k),

a *polynomial* is the array of its coefficients in the Lin-Chung-Han basis, X_j = ∏ w_k over the set
bits k of j. X_j has degree j. Syndrome j of a vector c is Σ_i c_i·∏ (1 + w_k(i)), for those k.

Every array is contiguous and holds at most 2^bits elements of the field. Results are new arrays.
"""

from typing import Protocol, cast

from gpucomp.arrays import Indices, Symbols
from gpucomp.device import Backend


class FieldKernels(Protocol):
    """Vectors and polynomials over one field."""

    def multiply(self, left: Symbols, right: Symbols) -> Symbols:
        """Element by element."""

    def divide(self, left: Symbols, right: Symbols) -> Symbols:
        """Element by element. No element of `right` is zero."""

    def syndromes(self, vector: Symbols, count: int) -> Symbols:
        """The first `count` syndromes, for a count of at most len(vector)."""

    def from_syndromes(self, syndromes: Symbols) -> Symbols:
        """The one vector of the same length that has these syndromes."""

    def evaluate(self, polynomial: Symbols, count: int) -> Symbols:
        """The values at the first `count` points."""

    def evaluate_at(self, polynomial: Symbols, points: Indices) -> Symbols:
        """The values at `points`, which increase."""

    def roots(self, polynomial: Symbols, count: int) -> Indices:
        """Those of the first `count` points where the value is zero, in increasing order."""

    def derivative(self, polynomial: Symbols) -> Symbols:
        """The formal derivative, at the same length."""

    def vanishing(self, points: Indices) -> Symbols:
        """∏ (x + point), over fewer than 2^bits points."""

    def welch_berlekamp(self, y: Symbols, u: Symbols) -> Symbols:
        """σ of a pair (σ, z) ≠ 0 with σ(i)·y_i = z(i)·u_i and the least max(deg σ, deg z + 1).

        There are 1 to 2^bits - 1 points. The result has their number of coefficients, plus one.
        """


class OuterKernels(Protocol):
    def field(self, modulus: int) -> FieldKernels:
        """The kernels for GF(2)[x] / modulus, one of `codes.field.MODULI`."""


def outer_kernels(backend: Backend) -> OuterKernels:
    return cast(OuterKernels, backend.kernels(__package__, on_host=True))
