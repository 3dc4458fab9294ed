"""Vectors as people write them: 0/1 strings, one a line in a file."""

import codecs
import io
import re
from collections.abc import Iterable

from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import Location, describe, read_chunks
from gpucomp.vectors.kernels import MAX_LENGTH

MAX_VECTORS = 1 << 16
MAX_TOTAL_BITS = 1 << 24
_MAX_FILE_BYTES = 4 * MAX_TOTAL_BITS

_NOT_A_BIT = re.compile("[^01]")
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def read_vectors(path: Location) -> list[str]:
    """The vectors of a file. Blank lines, and spaces round a vector, are ignored."""
    name = describe(path)
    text = io.StringIO(_decode(read_small_file(path)), newline=None)
    lines = ((number, line.strip()) for number, line in enumerate(text, 1))
    return check_vectors(((f"{name}, line {n}", line) for n, line in lines if line), name)


def read_small_file(path: Location) -> bytes:
    data = bytearray()
    for chunk in read_chunks(path):
        data += chunk
        if len(data) > _MAX_FILE_BYTES:
            raise UsageError(
                f"{describe(path)} is past the limit of {_MAX_FILE_BYTES >> 20} MiB "
                "for a file of vectors"
            )
    return bytes(data)


def parse_vector(text: str, name: str) -> int:
    _check_vector(text, name)
    return int(text, 2)


def check_vectors(named: Iterable[tuple[str, str]], name: str) -> list[str]:
    """The vectors, each given with a name for errors, if they are valid and of one length."""
    vectors: list[str] = []
    for place, text in named:
        _check_vector(text, place)
        if vectors and len(text) != len(vectors[0]):
            raise DataError(
                f"{place}: this vector has {len(text):,} bits, "
                f"but the first one has {len(vectors[0]):,}"
            )
        vectors.append(text)
        if len(vectors) > MAX_VECTORS or len(vectors) * len(text) > MAX_TOTAL_BITS:
            raise UsageError(
                f"{name} is past the limit of {MAX_VECTORS:,} vectors "
                f"and {MAX_TOTAL_BITS:,} bits in all"
            )
    if not vectors:
        raise DataError(f"{name} holds no vector: write each as a string of 0s and 1s")
    return vectors


def number_vectors(vectors: Iterable[str], name: str) -> list[str]:
    """`check_vectors` for vectors that a caller holds in memory."""
    if isinstance(vectors, str):
        raise UsageError(f"{name} must be a collection of 0/1 strings, not one string")
    return check_vectors(((f"{name}, vector {n}", text) for n, text in enumerate(vectors, 1)), name)


def _check_vector(text: str, place: str) -> None:
    if not isinstance(text, str):
        raise UsageError(f"{place}: a vector is a string of 0s and 1s, not {type(text).__name__}")
    if stray := _NOT_A_BIT.search(text):
        raise DataError(
            f"{place}: character {stray.start() + 1:,} is '{printable(stray[0])}', "
            "but a vector is one unbroken string of 0s and 1s"
        )
    if not 1 <= len(text) <= MAX_LENGTH:
        raise UsageError(f"{place}: a vector has 1 to {MAX_LENGTH:,} bits, not {len(text):,}")


def _decode(data: bytes) -> str:
    marked = (name for boms, name in _MARKED_ENCODINGS.items() if data.startswith(boms))
    encoding = next(marked, "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:  # UTF-16 that lacks its mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    return data.decode(encoding, errors="replace")
