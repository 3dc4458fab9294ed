"""A decoder of vector archives from docs/internals/paper.md. Shares only the container's code."""

from itertools import combinations, islice
from math import ceil, comb, log2

from blake3 import blake3

from gpucomp.archive.container import unpack
from gpucomp.wire import Cursor


def bit_string(data):
    return "".join(f"{byte:08b}" for byte in data)


def matrix(data, n):
    bits, step = bit_string(data), 8 * ceil(n / 8)
    return [bits[at : at + n] for at in range(0, len(bits), step)]


def times(rows, x):
    return "".join(str(sum(a == b == "1" for a, b in zip(row, x, strict=True)) % 2) for row in rows)


def plus(x, y):
    return "".join("01"[a != b] for a, b in zip(x, y, strict=True))


def sphere(n, d):
    return sorted(
        "".join("01"[at in ones] for at in range(n)) for ones in combinations(range(n), d)
    )


def decode(data, z, references):
    archive = unpack(data, "the archive")
    n, cursor = archive.header.size, Cursor(archive.header.parameters, "header")
    construction, r, code_bits = (cursor.varint() for _ in range(3))
    bits = iter(bit_string(archive.parity)[:code_bits])

    def take(count):
        return "".join(islice(bits, count))

    def number(choices):
        return int("0" + take(ceil(log2(choices))), 2)

    def in_ball(rows, image):
        ball = (plus(z, v) for d in range(r + 1) for v in sphere(n, d))
        return next(x for x in ball if times(rows, x) == image)

    if construction == 3:
        y = in_ball(matrix(archive.side, n), take(code_bits))
    else:
        seed, m = cursor.varint(2**64 - 1), cursor.varint()
        if construction == 0:
            construction = 1 + int(take(1))
            m = [m, cursor.varint()][construction - 1]
        stream = blake3(b"gpucomp vector hash 1" + seed.to_bytes(8, "little"))
        rows = matrix(stream.digest(m * ceil(n / 8)), n)
        if take(1) == "1":
            y = take(n)
        elif construction == 1:
            y = in_ball(rows, take(m))
        else:
            image, d = take(m), number(r + 1)
            v = sphere(n, d)[number(comb(n, d))]
            near = (x for x in references if plus(plus(x, v), z).count("1") <= r)
            y = plus(next(x for x in near if times(rows, x) == image), v)
    assert not take(1)
    assert blake3(y.encode()).digest() == archive.header.digest
    return y
