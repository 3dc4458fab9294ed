"""Enumerative coding: sizes of balls and anticodes, Cover's ranks, and the fields that hold them.

A code is a 0/1 string of fixed-width fields, each with its most significant bit first.
"""

from math import comb

from gpucomp.errors import DataError, UsageError


def field(value: int, width: int) -> str:
    return f"{value:0{width}b}" if width else ""


class FieldReader:
    def __init__(self, bits: str) -> None:
        self._rest = bits

    def take(self, width: int, below: int | None = None) -> int:
        if width > len(self._rest):
            raise DataError("the code is damaged: it ends early")
        value = int(self._rest[:width] or "0", 2)
        self._rest = self._rest[width:]
        if below is not None and value >= below:
            raise DataError("the code is damaged: one of its fields is out of range")
        return value

    def finish(self) -> None:
        if self._rest:
            raise DataError("the code is damaged: it has bits left over")


def ball_size(length: int, radius: int) -> int:
    """|B_radius|: how many vectors lie within `radius` of a given one."""
    if length < 0 or radius < 0:
        raise UsageError(f"a ball's length and radius cannot be negative: {length}, {radius}")
    size, sphere = 0, 1
    for weight in range(min(radius, length) + 1):
        size += sphere
        sphere = sphere * (length - weight) // (weight + 1)
    return size


def anticode_size(length: int, diameter: int) -> int:
    """The size of the largest set whose vectors are all within `diameter` of each other.

    By Kleitman's theorem that is a ball when the diameter is even, and the union of two balls
    with adjacent centres when it is odd.
    """
    if diameter >= length:
        return 1 << length
    radius, odd = divmod(diameter, 2)
    return 2 * ball_size(length - 1, radius) if odd else ball_size(length, radius)


def index_bits(count: int) -> int:
    """ceil(log2(count)): the bits that tell `count` things apart."""
    return (count - 1).bit_length()


def sphere_rank(vector: int) -> int:
    """How many smaller vectors have the same weight."""
    ones = (position for position in range(vector.bit_length()) if vector >> position & 1)
    return sum(comb(position, count) for count, position in enumerate(ones, 1))


def sphere_unrank(length: int, weight: int, index: int) -> int:
    """The vector of this weight whose `sphere_rank` is `index`, below C(length, weight)."""
    vector = 0
    for position in reversed(range(length)):
        with_zero_here = comb(position, weight)
        if index >= with_zero_here:
            vector |= 1 << position
            index -= with_zero_here
            weight -= 1
    return vector


def ball_rank(length: int, vector: int) -> int:
    """The vector's place in order of weight, then value. Every ball round zero is a prefix."""
    return ball_size(length, vector.bit_count() - 1) + sphere_rank(vector) if vector else 0


def ball_unrank(length: int, index: int) -> int:
    """The vector whose `ball_rank` is `index`, below 2^length."""
    weight = 0
    while index >= (sphere := comb(length, weight)):
        index -= sphere
        weight += 1
    return sphere_unrank(length, weight, index)
