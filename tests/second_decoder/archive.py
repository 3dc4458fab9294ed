"""The container (docs/format.md)."""

import zlib

import numpy as np
from blake3 import blake3

from tests.second_decoder import hamming, tree
from tests.second_decoder.sequence import Layout, read_bases
from tests.second_decoder.wire import Reader, TooFarError, require, unzstd

STORED, HAMMING, TREE, TOP_UP = range(4)


class Archive:
    def __init__(self, data):
        reader = Reader(data)
        require(reader.take(4) == b"\x89GPZ", "the magic")
        version, self.kind, length = reader.fixed(1), reader.fixed(1), reader.fixed(2)
        require(length >= 12, "the header length")
        header = Reader(reader.take(length - 12))
        require(reader.fixed(4) == zlib.crc32(data[: length - 4]), "the header CRC")
        require(version == 1 and self.kind <= TOP_UP, "the version or kind")
        self.digest = header.take(32)
        checksums = [header.fixed(4), header.fixed(4)]
        self.size = header.varint()
        require(self.size <= 2**38, "the size")
        self.side, self.parity = reader.take(header.varint()), reader.take(header.varint())
        self.parameters = header.take(header.left())
        reader.finish()
        require(checksums == [zlib.crc32(self.side), zlib.crc32(self.parity)], "a CRC")

    def restored(self, data):
        if len(data) != self.size or blake3(data).digest() != self.digest:
            raise TooFarError
        return data


def tree_parity(archives):
    """The number of bases, and each level's syndromes from a tree archive and its top-ups."""
    identities, levels = set(), [{} for _ in range(tree.LEVELS)]
    for archive in archives:
        fields, parity = Reader(archive.parameters), Reader(archive.parity)
        bases, breaks, _distance, _novel = (fields.varint() for _ in range(4))
        identities.add((archive.digest, bases, breaks))
        stops = [fields.varint() for _ in levels]
        starts = [fields.varint() if archive.kind == TOP_UP else 0 for _ in levels]
        require(bases <= min(archive.size, 2**36), "the number of bases")
        require(archive.kind == TREE or not archive.side, "a top-up's side stream")
        require(stops[0] == tree.symbol_count(bases, 0), "level 0")
        for level, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            require(start <= stop <= tree.symbol_count(bases, level), "a range")
            levels[level] |= {number: parity.fixed(4) for number in range(start, stop)}
        fields.finish()
        parity.finish()
    require(len(identities) == 1, "a top-up of another archive")
    require(all(set(level) == set(range(len(level))) for level in levels), "a gap")
    return bases, [np.array([level[j] for j in sorted(level)], np.int64) for level in levels]


def open_tree(archive, top_ups, references):
    count, parity = tree_parity([archive, *top_ups])
    genomes = [read_bases(reference) for reference in references]
    for attempt in [genomes, *([genome] for genome in genomes if len(genomes) > 1)]:
        try:
            bases = tree.decode(count, parity, attempt)
            return archive.restored(Layout(archive.side).restore(bases))
        except TooFarError:
            continue
    raise TooFarError


def decode(data, references=(), top_ups=()):
    """The original, from the bytes of an archive, of uncompressed references and of top-ups."""
    archive = Archive(data)
    if archive.kind == STORED:
        require(not archive.parameters and not archive.side, "bytes left over")
        return archive.restored(unzstd(archive.parity, archive.size))
    if archive.kind == HAMMING:
        [reference] = references or [b""]
        return archive.restored(hamming.decode(archive, reference))
    require(archive.kind == TREE, "a top-up alone")
    return open_tree(archive, [Archive(top_up) for top_up in top_ups], references)
