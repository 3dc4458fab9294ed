"""`encode` and `decode`: check a request, choose the scheme's parameters, and run it."""

from collections.abc import Iterable
from math import ceil, floor

from gpucomp.device import Backend
from gpucomp.device.kinds import VECTORS
from gpucomp.device.select import choose_backend
from gpucomp.errors import DataError, ReferenceMismatchError, UsageError, printable
from gpucomp.fraction import Share, parse_fraction
from gpucomp.progress import Notify, quiet
from gpucomp.vectors.archive import (
    CONSTRUCTIONS,
    MAX_SEED,
    Code,
    Construction,
    Parameters,
    digest_of,
)
from gpucomp.vectors.coset import CosetCoding
from gpucomp.vectors.counting import FieldReader, ball_size, field, index_bits
from gpucomp.vectors.geometry import ReferenceSet, references_of, require_length, within
from gpucomp.vectors.hashing import InputHashing, ReferenceHashing, hash_width
from gpucomp.vectors.kernels import MAX_LENGTH
from gpucomp.vectors.linear import MAX_CANDIDATES, Matrix
from gpucomp.vectors.matrices import named_matrix
from gpucomp.vectors.text import number_vectors, parse_vector


def encode(
    vector: str,
    p: Share,
    *,
    construction: Construction,
    references: Iterable[str] | None = None,
    seed: int = 0,
    epsilon: Share | None = None,
    hash_bits: int | None = None,
    matrix: str | Iterable[str] = "auto",
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    notify: Notify = quiet,
) -> Code:
    """Encode `vector` for a decoder whose reference is within floor(pn) of it.

    Constructions 1 and 2 and "best" need `references`, the set that holds the decoder's. `seed`
    picks the hash. Its width is an exact count plus ceil(epsilon·n) bits, by default
    ceil(log2 n); or `hash_bits` sets it outright. No width causes an error, only more fallbacks.

    Construction 3 needs no set. `matrix` is "auto", "bch", "greedy" or the rows of a parity-check
    matrix.
    """
    y, length = parse_vector(vector, "the vector"), len(vector)
    radius = floor(parse_fraction(p, "-p") * length)
    if construction not in CONSTRUCTIONS:
        raise UsageError(
            f"unknown construction {printable(repr(construction))}: choose from 1, 2, 3, 'best'"
        )
    construction = CONSTRUCTIONS[CONSTRUCTIONS.index(construction)]  # a plain int, if numpy's came
    if not 0 <= seed <= MAX_SEED:
        raise UsageError(f"--seed takes a number from 0 to 2^64 - 1, not {seed}")
    known = references_of(references, length)

    if construction == 3:
        if epsilon is not None or hash_bits is not None:
            raise UsageError("Construction 3 has no hash, so it takes no --epsilon or --hash-bits")
        kernels = _backend_for(0, backend, threads, device, notify)
        checks = _parity_checks(matrix, length, radius, kernels)
        parameters = Parameters(3, length, radius, matrix=checks)
    else:
        if known is None:
            raise UsageError(
                "Constructions 1 and 2 need the set of references: give it with --set, "
                "or use --construction 3"
            )
        if not isinstance(matrix, str) or matrix != "auto":
            raise UsageError("only Construction 3 takes a --code or a --matrix")
        balls = 0 if construction == 2 else len(within(known, y, radius))
        candidates = balls * ball_size(length, radius)
        if construction == 1:
            InputHashing.check_size(candidates)  # before every pair of references is compared
        both = _hash_widths(known, radius, epsilon, hash_bits)
        widths = both if construction == "best" else (both[construction - 1],)
        kernels = _backend_for(candidates, backend, threads, device, notify)
        parameters = Parameters(construction, length, radius, seed, widths)
    return Code(parameters.scheme.encode(y, known, kernels), parameters, digest_of(vector))


def decode(
    code: Code,
    reference: str,
    *,
    references: Iterable[str] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    notify: Notify = quiet,
) -> str:
    """The vector that was encoded, or `ReferenceMismatchError`: never another vector.

    Only a code of Construction 2 needs `references`, and only those near `reference`.
    """
    z, length = parse_vector(reference, "the reference"), code.length
    if len(reference) != length:
        raise ReferenceMismatchError(
            f"the reference has {len(reference):,} bits, but the encoded vector has {length:,}"
        )
    known = references_of(references, length)
    searches = code.construction == 1 and not code.fallback
    candidates = ball_size(length, code.radius) if searches else 0
    kernels = _backend_for(candidates, backend, threads, device, notify)

    reader = FieldReader(code.bits)
    y = code._parameters.scheme.decode(reader, z, known, kernels)
    reader.finish()
    if y is not None and digest_of(field(y, length)) == code._digest:
        return field(y, length)
    if code.fallback:
        raise DataError("the code is damaged: the vector that it holds fails its digest")
    membership = "" if code.construction == 3 else ", and in the encoder's set"
    raise ReferenceMismatchError(
        f"this reference does not restore the vector: it must be within {code.radius:,} "
        f"of its {length:,} bits{membership}"
    )


def _hash_widths(
    references: ReferenceSet, radius: int, epsilon: Share | None, hash_bits: int | None
) -> tuple[int, ...]:
    """Of Constructions 1 and 2. They do not depend on y, so they tell the decoder nothing of it."""
    length = references.length
    if hash_bits is not None:
        if epsilon is not None:
            raise UsageError("--epsilon and --hash-bits both set the hash's width: give one")
        if not 0 <= hash_bits <= length:
            raise UsageError(f"--hash-bits takes a number from 0 to {length:,}, not {hash_bits}")
        return hash_bits, hash_bits
    if epsilon is None:
        spare = index_bits(length)  # a fallback then adds less than one bit to the mean
    else:
        spare = ceil(parse_fraction(epsilon, "--epsilon") * length)
    return tuple(
        hash_width(scheme.most_hashed(references, radius), spare, length)
        for scheme in (InputHashing, ReferenceHashing)
    )


def _parity_checks(
    matrix: str | Iterable[str], length: int, radius: int, backend: Backend
) -> Matrix:
    if isinstance(matrix, str):
        return named_matrix(matrix, length, radius)
    rows = number_vectors(matrix, "the matrix")
    require_length("the vector", length, "the matrix's rows have", len(rows[0]))
    if len(rows) > MAX_LENGTH:
        raise UsageError(f"the matrix has {len(rows):,} rows; the limit is {MAX_LENGTH:,}")
    checks = Matrix(length, tuple(int(row, 2) for row in rows))
    CosetCoding(checks, radius).check_distance(backend)
    return checks


def _backend_for(
    candidates: int, name: str, threads: int | None, device: int | None, notify: Notify
) -> Backend:
    """Work is counted in bytes of input. A search that will be refused needs no GPU."""
    work = candidates // VECTORS.items if candidates <= MAX_CANDIDATES else 0
    return choose_backend(
        name, threads=threads, device=device, work=work, kind=VECTORS, notify=notify
    )
