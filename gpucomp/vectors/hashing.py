"""Constructions 1 and 2 and their combination, with zero error at every finite length.

    either          1, y                     when a hash would not identify y, or would not pay
    Construction 1  0, u(y)
    Construction 2  0, u(z1), d, rank of v1 among the vectors of weight d
    combination     0, a code of Construction 1, or 1, a code of Construction 2

docs/internals/paper.md derives the counts, and lists where they depart from the paper.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

from gpucomp.device import Backend
from gpucomp.errors import UsageError
from gpucomp.vectors.counting import (
    FieldReader,
    anticode_size,
    ball_size,
    field,
    index_bits,
    sphere_rank,
    sphere_unrank,
)
from gpucomp.vectors.geometry import ReferenceSet, clustering, within
from gpucomp.vectors.linear import Matrix, check_candidates, find_preimage, seeded_hash


def hash_width(count: int, spare: int, length: int) -> int:
    """The width at which one of `count` vectors collides with probability below 2^-spare."""
    return 0 if count == 1 else min(index_bits(count) + spare, length)


@dataclass(frozen=True)
class _Hashing:
    """What the encoder and the decoder share."""

    length: int
    radius: int
    """floor(pn)."""
    width: int
    """m, at most the length."""
    seed: int

    @cached_property
    def hash(self) -> Matrix:
        return seeded_hash(self.length, self.width, self.seed)

    def whole(self, y: int) -> str:
        return "1" + field(y, self.length)


class InputHashing(_Hashing):
    """Construction 1: send the hash of y."""

    @staticmethod
    def most_hashed(references: ReferenceSet, radius: int) -> int:
        """A bound, for every y, on the size of the union of balls."""
        n = references.length
        diameter, crowd = clustering(references, 2 * radius)
        centres = min(crowd, anticode_size(n, diameter))  # Z(y, p) is an anticode
        # So is the union: from one ball to another is at most radius + diameter + radius.
        return min(centres * ball_size(n, radius), anticode_size(n, 2 * radius + diameter))

    @staticmethod
    def check_size(candidates: int) -> None:
        check_candidates(candidates, "Construction 1", "Use a smaller p, or Construction 2 or 3.")

    def encode(self, y: int, references: ReferenceSet | None, backend: Backend) -> str:
        assert references is not None
        centres = within(references, y, self.radius)
        self.check_size(len(centres) * ball_size(self.length, self.radius))
        if not centres or self.width == self.length:
            return self.whole(y)
        image = self.hash(y)
        rival = find_preimage(self.hash, image, centres, self.radius, backend, other_than=y)
        return "0" + field(image, self.width) if rival is None else self.whole(y)

    def decode(
        self, code: FieldReader, z: int, references: ReferenceSet | None, backend: Backend
    ) -> int | None:
        if code.take(1):
            return code.take(self.length)
        return find_preimage(self.hash, code.take(self.width), [z], self.radius, backend)


class ReferenceHashing(_Hashing):
    """Construction 2: send the hash of the nearest reference z1, and v1 = y + z1."""

    @staticmethod
    def most_hashed(references: ReferenceSet, radius: int) -> int:
        """A bound, for every y, on the number of references that could be taken for z1."""
        diameter, crowd = clustering(references, 2 * radius)
        # Each of them shares a ball with z1, so it is in z1's crowd.
        return min(crowd, anticode_size(references.length, diameter) ** 2)

    def encode(self, y: int, references: ReferenceSet | None, backend: Backend) -> str:
        assert references is not None
        centres = within(references, y, self.radius)
        if not centres:
            return self.whole(y)
        z1 = min(centres, key=lambda z: (z ^ y).bit_count())
        v1, image = y ^ z1, self.hash(z1)
        for rival in within(references, z1, 2 * self.radius):
            if rival == z1 or self.hash(rival) != image:
                continue
            if any((rival ^ v1 ^ z).bit_count() <= self.radius for z in centres):
                return self.whole(y)
        d = v1.bit_count()
        code = (
            "0"
            + field(image, self.width)
            + field(d, index_bits(self.radius + 1))
            + field(sphere_rank(v1), index_bits(comb(self.length, d)))
        )
        return code if len(code) <= self.length else self.whole(y)

    def decode(
        self, code: FieldReader, z: int, references: ReferenceSet | None, backend: Backend
    ) -> int | None:
        if code.take(1):
            return code.take(self.length)
        if references is None:
            raise UsageError(
                "this code uses Construction 2, whose decoder needs the set of references: "
                "give it with --set"
            )
        image = code.take(self.width)
        d = code.take(index_bits(self.radius + 1), below=self.radius + 1)
        sphere = comb(self.length, d)
        v1 = sphere_unrank(self.length, d, code.take(index_bits(sphere), below=sphere))
        # The paper also intersects with Z(z, 2p'), which holds all of these: v1 is light.
        for z1 in within(references, z ^ v1, self.radius):
            if self.hash(z1) == image:
                return z1 ^ v1
        return None


@dataclass(frozen=True)
class Combination:
    """One more bit says which of the two constructions gave the shorter code."""

    first: InputHashing
    second: ReferenceHashing

    def encode(self, y: int, references: ReferenceSet | None, backend: Backend) -> str:
        second = self.second.encode(y, references, backend)
        if 1 + self.first.width < len(second):  # otherwise the search cannot pay
            first = self.first.encode(y, references, backend)
            if len(first) < len(second):
                return "0" + first
        return "1" + second

    def decode(
        self, code: FieldReader, z: int, references: ReferenceSet | None, backend: Backend
    ) -> int | None:
        chosen = self.second if code.take(1) else self.first
        return chosen.decode(code, z, references, backend)
