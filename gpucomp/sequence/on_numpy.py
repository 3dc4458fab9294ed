"""Text to packed bases and back, with one array element for each byte."""

import numpy as np
from numpy.typing import NDArray

from gpucomp.arrays import BASES_PER_WORD, Bytes, Flags, Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.sequence.kernels import TextKernels
from gpucomp.sequence.side_stream import (
    BASE_LETTERS,
    POSITION_BYTES,
    Streams,
    decode_numbers,
    encode_numbers,
)
from gpucomp.sequence.symbols import Speller

_SLICE = 2**18  # bytes or bases handled at once, which bounds the temporary arrays
_UPPER = np.frombuffer(bytes(range(256)).upper(), np.uint8)
_SHIFTS = 2 * np.arange(BASES_PER_WORD, dtype=np.uint32)


def _among(text: Bytes, members: bytes) -> Flags:
    table = np.zeros(256, np.bool_)
    table[list(members)] = True
    return table[text]


def _pack(codes: Bytes) -> Words:
    padded = np.zeros(ceil_div(len(codes), BASES_PER_WORD) * BASES_PER_WORD, np.uint32)
    padded[: len(codes)] = codes
    words: Words = np.bitwise_or.reduce(padded.reshape(-1, BASES_PER_WORD) << _SHIFTS, axis=1)
    return words


def _bases_at(words: Words, indices: Indices) -> Bytes:
    return (words[indices // BASES_PER_WORD] >> _SHIFTS[indices % BASES_PER_WORD] & 3).astype("u1")


def _starts(lengths: Indices) -> Indices:
    """Where each of these consecutive pieces starts, and last where they all end."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def _piece_of(starts: Indices, places: Indices) -> Indices:
    """The last piece that starts at or before each place, or -1."""
    return np.searchsorted(starts, places, "right") - 1


class _Changes:
    """The places where a value differs from the one before it, over many calls."""

    def __init__(self, initial: int) -> None:
        self.last = initial
        self._places = [np.empty(0, np.int64)]
        self._values = [np.empty(0, np.uint8)]

    def add(self, places: Indices, values: NDArray[np.uint8 | np.bool_]) -> None:
        history = np.concatenate([np.array([self.last], np.uint8), values])
        is_change = history[1:] != history[:-1]
        self._places.append(places[is_change])
        self._values.append(history[1:][is_change])
        self.last = int(history[-1])

    def places(self) -> Indices:
        return np.concatenate(self._places)

    def values(self) -> Bytes:
        return np.concatenate(self._values)

    def distances(self) -> bytes:
        return encode_numbers(np.diff(self.places(), prepend=0))


class _NumpyScanner:
    def __init__(self, runs_only: bool) -> None:
        self._runs_only = runs_only
        self._size = self._positions = self._bases = self._records = 0
        self._in_note = False
        self._is_position = _Changes(True)  # by byte; the next three are by position
        self._is_lower = _Changes(False)
        self._is_uracil = _Changes(False)
        self._symbol = _Changes(0)  # 0 for any base
        self._filler = bytearray()
        self._words: list[Words] = []
        self._unpacked: Bytes = np.empty(0, np.uint8)

    def feed(self, chunk: bytes) -> int:
        text = np.frombuffer(chunk, np.uint8)
        for start in range(0, len(text), _SLICE):
            self._add_positions(self._remove_filler(text[start : start + _SLICE]))
        return self._bases

    def _remove_filler(self, text: Bytes) -> Bytes:
        # A byte is in a header or comment if the last of ">", ";", CR and LF opened one.
        opens = _among(text, b">;")
        is_mark = opens | _among(text, b"\r\n")
        in_note = np.append(self._in_note, opens[is_mark])[_starts(is_mark.astype(np.int64))]
        is_header = (text == ord(">")) & ~in_note[:-1]
        is_position = _among(text, POSITION_BYTES) & ~in_note[1:]
        self._in_note = bool(in_note[-1])

        if not self._records and is_position.any() and not is_header[: is_position.argmax()].any():
            self._records = 1  # sequence before any header
        self._records += int(is_header.sum())
        if not self._runs_only:
            self._is_position.add(self._size + np.arange(len(text)), is_position)
            self._filler += text[~is_position].tobytes()
        self._size += len(text)
        return text.compress(is_position)

    def _add_positions(self, symbols: Bytes) -> None:
        places = self._positions + np.arange(len(symbols))
        self._positions += len(symbols)
        upper = _UPPER[symbols]
        has_case, is_t_or_u = upper >= ord("A"), _among(upper, b"TU")
        is_base = _among(upper, BASE_LETTERS)
        self._is_lower.add(places[has_case], (symbols != upper)[has_case])
        self._is_uracil.add(places[is_t_or_u], upper[is_t_or_u] == ord("U"))
        self._symbol.add(places, upper * ~is_base)

        codes = upper[is_base].tobytes().translate(bytes.maketrans(BASE_LETTERS, b"\0\1\2\3\3"))
        self._bases += len(codes)
        waiting = np.append(self._unpacked, np.frombuffer(codes, np.uint8))
        whole, self._unpacked = np.split(waiting, [len(waiting) - len(waiting) % BASES_PER_WORD])
        self._words.append(_pack(whole))

    def finish(self) -> tuple[Words, int, int, int, Streams]:
        streams = self._runs()
        if not self._runs_only:
            streams = self._with_lines(streams)._replace(
                case_switches=self._is_lower.distances(),
                uracil_switches=self._is_uracil.distances(),
            )
        words = np.concatenate([*self._words, _pack(self._unpacked)])
        return words, self._bases, self._positions, self._records, streams

    def _runs(self) -> Streams:
        symbols, edges = self._symbol.values(), np.append(self._symbol.places(), self._positions)
        starts, ends = edges[:-1][symbols > 0], edges[1:][symbols > 0]
        return Streams(
            run_skips=encode_numbers(starts - np.append(0, ends)[:-1]),
            run_lengths=encode_numbers(ends - starts),
            run_symbols=symbols[symbols > 0].tobytes(),
        )

    def _with_lines(self, streams: Streams) -> Streams:
        if not self._size:
            return streams
        # Stretches of positions and of filler alternate; the first and the last may be empty.
        ends = [self._size] * (2 if self._is_position.last else 1)
        stretches = np.diff(np.append(self._is_position.places(), ends), prepend=0)
        widths, sizes = stretches[0::2], stretches[1::2]
        filler = np.frombuffer(self._filler, np.uint8)

        # A line repeats the one before if it has the same shape and no byte of its filler differs.
        line_of = np.repeat(np.arange(len(sizes)), sizes)
        earlier = filler[np.maximum(np.arange(len(filler)) - sizes[line_of], 0)]
        is_new = np.append(True, (widths[1:] != widths[:-1]) | (sizes[1:] != sizes[:-1]))
        is_new[line_of[filler != earlier]] = True
        return streams._replace(
            widths=encode_numbers(widths[is_new]),
            repeats=encode_numbers(np.diff(np.flatnonzero(is_new), append=len(is_new))),
            filler_sizes=encode_numbers(sizes[is_new]),
            filler=filler[is_new[line_of]].tobytes(),
        )


class _NumpyPrinter:
    def __init__(self, words: Words, streams: Streams) -> None:
        self._words = words
        self._offset = 0

        repeats, sizes = decode_numbers(streams.repeats), decode_numbers(streams.filler_sizes)
        self._widths = decode_numbers(streams.widths)
        self._line_sizes = self._widths + sizes
        self._row_offsets = _starts(self._line_sizes * repeats)
        self._row_positions = _starts(self._widths * repeats)
        self._row_fillers = _starts(sizes)
        self._filler = np.frombuffer(streams.filler, np.uint8)
        self._speller = Speller(streams)

    def read(self, size: int) -> bytes:
        offsets = self._offset + np.arange(size)
        self._offset += size
        row = _piece_of(self._row_offsets, offsets)
        line, column = np.divmod(offsets - self._row_offsets[row], self._line_sizes[row])
        width = self._widths[row]
        is_position = column < width

        text = np.empty(size, np.uint8)
        positions = (self._row_positions[row] + line * width + column).astype(np.int64)[is_position]
        symbols = self._speller.spell(self._words, positions[:1], positions[-1:] + 1, NumpyText())
        text[is_position] = np.frombuffer(symbols, np.uint8)
        text[~is_position] = self._filler[(self._row_fillers[row] + column - width)[~is_position]]
        return text.tobytes()


class NumpyText:
    def scanner(self, runs_only: bool) -> _NumpyScanner:
        return _NumpyScanner(runs_only)

    def printer(self, words: Words, streams: Streams) -> _NumpyPrinter:
        return _NumpyPrinter(words, streams)

    def copy_bases(
        self, words: Words, sources: Indices, targets: Indices, lengths: Indices, count: int
    ) -> Words:
        codes = np.zeros(count, np.uint8)
        starts = _starts(lengths)
        for first in range(0, starts[-1], _SLICE):
            steps = np.arange(first, min(first + _SLICE, starts[-1]))
            piece = _piece_of(starts, steps)
            within = steps - starts[piece]
            codes[targets[piece] + within] = _bases_at(words, sources[piece] + within)
        return np.concatenate([_pack(codes[i : i + _SLICE]) for i in range(0, count + 1, _SLICE)])


def load(backend: Backend) -> TextKernels:
    return NumpyText()
