"""Everything in a text but its bases. docs/internals/format-sequence.md defines each stream."""

from typing import NamedTuple

import numpy as np

from gpucomp.arrays import Bytes, Indices

BASE_LETTERS = b"ACGTU"
OTHER_SYMBOLS = b"BDEFHIJKLMNOPQRSVWXYZ-.*?"
POSITION_BYTES = BASE_LETTERS + OTHER_SYMBOLS + (BASE_LETTERS + OTHER_SYMBOLS).lower()
"""Outside headers and comments, these bytes are sequence positions and all others are filler."""

_LONGEST_NUMBER = 6  # bytes: 42 bits, above every stated limit
_CONTINUES = b"." * 0x80 + b"+" * 0x80
_FEW_BYTES = 128  # a Python loop beats numpy on fewer
_SLICE_BYTES = 2**16


class Streams(NamedTuple):
    """`filler` and `run_symbols` are plain bytes; the others are lists of LEB128 numbers."""

    # Row i of the line table: repeats[i] times over, widths[i] positions and then its filler.
    widths: bytes = b""
    repeats: bytes = b""
    filler_sizes: bytes = b""
    filler: bytes = b""
    # Distances between the positions where the case changes, and where T and U change places.
    case_switches: bytes = b""
    uracil_switches: bytes = b""
    # Run i: run_skips[i] bases, and then run_lengths[i] copies of a symbol that is not a base.
    run_skips: bytes = b""
    run_lengths: bytes = b""
    run_symbols: bytes = b""


def encode_numbers(numbers: Indices) -> bytes:
    groups = numbers[:, None] >> 7 * np.arange(_LONGEST_NUMBER)
    is_needed = groups > 0
    is_needed[:, 0] = True
    digits = groups & 0x7F | (groups > 0x7F) << 7
    return digits[is_needed].astype(np.uint8).tobytes()


def decode_numbers(stream: bytes) -> Indices:
    """Raises ValueError if a number is cut off or too long."""
    digits = np.frombuffer(stream, np.uint8)
    if stream.isascii():
        return digits.astype(np.int64)
    if stream[-1] > 0x7F or b"+" * _LONGEST_NUMBER in stream.translate(_CONTINUES):
        raise ValueError("holds a number that is cut off or too long")
    if len(stream) < _FEW_BYTES:
        return np.array(_decode_few(stream), np.int64)
    numbers = np.empty(np.count_nonzero(digits < 0x80), np.int64)
    done = 0
    while len(digits):  # in slices, so that the temporary arrays stay in cache
        ends = np.flatnonzero(digits[:_SLICE_BYTES] < 0x80)
        numbers[done : done + len(ends)] = _numbers_ending_at(digits, ends)
        done += len(ends)
        digits = digits[ends[-1] + 1 :]
    return numbers


def _decode_few(stream: bytes) -> list[int]:
    numbers: list[int] = []
    for digit in reversed(stream):
        numbers.append(digit if digit < 0x80 else numbers.pop() << 7 | digit & 0x7F)
    return numbers[::-1]


def _numbers_ending_at(digits: Bytes, ends: Indices) -> Indices:
    """Horner's rule from the last digit back, on the numbers that still have digits left."""
    numbers = digits[ends].astype(np.int64)
    # Index -1 is the end of the last number, so it also stops the first.
    longer = np.flatnonzero(digits[ends - 1] > 0x7F)
    places = ends[longer] - 1
    while len(longer):
        numbers[longer] = numbers[longer] << 7 | digits[places] & 0x7F
        goes_on = np.flatnonzero(digits[places - 1] > 0x7F)
        longer, places = longer[goes_on], places[goes_on] - 1
    return numbers
