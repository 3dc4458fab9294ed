"""Coded lines (docs/internals/format-sequence.md)."""

from collections import defaultdict

from tests.second_decoder.wire import require


class Bits:
    def __init__(self, data):
        self.data, self.shifted = data, 0
        self.low, self.high, self.weights = 0, 2**32 - 1, {}

    def bit(self, *context, start=1):
        zero, one = self.weights.get(context, (start, start)) if context else (1, 1)
        middle = self.low + (self.high - self.low) * zero // (zero + one)
        window = self.data[self.shifted : self.shifted + 4].ljust(4, b"\0")
        if bit := int.from_bytes(window, "big") > middle:
            self.low, one = middle + 1, one + 3
        else:
            self.high, zero = middle, zero + 3
        if zero + one > 4096:
            zero, one = -(-zero // 2), -(-one // 2)
        self.weights[context] = zero, one
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = self.low * 256 % 2**32, (self.high * 256 + 255) % 2**32
            self.shifted += 1
        return bit

    def number(self, *name):
        n = next((n for n in range(62) if not self.bit(name, n)), 62)
        v = int(n > 0)
        for _ in range(n - 1):
            v = 2 * v + (self.bit(name, n, v, start=8) if v < 8 else self.bit())
        return v

    def signed(self, *name):
        v = self.number(*name)
        return -v if v and self.bit(name, "sign") else v

    def text(self):
        text = []
        for _ in range(self.number("size")):
            v = 1
            while v < 256:
                v = 2 * v + self.bit("letter", v)
            text.append(v - 256)
        return bytes(text)


def header(bits, columns):
    filler = b""
    for k in range(64):
        text, digits, resized, values = columns.get(k, (b"", 0, False, defaultdict(int)))
        if not bits.bit("same", k):
            text = text if bits.bit("same text", k) else bits.text()
            if resized := bits.bit("resized", k, resized, values[digits] % 10 == 9):
                digits += bits.signed("resize", k)
            if digits:
                values[digits] += bits.signed("step", k) if values[digits] else bits.signed("first")
        columns[k] = text, digits, resized, values
        require(0 <= digits <= 18 and 0 <= values[digits] < 10**digits, "a header's number")
        filler += text
        if not digits:
            return filler
        filler += str(values[digits]).zfill(digits).encode()
    return require(False, "a header's fields")


def rows_of(data):
    """Each row's width, repeats and filler."""
    bits, rows, columns = Bits(data), [], {}
    wrap, line_end, last, balance = 0, b"", 0, 0
    count = bits.number("size")
    require(count <= 2**17, "the number of rows")
    while len(rows) < count:
        if not bits.bit("record"):
            wrap, repeats = bits.number("width"), bits.number("size")
            line_end = line_end if bits.bit("same filler") else bits.text()
            rows.append((wrap, repeats, line_end))
            continue
        if bits.bit("in header"):
            _, digits, _, values = columns[bits.number("column")]
            length = values[digits]
        else:
            length = last + bits.signed("difference") if balance > 0 else bits.number("length")
        balance += length.bit_length() - abs(length - last).bit_length() - 1
        last = length
        if wrap and length > wrap:
            rows.append((wrap, (length - 1) // wrap, line_end))
            length = (length - 1) % wrap + 1
        rows.append((length, 1, header(bits, columns)[0 if rows else 1 :]))
    require(len(rows) == count, "the number of rows")
    return rows
