"""Framed archives (docs/internals/format.md)."""

import collections

import numpy as np
from blake3 import blake3

from tests.second_decoder import tree
from tests.second_decoder.sequence import Layout, file_of, numbers, read_layout, read_stream
from tests.second_decoder.wire import Reader, packed, require, varint


def with_copies(literals, copies, earlier, tally):
    """A frame's bases. `earlier` maps the negative numbers that it may read to their bases."""
    bases, used, diagonal = [], 0, 0
    for skip, length, number in copies:
        require(length > 0 and used + skip <= len(literals), "a copy's place")
        bases += literals[used : used + skip]
        used += skip
        z, reverse = divmod(number, 2)
        diagonal += -(z + 1) // 2 if z % 2 else z // 2
        target = len(bases)
        source = diagonal - target if reverse else diagonal + target
        require(source < target, "a copy from later bases")
        for k in range(length):
            at = source - k if reverse else source + k
            require(at >= 0 or at in earlier, "a copy from outside its sources")
            base = bases[at] if at >= 0 else earlier[at]
            bases.append(3 - base if reverse else base)
        tally["reverse" if reverse else "forward"] += 1
        tally["overlapping"] += not reverse and source + length > target
        tally["across frames"] += source < 0
    return bases + literals[used:]


class Frame:
    def __init__(self, number, table, side, parity):
        self.size, self.count, self.copied, self.sources, seeds = (table.varint() for _ in range(5))
        lengths = [table.varint() for _ in range(3)]
        self.digest = table.take(16)
        require(max(self.copied, seeds) <= self.count <= min(self.size, 2**25), "a frame's counts")
        require(self.sources < 2 ** min(number, 10), "a frame's sources")
        require(bool(lengths[2]) == bool(self.copied) >= bool(self.sources), "a frame's copies")
        self.coded = self.count - self.copied

        start = side.at
        read_layout(side)
        self.lines = side.data[start : side.at]
        self.seeds = [parity.fixed(8) for _ in range(seeds)]
        self.mask, self.runs, self.copies = map(parity.take, lengths)
        counts = (tree.symbol_count(self.coded, level) for level in range(tree.LEVELS))
        self.levels = [np.array([parity.fixed(4) for _ in range(t)], np.int64) for t in counts]

    def literals(self):
        return tree.decode(self.coded, self.levels, []).tolist() if self.coded else []

    def listed_copies(self):
        if not self.copies:
            return []
        reader = Reader(self.copies)
        skips, lengths, steps = (numbers(read_stream(reader)) for _ in range(3))
        reader.finish()
        require(len(skips) == len(lengths) == len(steps), "the list of copies")
        require(sum(lengths) == self.copied, "the copied bases")
        return zip(skips, lengths, steps, strict=True)

    def text(self, bases, masked):
        sized = b"".join(varint(len(piece)) + piece for piece in (self.lines, self.runs))
        require(blake3(sized + packed(bases)).digest()[:16] == self.digest, "a frame's digest")
        mask = self.mask[:-8] if masked else b""
        if masked and self.mask:
            require(blake3(self.digest + mask).digest()[:8] == self.mask[-8:], "a mask's digest")
        layout = Layout(self.lines, self.runs, mask)
        require(not layout.encoding and not layout.odd_byte, "a frame's encoding")
        text = layout.restore(bases)
        require(len(text) == self.size, "a frame's size")
        return text


class Framed:
    def __init__(self, archive):
        fields = Reader(archive.parameters)
        count, bases, symbols, self.encoding = (fields.varint() for _ in range(4))
        self.odd_byte = fields.sized()
        require(self.encoding <= 3 and len(self.odd_byte) <= 1, "the encoding")
        parts = [Reader(part) for part in (archive.table, archive.side, archive.parity)]
        self.frames = [Frame(number, *parts) for number in range(count)]
        for reader in (fields, *parts):
            reader.finish()
        require(bases == sum(frame.count for frame in self.frames), "the number of bases")
        require(symbols == sum(-(-frame.coded // 16) for frame in self.frames), "the symbols")
        self.tally = collections.Counter()  # the kinds of copy that were made

    def restore(self, masked=True):
        texts, done = [], []
        for frame in self.frames:
            earlier, start = {}, 0
            for back, bases in enumerate(reversed(done[-10:])):
                start -= len(bases)
                if frame.sources >> back & 1:
                    earlier.update(enumerate(bases, start))
            bases = with_copies(frame.literals(), frame.listed_copies(), earlier, self.tally)
            texts.append(frame.text(bases, masked))
            done.append(bases + [0] * (-len(bases) % 16))
        return file_of(b"".join(texts), self.encoding, self.odd_byte)
