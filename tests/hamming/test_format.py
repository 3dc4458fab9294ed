"""The bytes of docs/internals/paper.md, by long division on integers, pinned against drift."""

import hashlib

import numpy as np
import pytest

from gpucomp import hamming
from gpucomp.codes import reed_solomon
from gpucomp.hamming.layout import Cut, Plan
from tests.hamming.patterns import words

# M₁, M₃, M₅, … for m = 4 and 5.
MINIMAL = {16: [0x13, 0x1F, 0x7, 0x19], 32: [0x25, 0x3D, 0x37, 0x2F, 0x3B, 0x29]}


def syndrome(sub_block, minimal_polynomials):
    digits, place, rest = sub_block.bit_count() & 1, 1, sub_block >> 1
    for minimal in minimal_polynomials:
        quotient = 0
        while (shift := rest.bit_length() - minimal.bit_length()) >= 0:
            rest ^= minimal << shift
            quotient |= 1 << shift
        digits |= rest << place
        place, rest = place + minimal.bit_length() - 1, quotient
    return digits | rest << place


def seeded_value(plan):
    bits = plan.length * plan.width
    return int.from_bytes(hashlib.shake_128(b"hamming").digest(bits), "little") % (1 << bits)


@pytest.mark.parametrize("construction", [None, 4, 5])
@pytest.mark.parametrize(("block", "full_length"), [(10, 16), (16, 16), (26, 32), (32, 32)])
def test_parity_follows_the_specification(cpu, construction, block, full_length):
    plan = hamming.plan(2001, 2, 30, construction=construction, block=block)
    value = seeded_value(plan)
    vectors = [value >> block * j & (1 << block) - 1 for j in range(plan.count)]
    if len(plan.levels) > 1:
        vectors = [syndrome(vector, MINIMAL[full_length]) for vector in vectors]
    expected = b""
    for level in plan.levels:
        symbols = [vector >> level.start & (1 << level.bits) - 1 for vector in vectors]
        bits = level.bits
        if not level.whole:
            bits = max(bits, (plan.count - 1).bit_length())
            symbols = reed_solomon.parity(np.uint32(symbols), level.sent, bits, cpu).tolist()
        packed = sum(symbol << bits * index for index, symbol in enumerate(symbols))
        expected += packed.to_bytes(-(-len(symbols) * bits // 8), "little")
    assert hamming.encode(words(value, plan), plan, cpu) == expected


def test_the_example_in_the_specification(backend):
    plan = Plan(64, 1, 2, 16, True, (Cut(5, True, 0), Cut(4, False, 1), Cut(7, False, 2)))
    assert plan.to_bytes().hex(" ") == "01 40 02 21 45 00 84 00 07 01"
    parity = hamming.encode(np.frombuffer(b"GATTACA\n", np.uint32), plan, backend)
    assert parity.hex(" ") == "46 2d 04 0e"


@pytest.mark.parametrize(
    ("construction", "block", "digest"),
    [
        (None, None, "2d79e15b8e20583d"),
        (4, 64, "46cca5a0ed138f4d"),
        (5, 100, "c0413665fd4b6aa4"),
        (4, 256, "af95d7fac1755781"),
        (5, 512, "2ec78b459b3241fe"),
        (5, 1024, "ac944c96638010f6"),
    ],
)
def test_bytes_are_pinned(backend, construction, block, digest):
    plan = hamming.plan(6001, 2, 9, construction=construction, block=block)
    parity = hamming.encode(words(seeded_value(plan), plan), plan, backend)
    assert hashlib.sha256(plan.to_bytes() + parity).hexdigest()[:16] == digest
