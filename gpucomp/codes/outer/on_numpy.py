"""The outer code's decoder in plain numpy, with the names of docs/internals/outer-code.md."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gpucomp.arrays import Indices, Symbols
from gpucomp.codes.outer.kernels import FieldKernels
from gpucomp.codes.outer.numpy_polynomials import Polynomials
from gpucomp.device import Backend

# The search for errors starts on this many syndromes, and takes this many times more at each try.
_FIRST_TRY = 32
_GROWTH = 4


class NumpyField(Polynomials):
    def repair(
        self, symbols: Symbols, erased: Indices, parity: Symbols, spare: int
    ) -> Indices | None:
        # 1. The syndromes of e = symbols - truth.
        syndromes = self.syndromes(symbols, len(parity)) ^ parity
        errors = erased[:0]
        if not syndromes.any():
            return errors

        # 2. Γ vanishes at the erasures, so Γ·e is nonzero at the errors alone.
        gamma = self.vanishing(erased)
        error_syndromes = self._scaled(syndromes, gamma)

        # 3. σ vanishes at the errors, and must have all its roots among the other positions.
        sigma = self._error_locator(error_syndromes, (len(parity) - len(erased) - spare) // 2)
        if sigma is None:
            return None
        wrong = erased
        if len(sigma) > 1:
            errors = self.roots(sigma, len(symbols))
            wrong = np.sort(np.concatenate([erased, errors]), kind="stable")
            if len(wrong) != len(erased) + len(sigma) - 1 or (wrong[1:] == wrong[:-1]).any():
                return None

        # 4. The values of e at the roots of Λ = Γ·σ.
        symbols[wrong] ^= self._forney(syndromes, gamma, sigma, wrong)
        return errors

    def _scaled(self, syndromes: Symbols, polynomial: Symbols) -> Symbols:
        """From r syndromes of a vector e, the first r - deg p syndromes of the vector p(i)·e_i.

        Those depend on e through its r syndromes alone, so any y that shares them can stand in.
        """
        degree = len(polynomial) - 1
        if degree == 0:
            return syndromes  # up to a constant factor, which moves no zero
        y = self.from_syndromes(syndromes)
        return self.syndromes(self.multiply(y, self.evaluate(polynomial, len(y))), len(y) - degree)

    def _error_locator(self, syndromes: Symbols, radius: int) -> Symbols | None:
        """The σ of least degree, at most `radius`, for which σ·e has only zero syndromes.

        2v syndromes find v errors, so short prefixes go first and the cost follows v. Each σ is
        checked against every syndrome, so the tries change the time and never the answer.
        """
        if not syndromes.any():
            return np.ones(1, np.uint32)
        if radius == 0:
            return None
        count = _FIRST_TRY
        while count * _GROWTH <= radius:
            sigma = self._solve_key_equation(syndromes[:count])
            # Too many errors nearly always give the degree count / 2, which is not worth a check.
            if 0 < len(sigma) <= count // 2 and not self._scaled(syndromes, sigma).any():
                return sigma
            count *= _GROWTH
        sigma = self._solve_key_equation(syndromes[: 2 * radius])
        if 0 < len(sigma) <= radius + 1 and not self._scaled(syndromes, sigma).any():
            return sigma
        return None

    def _solve_key_equation(self, syndromes: Symbols) -> Symbols:
        """The error locator, with no leading zeros, if n syndromes come from at most n / 2 errors.

        The first n - v syndromes of σ·y vanish, and the vectors of length n with that property are
        z(i)·u_i with deg z < v, where u has the syndromes 0, ..., 0, 1.
        """
        last = np.zeros_like(syndromes)
        last[-1] = 1
        sigma = self.welch_berlekamp(self.from_syndromes(syndromes), self.from_syndromes(last))
        return sigma[: np.flatnonzero(sigma).max(initial=-1) + 1]

    def _forney(
        self, syndromes: Symbols, gamma: Symbols, sigma: Symbols, roots: Indices
    ) -> Symbols:
        """e_i = Ω(i) / Λ'(i) at the roots of Λ = Γ·σ, where Ω / Λ = Σ e_i / (x + i).

        On the first 2^m > deg Λ points, let s interpolate a stand-in y for e, and z interpolate
        Λ·y. Then Ω = Λ'·s + Λ·s' + z' at each of those points.
        """
        degree = len(roots)
        size = 1 << degree.bit_length()

        def values(polynomial: Symbols) -> Symbols:
            return self.evaluate(polynomial, size)

        def interpolate(vector: Symbols) -> Symbols:
            return self.syndromes(vector, size)[::-1].copy()

        s = np.zeros(size, np.uint32)
        s[size - degree :] = syndromes[:degree][::-1]
        y = values(s)
        locator = self.multiply(values(gamma), values(sigma))
        slope = self.derivative(interpolate(locator))[:degree]
        z = interpolate(self.multiply(locator, y))
        omega = interpolate(
            self.multiply(values(slope), y)
            ^ self.multiply(locator, values(self.derivative(s)))
            ^ values(self.derivative(z))
        )[:degree]
        return self.divide(self.evaluate_at(omega, roots), self.evaluate_at(slope, roots))


def load(backend: Backend) -> Callable[[int], FieldKernels]:
    return cache(NumpyField)
