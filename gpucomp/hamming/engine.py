"""The encoder and decoder of Constructions 4 and 5. They differ only in the use of erasures."""

import numpy as np

from gpucomp.arrays import Indices, Symbols, Words, ceil_div
from gpucomp.codes import bch, reed_solomon
from gpucomp.device import Backend
from gpucomp.errors import DataError
from gpucomp.hamming.kernels import hamming_kernels
from gpucomp.hamming.layout import Level, Plan
from gpucomp.progress import Progress, silent

_NONE: Indices = np.empty(0, np.int64)


def encode(words: Words, plan: Plan, backend: Backend, progress: Progress = silent) -> bytes:
    """Exactly `plan.parity_bytes` bytes: each level's symbols, or the outer checks on them."""
    _check_length(words, plan)
    progress("encoding", 0)
    if not plan.parity_bytes:
        return b""
    if len(plan.levels) == 1:
        # With no inner code, a sub-block is its own symbol.
        symbols = hamming_kernels(backend).unpack(words, plan.block, plan.count)
        parity = _send(symbols, plan.levels[0], backend)
        progress("encoding", 1)
        return parity

    blocks = hamming_kernels(backend).split(words, plan.count, bch.transform(plan.block))
    pieces = []
    for level in plan.levels:
        if level.sent:
            pieces.append(_send(blocks.symbols(level.start, level.bits), level, backend))
        progress("encoding", (level.start + level.bits) / plan.block)
    return b"".join(pieces)


def decode(
    parity: bytes, plan: Plan, reference: Words, backend: Backend, progress: Progress = silent
) -> Words | None:
    """The encoded words, if the reference is within the budget. Past it, None or any words."""
    _check_length(reference, plan)
    if len(parity) != plan.parity_bytes:
        raise DataError(
            f"the archive is damaged: it has {len(parity):,} bytes of parity "
            f"where its plan needs {plan.parity_bytes:,}"
        )
    progress("decoding", 0)
    if not plan.parity_bytes:
        return reference.copy()
    if len(plan.levels) == 1:
        words = _decode_one_level(parity, plan, reference, backend)
    else:
        words = _decode_levels(parity, plan, reference, backend, progress)
    if words is None:
        return None
    progress("decoding", 1)
    words[-1] &= 0xFFFFFFFF >> -plan.length * plan.width % 32
    return words


def _decode_one_level(
    parity: bytes, plan: Plan, reference: Words, backend: Backend
) -> Words | None:
    guesses = hamming_kernels(backend).unpack(reference, plan.block, plan.count)
    symbols = _receive(parity, guesses, _NONE, plan.levels[0], backend)
    del guesses  # larger than the reference
    if symbols is None:
        return None
    return hamming_kernels(backend).pack(symbols, plan.block)[: len(reference)]


def _decode_levels(
    parity: bytes, plan: Plan, reference: Words, backend: Backend, progress: Progress
) -> Words | None:
    blocks = hamming_kernels(backend).split(reference, plan.count, bch.transform(plan.block))
    # The sub-blocks for which nothing within `radius` bits of the reference fits the levels so far.
    # Any other has one guess, which stays the only one until a level contradicts it.
    unsolved, radius, offset = _NONE, 0, 0
    for level in plan.levels:
        if level.radius > radius and len(unsolved):
            problem = bch.problem(plan.block, level.start, level.radius)
            unsolved = unsolved[~blocks.guess(problem, unsolved)]
        radius = level.radius
        if level.sent:
            guesses = blocks.symbols(level.start, level.bits)
            erased = unsolved if plan.erasures else _NONE
            symbols = _receive(
                parity[offset : offset + level.size], guesses, erased, level, backend
            )
            if symbols is None:
                return None
            stale = symbols != guesses
            wrong = np.flatnonzero(stale)
            blocks.amend(level.start, level.bits, wrong, symbols[wrong] ^ guesses[wrong])
            stale[unsolved] = True
            unsolved = np.flatnonzero(stale)
        elif len(unsolved):
            return None
        offset += level.size
        progress("decoding", level.start / plan.block)
    return blocks.words()


def _send(symbols: Symbols, level: Level, backend: Backend) -> bytes:
    if not level.whole:
        symbols = reed_solomon.parity(symbols, level.sent, level.sent_bits, backend)
    words = hamming_kernels(backend).pack(symbols, level.sent_bits)
    return words.view(np.uint8)[: level.size].tobytes()


def _receive(
    piece: bytes, guesses: Symbols, erased: Indices, level: Level, backend: Backend
) -> Symbols | None:
    """A level's true symbols, from what `_send` wrote."""
    words = np.frombuffer(piece + bytes(-len(piece) % 4), np.uint32)
    sent = hamming_kernels(backend).unpack(words, level.sent_bits, level.sent)
    if level.whole:
        return sent
    symbols = reed_solomon.correct(guesses, erased, sent, level.sent_bits, backend)
    # A correction that reaches into the padding of a symbol is a wrong one.
    if symbols is None or (level.sent_bits > level.bits and int(symbols.max()) >> level.bits):
        return None
    return symbols


def _check_length(words: Words, plan: Plan) -> None:
    expected = ceil_div(plan.length * plan.width, 32)
    if len(words) != expected:
        raise ValueError(f"the plan is for {expected:,} words, not {len(words):,}")
