"""The outer code: Reed-Solomon syndromes, and their decoder for errors and erasures.

The first r syndromes of t symbols are an MDS check for every r, and all t determine the symbols.
docs/internals/outer-code.md defines them and derives the decoder.
"""

import numpy as np

from gpucomp.arrays import Indices, Symbols
from gpucomp.codes.field import MAX_BITS, MODULI
from gpucomp.codes.outer.kernels import FieldKernels, field_kernels
from gpucomp.device import Backend


def parity(symbols: Symbols, count: int, bits: int, backend: Backend) -> Symbols:
    """The first `count` syndromes of at most 2^bits symbols over GF(2^bits)."""
    field = _field(bits, len(symbols), count, backend)
    return field.syndromes(_elements(symbols, bits), count)


def invert(parity: Symbols, bits: int, backend: Backend) -> Symbols:
    """The symbols that have these for all their syndromes."""
    return _field(bits, len(parity), len(parity), backend).from_syndromes(_elements(parity, bits))


def correct(
    guess: Symbols, erased: Indices, parity: Symbols, bits: int, backend: Backend, spare: int = 0
) -> Symbols | None:
    """The symbols that have this parity and are close to `guess`, or None if there are none.

    `erased` lists, in increasing order, the positions where the guess says nothing. Close means
    len(erased) + 2·errors + spare <= len(parity), so each spare syndrome is kept back as a check.
    Parity as long as the guess determines the symbols alone, and always succeeds.
    """
    if spare < 0:
        raise ValueError("the number of spare syndromes is negative")
    if len(parity) == len(guess):
        return invert(parity, bits, backend)
    symbols = np.array(guess, np.uint32)
    return None if mend(symbols, erased, parity, bits, backend, spare) is None else symbols


def mend(
    symbols: Symbols, erased: Indices, parity: Symbols, bits: int, backend: Backend, spare: int
) -> Indices | None:
    """As `correct` with less than all the parity, in place. Returns the positions of the errors."""
    field = _field(bits, len(symbols), len(parity), backend)
    parity = _elements(parity, bits)
    if len(erased) + spare > len(parity):
        return None
    erased = _positions(erased, len(symbols))
    symbols[erased] = 0
    elements = _elements(symbols, bits)
    errors = field.repair(elements, erased, parity, spare)
    if elements is not symbols:
        symbols[:] = elements
    return errors


def _field(bits: int, length: int, count: int, backend: Backend) -> FieldKernels:
    if bits not in MODULI:
        raise ValueError(f"a symbol has 1 to {MAX_BITS} bits, not {bits}")
    if length > 1 << bits:
        raise ValueError(f"{length} symbols are too many for GF(2^{bits})")
    if not 0 <= count <= length:
        raise ValueError(f"{length} symbols do not have {count} syndromes")
    return field_kernels(backend, MODULI[bits])


def _elements(symbols: Symbols, bits: int) -> Symbols:
    # np.frombuffer gives unaligned arrays at odd offsets.
    if not (symbols.dtype == np.uint32 and symbols.flags.c_contiguous and symbols.flags.aligned):
        symbols = np.array(symbols, np.uint32)
    if bits < MAX_BITS and symbols.max(initial=0) >> bits:
        raise ValueError(f"a symbol has more than {bits} bits")
    return symbols


def _positions(erased: Indices, length: int) -> Indices:
    erased = np.array(erased, np.int64)
    if len(erased) and (erased[0] < 0 or erased[-1] >= length or (erased[1:] <= erased[:-1]).any()):
        raise ValueError("erased positions must increase and lie within the symbols")
    return erased
