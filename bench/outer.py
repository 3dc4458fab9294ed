"""The Reed-Solomon code alone, in this process."""

import numpy as np

from bench.harness import Bench, BenchError, Block, Target, table, targets, time_call
from gpucomp.codes.reed_solomon import correct, parity
from gpucomp.device import Backend

TITLE = "The outer code"
ORDER = 70

# Name: bits, symbols, erasures, errors.
_CASES = {
    "`tree`, bacterium": (32, 150_000, 10_000, 10),
    "`tree`, chromosome": (32, 2_000_000, 27_000, 100),
    "`hamming`, chromosome": (26, 5_800_000, 0, 70_000),
    "`hamming`, ten times that": (26, 58_000_000, 0, 700_000),
}


def run(bench: Bench) -> list[Block]:
    shrink = 100 if bench.quick else 1
    rows, seconds = [], []
    for name, (bits, *sizes) in _CASES.items():
        length, erasures, errors = (size // shrink for size in sizes)
        seconds.append(_encode_and_decode(bits, length, erasures, errors))
        rows.append([name, bits, length, erasures, errors, *(1e3 * s for s in seconds[-1])])
    encode, decode = np.divide(seconds[-1], seconds[-2]).tolist()
    return [
        "Random symbols and damage, with just enough syndromes. One thread, median of three calls.",
        table(["Like", "Bits", "Symbols", "Erasures", "Errors", "Encode ms", "Decode ms"], rows),
        targets(
            Target("Outer encode of ten times the size", encode, 14, "×"),
            Target("Outer decode of ten times the size", decode, 14, "×"),
        ),
    ]


def _encode_and_decode(bits: int, length: int, erasures: int, errors: int) -> tuple[float, float]:
    backend, random = Backend("cpu"), np.random.default_rng(0)
    truth = random.integers(0, 2**bits, length, np.uint32)
    wrong = random.choice(length, erasures + errors, replace=False)
    guess, erased = truth.copy(), np.sort(wrong[:erasures])
    guess[wrong] ^= random.integers(1, 2**bits, len(wrong), np.uint32)
    sent = parity(truth, erasures + 2 * errors, bits, backend)

    def decode() -> None:
        found = correct(guess, erased, sent, bits, backend)
        if found is None or not np.array_equal(found, truth):
            raise BenchError("the outer code did not restore its symbols")

    return time_call(lambda: parity(truth, len(sent), bits, backend), 3), time_call(decode, 3)
