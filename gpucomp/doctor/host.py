"""The kernels that always run on the host: text and the outer code."""

import numpy as np
from numpy.typing import ArrayLike

from gpucomp.backends import Backend
from gpucomp.codes import reed_solomon
from gpucomp.doctor.check import Check, Job
from gpucomp.doctor.tree import random_words

_WIDTH = 60


def _text(size: int) -> Job:
    """Reads FASTA with N and lower case in it, writes it back, and moves its bases."""
    rng = np.random.default_rng(0)
    lines = np.frombuffer(b"ACGT", np.uint8)[rng.integers(0, 4, (1000, _WIDTH + 1))]
    lines[100:103] = ord("N")
    lines[500:600] |= 0x20
    lines[:, _WIDTH] = ord("\n")
    text = (b">simulated\n" + lines.tobytes()) * max(size // lines.size, 1)

    def job(backend: Backend) -> list[ArrayLike]:
        scanner = backend.text.scanner(runs_only=False)
        scanner.feed(text)
        scan = scanner.finish()
        printed = backend.text.printer(scan.words, scan.streams).read(len(text))
        source, target, length = np.array([[3], [10], [scan.bases - 10]])
        moved = backend.text.copy_bases(scan.words, source, target, length, scan.bases)
        streams = [np.frombuffer(stream, np.uint8) for stream in (*scan.streams, printed)]
        return [scan.words, moved, *streams]

    return job


def _outer(size: int) -> Job:
    """Encodes, then corrects 1% of errors and 1% of erasures."""
    symbols = random_words(size)
    guess, erased = symbols.copy(), np.arange(0, size, 100)
    guess[::50] ^= 1

    def job(backend: Backend) -> list[ArrayLike]:
        parity = reed_solomon.parity(symbols, 3 * len(erased), 32, backend)
        corrected = reed_solomon.correct(guess, erased, parity, 32, backend)
        return [parity, [] if corrected is None else corrected]

    return job


CHECKS = [
    Check("text", "bytes", small=1 << 20, large=1 << 26, prepare=_text, on_host=True),
    Check("outer code", "symbols", small=4000, large=1 << 19, prepare=_outer, on_host=True),
]
