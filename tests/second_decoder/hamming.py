"""The hamming scheme (docs/internals/paper.md)."""

from typing import NamedTuple

import numpy as np

from tests.second_decoder import outer
from tests.second_decoder.field import Field, divide, multiply, outer_field
from tests.second_decoder.sequence import NOT_A_BASE, Layout, read_positions
from tests.second_decoder.wire import Reader, TooFarError, join, require, split

POLYNOMIALS = [0x3, 0x7, 0xB, 0x13, 0x25, 0x43, 0x83, 0x11D, 0x211, 0x409]


class InnerCodes:
    """T and the chain, on sub-blocks held as integers."""

    def __init__(self, k):
        m = max((k - 1).bit_length(), 1)
        self.k, self.field = k, Field(POLYNOMIALS[m - 1])
        powers = self.field.powers(2, 2**m - 1)
        self.points = np.append(0, powers)[:k]  # bit 0 stands at 0, and bit i at α^(i - 1)
        self.distances, self.minimal, start = {0: 1}, {}, 1
        for j in range(1, 2**m - 1):
            conjugates = {j * 2**i % (2**m - 1) for i in range(m)}
            if j == min(conjugates):
                self.minimal[start] = join(self.field.with_roots(powers[list(conjugates)]), 1)
                self.distances[start] = j + 1
                start += len(conjugates)
        self.distances[start] = 2**m
        self.last = start

    def distance(self, known):
        return max(d for redundancy, d in self.distances.items() if redundancy <= known)

    def image(self, block):
        image, q = block.bit_count() & 1, block >> 1
        for start, polynomial in self.minimal.items():
            q, remainder = divide(q, polynomial)
            image |= remainder << start
        return image | q << self.last

    def preimage(self, image):
        q = image >> self.last
        for start, polynomial in reversed(self.minimal.items()):
            q = multiply(q, polynomial) ^ image >> start & 2 ** (polynomial.bit_length() - 1) - 1
        return q << 1 | (q.bit_count() ^ image) & 1

    def lightest(self, syndrome, known, radius):
        """The image of the vector of at most `radius` ones that has this syndrome."""
        vector = self.preimage(syndrome)
        ones = self.points[[i for i in range(self.k) if vector >> i & 1]]
        sums = outer.power_sums(self.field, np.ones_like(ones), ones, 2 * radius)
        image = self.image(sum(1 << int(i) for i in outer.locate(self.field, sums, self.points)))
        if image % 2**known != syndrome:
            raise TooFarError
        return image


class Level(NamedTuple):
    start: int
    size: int
    whole: bool
    radius: int


class Plan:
    def __init__(self, parameters):
        reader = Reader(parameters)
        self.w, self.n, self.budget = reader.varint(), reader.varint(), reader.varint()
        self.k, self.erasures = divmod(reader.varint(), 2)
        require(self.w in (1, 2) and 1 <= self.k <= 1024 and self.k % self.w == 0, "the plan")
        self.t = -(-self.w * self.n // self.k)
        self.levels, start = [], 0
        while start < self.k:
            word = reader.fixed(2)
            size = word & 63 or self.k - start
            self.levels.append(Level(start, size, bool(word & 64), word >> 7))
            start += size
        require(start == self.k, "the levels")
        reader.finish()

    def checks(self, distance, radius):
        """ρ, from the proof."""
        require(2 * radius < distance, "a radius")
        a = -(-(radius + 1) // self.w)
        b = -(-(distance - radius) // self.w) if self.erasures else a
        budget = min(self.budget, self.n)
        return budget // a if 2 * a <= b else 2 * (budget // b) + (budget % b >= a)


def read_values(parity, count, width):
    return split(int.from_bytes(parity.take(-(-count * width // 8)), "little"), count, width)


def read_level(plan, codes, parity, level, references, known):
    """A level's symbols, from the images of the reference and the bits known of the original's."""
    start, size, whole, radius = level
    if whole:
        return read_values(parity, plan.t, size)
    guess, missing = [], np.zeros(plan.t, bool)
    for j, image in enumerate(references):
        try:
            if syndrome := (image ^ known[j]) % 2**start:
                image ^= codes.lightest(syndrome, start, radius)
        except TooFarError:
            missing[j] = plan.erasures
        guess.append((image >> start) % 2**size)
    count = plan.checks(codes.distance(start), radius)
    if not count:
        return guess
    f = max(size, (plan.t - 1).bit_length())
    syndromes = np.array(read_values(parity, count, f))
    return outer.correct(outer_field(f), syndromes, np.array(guess), missing, spare=0).tolist()


def repair(plan, parity, reference):
    """The original's bits from the reference's, both as integers."""
    codes, blocks = InnerCodes(plan.k), split(reference, plan.t, plan.k)
    if len(plan.levels) == 1:
        [level] = plan.levels
        if level.whole:
            return read_values(parity, 1, plan.w * plan.n)[0]
        return join(read_level(plan, codes, parity, level, blocks, blocks), plan.k)
    references, known = [codes.image(block) for block in blocks], [0] * plan.t
    for level in plan.levels:
        symbols = read_level(plan, codes, parity, level, references, known)
        known = [bits | symbol << level.start for bits, symbol in zip(known, symbols, strict=True)]
    return join(map(codes.preimage, known), plan.k)


def decode(archive, reference):
    plan, parity = Plan(archive.parameters), Reader(archive.parity)
    if plan.w == 1:
        require(plan.n == 8 * archive.size and not archive.side, "a plan over bits")
        bits = repair(plan, parity, int.from_bytes(reference[: archive.size], "little"))
        parity.finish()
        return bytes(split(bits, archive.size, 8))
    layout, theirs = Layout(archive.side), read_positions(reference)
    places = layout.base_positions(plan.n)
    codes = theirs[places[places < len(theirs)]]
    bits = repair(plan, parity, join(np.where(codes == NOT_A_BASE, 0, codes), 2))
    parity.finish()
    return layout.restore(split(bits, plan.n, 2))
