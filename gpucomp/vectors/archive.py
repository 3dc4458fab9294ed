"""A code, what its decoder must be told, and both as an archive. See docs/internals/paper.md."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NoReturn, Self, TypeAlias

from blake3 import blake3

from gpucomp.archive.container import Archive, Header, Kind, pack, unpack
from gpucomp.archive.scheme import ArchiveInfo, Runtime, described
from gpucomp.arrays import ceil_div
from gpucomp.errors import UsageError, printable
from gpucomp.vectors import counting
from gpucomp.vectors.coset import CosetCoding
from gpucomp.vectors.hashing import Combination, InputHashing, ReferenceHashing
from gpucomp.vectors.kernels import MAX_LENGTH
from gpucomp.vectors.linear import Matrix
from gpucomp.wire import Cursor, varints

Construction: TypeAlias = Literal[1, 2, 3, "best"]

CONSTRUCTIONS: tuple[Construction, ...] = ("best", 1, 2, 3)  # by their numbers in an archive
MAX_SEED = 2**64 - 1


@dataclass(frozen=True)
class Parameters:
    """What the encoder and the decoder share."""

    construction: Construction
    length: int
    radius: int
    seed: int = 0
    widths: tuple[int, ...] = ()
    """Of the hashes: none for Construction 3, and both for "best"."""
    matrix: Matrix | None = None
    """Of Construction 3."""

    @cached_property
    def scheme(self) -> InputHashing | ReferenceHashing | Combination | CosetCoding:
        if self.matrix:
            return CosetCoding(self.matrix, self.radius)
        first = InputHashing(self.length, self.radius, self.widths[0], self.seed)
        second = ReferenceHashing(self.length, self.radius, self.widths[-1], self.seed)
        if self.construction == "best":
            return Combination(first, second)
        return first if self.construction == 1 else second


def _read_parameters(header: Header, length: int) -> tuple[Parameters, int]:
    """All of them but the matrix, and the bits in the code."""
    cursor = Cursor(header.parameters, "header")
    construction = CONSTRUCTIONS[cursor.varint(len(CONSTRUCTIONS) - 1)]
    radius = cursor.varint(length)
    code_bits = cursor.varint(MAX_LENGTH if construction == 3 else length + 2)
    hashes = {1: 1, 2: 1, 3: 0, "best": 2}[construction]
    seed = cursor.varint(MAX_SEED) if hashes else 0
    widths = tuple(cursor.varint(length) for _ in range(hashes))
    cursor.finish()
    return Parameters(construction, length, radius, seed, widths), code_bits


def describe(header: Header) -> ArchiveInfo:
    parsed, code_bits = _read_parameters(header, MAX_LENGTH)
    hashing = {"seed": parsed.seed, "hash_bits": list(parsed.widths)} if parsed.widths else {}
    plan = {
        "construction": str(parsed.construction),
        "radius": parsed.radius,
        "code_bits": code_bits,
        **hashing,
    }
    return described(header, "vector")(needs_reference=True, plan=plan)


def examine(archive: Archive) -> ArchiveInfo:
    return describe(archive.header)


def sketch(archive: Archive) -> None:
    """It has no seeds."""


def restore(
    archives: Sequence[Archive], references: object, runtime: Runtime, metered: bool
) -> NoReturn:
    (archive,) = archives
    archive.verify()
    raise UsageError(f"{archive.name} holds one vector: open it with `gpucomp vectors decode`")


def digest_of(vector: str) -> bytes:
    return blake3(vector.encode("ascii")).digest()


@dataclass(frozen=True)
class Code:
    """An encoded vector. Get one from `encode` or `Code.from_bytes`."""

    bits: str
    """ENC(y), whose length the paper's rates count."""
    _parameters: Parameters = field(repr=False)
    _digest: bytes = field(repr=False)

    @property
    def length(self) -> int:
        """n, the number of bits in the vector."""
        return self._parameters.length

    @property
    def radius(self) -> int:
        """floor(pn): how far the decoder's reference may be."""
        return self._parameters.radius

    @property
    def construction(self) -> int:
        """1, 2 or 3. For "best", the one that was chosen."""
        asked = self._parameters.construction
        return 1 + int(self.bits[0]) if asked == "best" else asked

    @property
    def hash_bits(self) -> int | None:
        """m, the width of that construction's hash. Construction 3 has none."""
        widths = self._parameters.widths
        return widths[0 if self.construction == 1 else -1] if widths else None

    @property
    def fallback(self) -> bool:
        """Whether the code is a flag and the vector itself."""
        flag = 1 if self._parameters.construction == "best" else 0
        return self.construction != 3 and self.bits[flag] == "1"

    def to_bytes(self) -> bytes:
        """The archive: these bits, the scheme's parameters and a digest of the vector."""
        shared, count = self._parameters, len(self.bits)
        number = CONSTRUCTIONS.index(shared.construction)
        hashing = (shared.seed, *shared.widths) if shared.widths else ()
        return pack(
            Kind.VECTOR,
            digest=self._digest,
            size=self.length,
            parameters=varints(number, self.radius, count, *hashing),
            side=shared.matrix.to_bytes() if shared.matrix else b"",
            parity=(int("0" + self.bits, 2) << -count % 8).to_bytes(ceil_div(count, 8), "big"),
        )

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "the archive") -> Self:
        """Read an archive. `name` stands for it in errors."""
        archive = unpack(data, printable(name))
        header = archive.header
        if header.kind != Kind.VECTOR:
            raise UsageError(
                f"{archive.name} is not a vector archive: `gpucomp info` says what it is"
            )
        length = header.size
        if not 1 <= length <= MAX_LENGTH:
            raise archive.damaged(f"it claims a vector of {length:,} bits")
        parameters, count = _read_parameters(header, length)
        rows = count if parameters.construction == 3 else 0
        expected = rows * ceil_div(length, 8), ceil_div(count, 8)
        flags = len(parameters.widths)
        if (header.side_length, header.parity_length) != expected or count < flags:
            raise archive.damaged("its lengths disagree with its parameters")
        if parameters.construction == 3:
            parameters = replace(parameters, matrix=Matrix.from_bytes(length, archive.side))
        code = int.from_bytes(archive.parity, "big") >> -count % 8
        return cls(counting.field(code, count), parameters, header.digest)
