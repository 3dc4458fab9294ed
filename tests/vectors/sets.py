"""Small reference sets."""

EXAMPLE_1 = ["0000000", "0111000", "1110000", "1111000", "1111111"]


def space(length):
    return [f"{value:0{length}b}" for value in range(1 << length)]


def distance(x, y):
    return sum(a != b for a, b in zip(x, y, strict=True))
