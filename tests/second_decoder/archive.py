"""The container (docs/internals/format.md)."""

import zlib

import numpy as np
from blake3 import blake3

from tests.second_decoder import frames, hamming, tree
from tests.second_decoder.sequence import Layout, read_bases
from tests.second_decoder.wire import Reader, TooFarError, packed, require, unzstd, varint

STORED, HAMMING, TREE, TOP_UP, FRAMED = 0, 1, 2, 3, 5
KINDS = {1: (STORED, HAMMING, TREE, TOP_UP), 2: (HAMMING, TREE, TOP_UP, FRAMED), 3: (FRAMED,)}


class Archive:
    def __init__(self, data):
        reader = Reader(data)
        require(reader.take(4) == b"\x89GPZ", "the magic")
        self.version, self.kind, length = reader.fixed(1), reader.fixed(1), reader.fixed(2)
        require(length >= 12, "the header length")
        header = Reader(reader.take(length - 12))
        require(reader.fixed(4) == zlib.crc32(data[: length - 4]), "the header CRC")
        require(self.kind in KINDS.get(self.version, ()), "the version or kind")
        self.digest = header.take(32)
        checksums = [header.fixed(4), header.fixed(4)]
        self.size = header.varint()
        require(self.size <= 2**38, "the size")
        side_length, parity_length = header.varint(), header.varint()
        table_crc, table_length = (header.fixed(4), header.varint()) if self.version > 1 else (0, 0)
        self.side, self.table = reader.take(side_length), reader.take(table_length)
        self.parity = reader.take(parity_length)
        require(table_crc == zlib.crc32(self.table), "the table's CRC")
        self.parameters = header.take(header.left())
        reader.finish()
        require(checksums == [zlib.crc32(self.side), zlib.crc32(self.parity)], "a CRC")

    def restored(self, data):
        if len(data) != self.size or blake3(data).digest() != self.digest:
            raise TooFarError
        return data


class Table:
    """That of a tree archive or a top-up of `count` bases."""

    def __init__(self, archive, count):
        self.runs, self.mask, self.seeds, self.genomes = b"", b"", [], []
        if archive.version == 1:
            return
        reader = Reader(archive.table)
        self.runs, self.mask = reader.sized(), reader.sized()
        if archive.kind == TOP_UP:
            require(not self.runs and not self.mask, "a top-up's layout")
        else:
            for _ in range(max(-(-count // 2**25), 1)):
                self.seeds.append([reader.fixed(8) for _ in range(reader.varint())])
        self.genomes = [(reader.take(8), reader.sized()) for _ in range(reader.varint())]
        require(all(len(name) <= 255 for _, name in self.genomes), "a genome's name")
        reader.finish()


def genome_digest(bases):
    return blake3(varint(len(bases)) + packed(bases)).digest()[:8]


def tree_parity(archives):
    """The number of bases, and each level's syndromes from a tree archive and its top-ups."""
    identities, levels = set(), [{} for _ in range(tree.LEVELS)]
    for archive in archives:
        fields, parity = Reader(archive.parameters), Reader(archive.parity)
        require(archive.version == 1 or fields.varint() == 1, "the rules number")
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
        Table(archive, bases)
        fields.finish()
        parity.finish()
    require(len(identities) == 1, "a top-up of another archive")
    require(all(set(level) == set(range(len(level))) for level in levels), "a gap")
    return bases, [np.array([level[j] for j in sorted(level)], np.int64) for level in levels]


def open_tree(archive, top_ups, references):
    count, parity = tree_parity([archive, *top_ups])
    table = Table(archive, count)
    layout = Layout(archive.side, table.runs, table.mask)
    require(archive.version > 1 or layout.encoding != 3, "a flat file in version 1")
    genomes = [read_bases(reference) for reference in references]
    for attempt in [genomes, *([genome] for genome in genomes if len(genomes) > 1)]:
        try:
            bases = tree.decode(count, parity, attempt)
            return archive.restored(layout.restore(bases))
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
        require(not archive.table, "bytes left over")
        [reference] = references or [b""]
        return archive.restored(hamming.decode(archive, reference))
    if archive.kind == FRAMED:
        require(all(Archive(each).digest == archive.digest for each in top_ups), "another's top-up")
        return archive.restored(frames.Framed(archive).restore())
    require(archive.kind == TREE, "a top-up alone")
    return open_tree(archive, [Archive(top_up) for top_up in top_ups], references)
