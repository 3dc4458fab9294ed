"""Construction 3: send the syndrome of y. Also checks that a given matrix gives zero error."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucomp.codes import trellis
from gpucomp.codes.binary import integers_of
from gpucomp.codes.inner.kernels import Trellis
from gpucomp.device import Backend
from gpucomp.errors import UsageError
from gpucomp.vectors.counting import FieldReader, ball_size, field
from gpucomp.vectors.geometry import ReferenceSet
from gpucomp.vectors.linear import MAX_CANDIDATES, Matrix, check_candidates, find_preimage
from gpucomp.vectors.matrices import BchCode, bch_code

# A trellis with more state bits than this gives way to a decoder that finds the same vector sooner.
_SMALL_STATE_BITS = 16


@dataclass(frozen=True)
class CosetCoding:
    matrix: Matrix
    radius: int

    def encode(self, y: int, references: ReferenceSet | None, backend: Backend) -> str:
        return field(self.matrix(y), len(self.matrix.rows))

    def decode(
        self, code: FieldReader, z: int, references: ReferenceSet | None, backend: Backend
    ) -> int | None:
        v = self._lightest(code.take(len(self.matrix.rows)) ^ self.matrix(z), backend)
        return None if v is None or v.bit_count() > self.radius else z ^ v

    def check_distance(self, backend: Backend) -> None:
        """Refuse a matrix under which two vectors of one ball share a syndrome."""
        word = None if self._bch else self._light_codeword(backend)
        if word is not None:
            raise UsageError(
                f"this matrix cannot correct {self.radius:,} errors: that takes a distance above "
                f"{2 * self.radius:,}, and it has a codeword of weight {word.bit_count():,}. "
                "Use a smaller p or a stronger code."
            )

    @cached_property
    def _trellis(self) -> Trellis | None:
        with suppress(UsageError):  # too many states, or too long
            return trellis.build(self.matrix.bits())
        return None

    @cached_property
    def _bch(self) -> BchCode | None:
        code = bch_code(self.matrix.length, self.radius)
        return code if code and code.matrix == self.matrix else None

    def _lightest(self, syndrome: int, backend: Backend) -> int | None:
        """The lightest vector with this syndrome. It may be missed if it is past the radius."""
        if self._trellis and self._trellis.state_bits <= _SMALL_STATE_BITS:
            return _on_trellis(self._trellis, self.matrix, syndrome, backend)
        if self._bch:
            return self._bch.correct(syndrome, backend)
        if self._trellis and self._trellis_is_quicker(self.radius, passes=1):
            return _on_trellis(self._trellis, self.matrix, syndrome, backend)
        return find_preimage(self.matrix, syndrome, [0], self.radius, backend)

    def _light_codeword(self, backend: Backend) -> int | None:
        """A codeword of weight 1 to 2·radius."""
        reach = min(2 * self.radius, self.matrix.length)
        if not self._trellis_is_quicker(reach, passes=self.matrix.length // 2):
            check_candidates(
                ball_size(self.matrix.length, reach), "checking this matrix's distance"
            )
            return find_preimage(self.matrix, 0, [0], reach, backend, other_than=0)
        # The lightest codeword with its top one at `top` is the lightest way to make that column
        # from the ones beneath it.
        for top, column in enumerate(self.matrix.columns):
            beneath = Matrix(max(top, 1), tuple(row % (1 << top) for row in self.matrix.rows))
            rest = _on_trellis(trellis.build(beneath.bits()), beneath, column, backend)
            if rest is not None and rest.bit_count() < reach:
                return 1 << top | rest
        return None

    def _trellis_is_quicker(self, radius: int, passes: int) -> bool:
        """Than hashing a ball of this radius, and than the longest search that is allowed."""
        if self._trellis is None:
            return False
        steps = passes * self.matrix.length << self._trellis.state_bits
        return steps < min(ball_size(self.matrix.length, radius), MAX_CANDIDATES)


def _on_trellis(paths: Trellis, matrix: Matrix, syndrome: int, backend: Backend) -> int | None:
    entries = np.array([list(map(int, field(syndrome, len(matrix.rows))))], np.uint8)
    (vector,) = integers_of(trellis.lightest(paths, entries, backend))
    return vector if matrix(vector) == syndrome else None
