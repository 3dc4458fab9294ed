"""Kernels of the outer Reed-Solomon code. docs/internals/outer-code.md derives all of this.

Point i is the field element whose bits are those of the integer i. With

    W_k(x) = ∏ (x + i) over the points i < 2^k,    w_k(x) = W_k(x) / W_k(2^k),

a *polynomial* is the array of its coefficients in the Lin-Chung-Han basis, X_j = ∏ w_k over the set
bits k of j. X_j has degree j. Syndrome j of a vector c is Σ_i c_i·∏ (1 + w_k(i)), for those k.

Every array is contiguous and holds at most 2^bits elements of the field.
"""

from typing import Protocol, cast

from gpucomp.arrays import Indices, Symbols
from gpucomp.device import Backend


class FieldKernels(Protocol):
    def syndromes(self, vector: Symbols, count: int) -> Symbols:
        """The first `count` syndromes, for a count of at most len(vector)."""

    def from_syndromes(self, syndromes: Symbols) -> Symbols:
        """The one vector of the same length that has these syndromes."""

    def repair(
        self, symbols: Symbols, erased: Indices, parity: Symbols, spare: int
    ) -> Indices | None:
        """`reed_solomon.mend`, once that has checked its arguments and zeroed the erasures."""


def field_kernels(backend: Backend, modulus: int) -> FieldKernels:
    """The kernels for GF(2)[x] / modulus, one of `codes.field.MODULI`."""
    return cast(FieldKernels, backend.kernels(__package__, on_host=True)(modulus))
