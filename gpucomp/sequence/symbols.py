"""The symbols of chosen ranges of positions, at a cost that follows their length."""

import numpy as np

from gpucomp.arrays import Indices, Words
from gpucomp.sequence.kernels import TextKernels
from gpucomp.sequence.side_stream import Streams, decode_numbers

_CODES = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
_FOUR_LETTERS = np.frombuffer(np.frombuffer(b"ACGT", np.uint8)[_CODES].tobytes(), np.uint32)
_LOWER_CASE = 0x20  # the symbols that are not letters have this bit already


class Speller:
    """The streams must have been checked."""

    def __init__(self, streams: Streams) -> None:
        skips, lengths = decode_numbers(streams.run_skips), decode_numbers(streams.run_lengths)
        # Stretches of bases and runs alternate, so odd stretches are runs.
        self._run_edges = np.cumsum(np.column_stack([skips, lengths]))
        self._skipped = np.append(0, np.cumsum(lengths))
        self._run_symbols = np.zeros(2 * len(lengths) + 1, np.uint8)
        self._run_symbols[1::2] = np.frombuffer(streams.run_symbols, np.uint8)
        self._case_edges = np.cumsum(decode_numbers(streams.case_switches))
        self._uracil_edges = np.cumsum(decode_numbers(streams.uracil_switches))

    def spell(self, words: Words, starts: Indices, stops: Indices, kernels: TextKernels) -> bytes:
        """Those of each range, end to end. Ranges may overlap, in any order."""
        if not (total := int((stops - starts).sum())):
            return b""
        stretches, firsts, lengths = _cut(starts, stops, self._run_edges)
        is_bases = (stretches % 2 == 0) & (lengths > 0)
        sources, targets = firsts - self._skipped[stretches // 2], np.cumsum(lengths) - lengths
        packed = kernels.copy_bases(
            words, sources[is_bases], targets[is_bases], lengths[is_bases], total
        )
        symbols = _FOUR_LETTERS.take(packed.view(np.uint8)).view(np.uint8)[:total]
        if not is_bases.all():
            others = np.repeat(self._run_symbols[stretches], lengths)
            np.copyto(symbols, others, where=others > 0)
        if len(self._uracil_edges):
            stretches, _, lengths = _cut(starts, stops, self._uracil_edges)
            symbols[np.repeat(stretches % 2 == 1, lengths) & (symbols == ord("T"))] = ord("U")
        if len(self._case_edges):
            stretches, _, lengths = _cut(starts, stops, self._case_edges)
            symbols |= np.repeat((stretches % 2 * _LOWER_CASE).astype(np.uint8), lengths)
        return symbols.tobytes()


def _cut(starts: Indices, stops: Indices, edges: Indices) -> tuple[Indices, Indices, Indices]:
    """Cut ranges at edges. For each part: the edges up to it, its start and its length."""
    lowest = edges.searchsorted(starts, "right")
    counts = np.maximum(edges.searchsorted(stops) - lowest, 0) + 1
    ends = np.cumsum(counts)
    stretches = np.arange(ends[-1]) + np.repeat(lowest - (ends - counts), counts)
    if not len(edges):
        return stretches, starts, stops - starts
    firsts, lasts = edges.take(stretches - 1, mode="clip"), edges.take(stretches, mode="clip")
    firsts[ends - counts], lasts[ends - 1] = starts, stops
    return stretches, firsts, lasts - firsts
