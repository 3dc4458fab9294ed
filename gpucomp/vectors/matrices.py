"""Parity-check matrices of codes that correct `radius` errors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpucomp.arrays import Bytes
from gpucomp.codes import bch
from gpucomp.codes.binary import bits_of, integers_of, words_of
from gpucomp.codes.inner.kernels import MAX_BLOCK, get_rows, inner_kernels, tiled
from gpucomp.device import Backend
from gpucomp.errors import UsageError, printable
from gpucomp.vectors.counting import ball_size, index_bits
from gpucomp.vectors.linear import Matrix

MAX_GREEDY_CHECKS = 24  # building the code takes a table of 2^checks bytes
_CHEAP_GREEDY_CHECKS = 20  # beyond this, a BCH code is not worth beating


@dataclass(frozen=True)
class BchCode:
    matrix: Matrix
    radius: int
    punctured: bool
    """Whether it is an extended code that has lost its parity check and position 0."""

    def correct(self, syndrome: int, backend: Backend) -> int | None:
        """The vector within the radius of zero that has this syndrome, found algebraically."""
        block = self.matrix.length + self.punctured
        checks = len(self.matrix.rows)
        known = checks + self.punctured
        first_row_lowest = int(f"{syndrome:0{checks}b}"[::-1], 2)
        transform, only = bch.transform(block), np.zeros(1, np.int64)
        problem = bch.problem(block, known, self.radius)
        for parity in range(1 + self.punctured):  # a lost parity check may be either
            tiles = tiled(words_of([first_row_lowest << self.punctured | parity], transform.planes))
            if inner_kernels(backend).decode(problem, tiles, only)[0]:
                # The decoder leaves the vector's whole syndrome, and T⁻¹ of that is the vector.
                ones = np.flatnonzero(bits_of(get_rows(tiles, only), block))
                vector = np.bitwise_xor.reduce(transform.inverse[ones])
                return int.from_bytes(vector.tobytes(), "little") >> self.punctured
        return None


@lru_cache(maxsize=16)
def bch_code(length: int, radius: int) -> BchCode | None:
    """The shortened BCH code with the fewest checks, if one is this long."""
    if length > MAX_BLOCK:
        return None
    # The extended code wins when the length is a power of two: its field is half the size.
    codes = (
        BchCode(Matrix(length, tuple(integers_of(checks))), radius, punctured)
        for punctured in (False, True)
        for checks in [bch.parity_check(length, 2 * radius + 2 - punctured)]
    )
    return min(codes, key=lambda code: len(code.matrix.rows))


@lru_cache(maxsize=16)
def greedy_matrix(length: int, radius: int, most_checks: int) -> Matrix | None:
    """Varshamov's code: each column is the least integer that is no sum of under 2·radius others.

    So no 2·radius columns are dependent. None if that takes more than `most_checks` rows.
    """
    if index_bits(ball_size(length, radius)) > most_checks:  # the sphere-packing bound
        return None
    if radius == 0:
        return Matrix(length, ())
    fewest = np.zeros(1, np.uint8)  # for each syndrome, the fewest columns so far that sum to it
    columns = []
    for _ in range(length):
        free = fewest >= 2 * radius
        if free.any():
            columns.append(int(free.argmax()))
            np.minimum(fewest, _shifted(fewest, columns[-1]) + 1, out=fewest)
        elif len(fewest) < 1 << most_checks:
            columns.append(len(fewest))
            fewest = np.concatenate([fewest, fewest + 1])
        else:
            return None
    entries = bits_of(words_of(columns, 1), index_bits(len(fewest)))
    return Matrix(length, tuple(integers_of(entries.T)))


def named_matrix(name: str, length: int, radius: int) -> Matrix:
    """The matrix of "bch" or "greedy", or for "auto" whichever has fewer rows."""
    if name not in ("auto", "bch", "greedy"):
        raise UsageError(f"unknown code '{printable(name)}': choose from auto, bch, greedy")
    code = bch_code(length, radius) if name != "greedy" else None
    matrix = code.matrix if code else None
    if name != "bch":
        most = min(len(matrix.rows) - 1, _CHEAP_GREEDY_CHECKS) if matrix else MAX_GREEDY_CHECKS
        matrix = greedy_matrix(length, radius, most) or matrix
    if matrix is None:
        raise UsageError(
            f"cannot build that code for {radius:,} errors in {length:,} bits: a BCH code may have "
            f"up to {MAX_BLOCK:,} bits, and a greedy one up to {MAX_GREEDY_CHECKS} checks"
        )
    return matrix


def _shifted(table: Bytes, shift: int) -> Bytes:
    """table[i ^ shift] for every i, taken by rows and then columns to keep the indices small."""
    width = min(len(table), 1 << 12)
    rows = table.reshape(-1, width)
    rows = rows.take(np.arange(len(rows)) ^ shift // width, axis=0)
    return rows.take(np.arange(width) ^ shift % width, axis=1).reshape(-1)
