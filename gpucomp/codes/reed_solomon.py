"""The outer code: Reed-Solomon syndromes, and their decoder for errors and erasures.

The first r syndromes of t symbols are an MDS check for every r, and all t determine the symbols.
docs/internals/outer-code.md defines them and derives the decoder, with the names used here.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from gpucomp.codes.field import MAX_BITS, MODULI
from gpucomp.codes.outer.kernels import outer_kernels

if TYPE_CHECKING:
    from gpucomp.arrays import Indices, Symbols
    from gpucomp.codes.outer.kernels import FieldKernels
    from gpucomp.codes.outer.on_cpu import CpuField
    from gpucomp.device import Backend

# The search for errors starts on this many syndromes, and takes this many times more at each try.
_FIRST_TRY = 32
_GROWTH = 4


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
    radius = (len(parity) - len(erased) - spare) // 2
    if radius < 0:
        return None
    erased = _positions(erased, len(symbols))
    symbols[erased] = 0
    elements = _elements(symbols, bits)
    if backend.name == "cpu" and elements is symbols:
        return cast("CpuField", field).repair(symbols, erased, parity, spare)

    # 1. The syndromes of e = symbols - truth.
    syndromes = field.syndromes(elements, len(parity)) ^ parity
    errors = erased[:0]
    if not syndromes.any():
        return errors

    # 2. Γ vanishes at the erasures, so Γ·e is nonzero at the errors alone.
    gamma = field.vanishing(erased)
    error_syndromes = _scaled(field, syndromes, gamma)

    # 3. σ vanishes at the errors, and must have all its roots among the other positions.
    sigma = _error_locator(field, error_syndromes, radius)
    if sigma is None:
        return None
    wrong = erased
    if len(sigma) > 1:
        errors = field.roots(sigma, len(symbols))
        wrong = np.sort(np.concatenate([erased, errors]), kind="stable")
        if len(wrong) != len(erased) + len(sigma) - 1 or (wrong[1:] == wrong[:-1]).any():
            return None

    # 4. The values of e at the roots of Λ = Γ·σ.
    symbols[wrong] ^= _forney(field, syndromes, gamma, sigma, wrong)
    return errors


def _scaled(field: FieldKernels, syndromes: Symbols, polynomial: Symbols) -> Symbols:
    """From r syndromes of a vector e, the first r - deg p syndromes of the vector p(i)·e_i.

    Those depend on e through its r syndromes alone, so any vector y that shares them can stand in.
    """
    degree = len(polynomial) - 1
    if degree == 0:
        return syndromes  # up to a constant factor, which moves no zero
    y = field.from_syndromes(syndromes)
    return field.syndromes(field.multiply(y, field.evaluate(polynomial, len(y))), len(y) - degree)


def _error_locator(field: FieldKernels, syndromes: Symbols, radius: int) -> Symbols | None:
    """The σ of least degree, at most `radius`, for which σ·e has only zero syndromes.

    2v syndromes find v errors, so short prefixes go first and the cost follows v. Whichever prefix
    gives σ, it is checked against every syndrome: the tries change the time and never the answer.
    """
    if not syndromes.any():
        return np.ones(1, np.uint32)
    if radius == 0:
        return None
    count = _FIRST_TRY
    while count * _GROWTH <= radius:
        sigma = _solve_key_equation(field, syndromes[:count])
        # Too many errors nearly always give the degree count / 2, which is not worth a check.
        if 0 < len(sigma) <= count // 2 and not _scaled(field, syndromes, sigma).any():
            return sigma
        count *= _GROWTH
    sigma = _solve_key_equation(field, syndromes[: 2 * radius])
    if 0 < len(sigma) <= radius + 1 and not _scaled(field, syndromes, sigma).any():
        return sigma
    return None


def _solve_key_equation(field: FieldKernels, syndromes: Symbols) -> Symbols:
    """The error locator, with no leading zeros, if n syndromes come from at most n / 2 errors.

    The first n - v syndromes of σ·y vanish, and the vectors of length n with that property are
    z(i)·u_i with deg z < v, where u has the syndromes 0, ..., 0, 1.
    """
    last = np.zeros_like(syndromes)
    last[-1] = 1
    sigma = field.welch_berlekamp(field.from_syndromes(syndromes), field.from_syndromes(last))
    return sigma[: np.flatnonzero(sigma).max(initial=-1) + 1]


def _forney(
    field: FieldKernels, syndromes: Symbols, gamma: Symbols, sigma: Symbols, roots: Indices
) -> Symbols:
    """e_i = Ω(i) / Λ'(i) at the roots of Λ = Γ·σ, where Ω / Λ = Σ e_i / (x + i).

    On the first 2^m > deg Λ points, let s interpolate a stand-in y for e, and z interpolate Λ·y.
    Then Ω = Λ'·s + Λ·s' + z' at each of those points.
    """
    degree = len(roots)
    size = 1 << degree.bit_length()

    def values(polynomial: Symbols) -> Symbols:
        return field.evaluate(polynomial, size)

    def interpolate(vector: Symbols) -> Symbols:
        return field.syndromes(vector, size)[::-1].copy()

    s = np.zeros(size, np.uint32)
    s[size - degree :] = syndromes[:degree][::-1]
    y = values(s)
    locator = field.multiply(values(gamma), values(sigma))
    slope = field.derivative(interpolate(locator))[:degree]
    z = interpolate(field.multiply(locator, y))
    omega = interpolate(
        field.multiply(values(slope), y)
        ^ field.multiply(locator, values(field.derivative(s)))
        ^ values(field.derivative(z))
    )[:degree]
    return field.divide(field.evaluate_at(omega, roots), field.evaluate_at(slope, roots))


def _field(bits: int, length: int, count: int, backend: Backend) -> FieldKernels:
    if bits not in MODULI:
        raise ValueError(f"a symbol has 1 to {MAX_BITS} bits, not {bits}")
    if length > 1 << bits:
        raise ValueError(f"{length} symbols are too many for GF(2^{bits})")
    if not 0 <= count <= length:
        raise ValueError(f"{length} symbols do not have {count} syndromes")
    return outer_kernels(backend).field(MODULI[bits])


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
