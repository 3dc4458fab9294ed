"""Reading bytes, and the two ways in which decoding fails."""

import zstandard


class DamagedError(Exception):
    pass


class TooFarError(Exception):
    pass


def require(condition, what):
    if not condition:
        raise DamagedError(what)


class Reader:
    def __init__(self, data):
        self.data, self.at = data, 0

    def left(self):
        return len(self.data) - self.at

    def take(self, count):
        require(count <= self.left(), "an early end")
        self.at += count
        return self.data[self.at - count : self.at]

    def fixed(self, size):
        return int.from_bytes(self.take(size), "little")

    def varint(self, longest=10):
        value = 0
        for index in range(longest):
            byte = self.fixed(1)
            value |= (byte & 127) << 7 * index
            if byte < 128:
                require(value < 2**63, "a large number")
                return value
        raise DamagedError("a long number")

    def sized(self):
        return self.take(self.varint())

    def finish(self):
        require(not self.left(), "bytes left over")


def varint(value):
    groups = split(value, max(-(-value.bit_length() // 7), 1), 7)
    return bytes([*(group | 128 for group in groups[:-1]), groups[-1]])


def packed(bases):
    """Filled up to a multiple of 4 bytes."""
    return join(bases, 2).to_bytes(4 * -(-len(bases) // 16), "little")


def unzstd(frame, size):
    inflater = zstandard.ZstdDecompressor().decompressobj()
    data = inflater.decompress(frame)
    require(inflater.eof and not inflater.unused_data and len(data) == size, "a zstd frame")
    return data


def split(number, count, width):
    """The first `count` values of `width` bits, low bits first."""
    return [number >> i * width & (1 << width) - 1 for i in range(count)]


def join(values, width):
    return sum(int(value) << i * width for i, value in enumerate(values))
