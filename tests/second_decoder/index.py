"""The index and its packs (docs/internals/format-index.md)."""

import zlib
from itertools import groupby

import zstandard
from blake3 import blake3

from tests.second_decoder.sequence import numbers, read_stream
from tests.second_decoder.wire import Reader, require, varint


def digest_of(data):
    return blake3(data).digest()[:16]


def read_index(data):
    """For each file: path, kind, size, stored size, digest, seeds and its two times."""
    require(data[:4] == b"\x89GPI", "the magic")
    require(Reader(data[44:]).fixed(4) == zlib.crc32(data[:44]), "the header's CRC")
    return {1: read_first_version, 2: lambda data: read_second_version(data)[0]}[data[4]](data)


def read_first_version(data):
    reader = Reader(data[8:])
    count, names_length, sketches_length, sketches_crc = map(reader.fixed, (4, 4, 8, 4))
    names_digest, _ = reader.take(16), reader.take(4)
    names, sketches, times = (
        Reader(reader.take(n)) for n in (names_length, sketches_length, 16 * count)
    )
    require(digest_of(names.data) == names_digest, "the names' digest")
    require(zlib.crc32(sketches.data) == sketches_crc, "the sketches' CRC")
    require(reader.fixed(4) == zlib.crc32(times.data), "the times' CRC")

    *paths, rest = (read_stream(names) if count else b"").split(b"\0")
    columns = numbers(read_stream(names)) if count else []
    require(not rest and len(paths) == count and len(columns) == 4 * count, "the names")
    files = []
    for number, path in enumerate(paths):
        kind, size, stored, seeds = columns[number::count]
        own = [sketches.fixed(5) % 2**38 for _ in range(seeds)]
        both = tuple(int.from_bytes(times.take(8), "little", signed=True) for _ in range(2))
        files.append((path, kind, size, stored, names.take(16), own, both))
    for part in (reader, names, sketches):
        part.finish()
    return files


def rows_of(stream, columns):
    count = len(stream) // (8 * columns)
    rows = (stream[row::count] for row in range(count))
    return [
        [int.from_bytes(row[at : at + 8], "little", signed=True) for at in range(0, len(row), 8)]
        for row in rows
    ]


def stream_of(rows):
    flat = [b"".join(n.to_bytes(8, "little", signed=True) for n in row) for row in rows]
    return bytes(byte for plane in zip(*flat, strict=True) for byte in plane)


def read_second_version(data):
    """The files; by digest each piece's pack, offset, length and base; by path each starter."""
    reader = Reader(data[8:])
    count, _, table_length, times_length = map(reader.fixed, (4, 4, 4, 8))
    digest, _ = reader.take(16), reader.take(4)

    def section(length):
        inner, streams = Reader(reader.take(length - 4)), []
        require(reader.fixed(4) == zlib.crc32(digest + inner.data), "a section's CRC")
        while inner.left():
            streams.append(read_stream(inner) if inner.data[inner.at] else inner.take(1)[1:])
        return streams

    paths, rows, hints, digests, sketches, pieces = [], [], b"", [], [], {}
    starters = []
    for _, files, _, names_length, list_length, _ in rows_of(*section(table_length), 6):
        some_paths, columns, some_hints, some_digests = section(names_length)
        paths += some_paths.split(b"\0")[:files]
        rows += rows_of(columns, 5)
        hints += some_hints
        digests += [some_digests[16 * n : 16 * n + 16] for n in range(files)]
        for on_page, length in rows_of(*section(list_length), 2):
            counts, seeds, *places = section(length)
            pieces |= read_pieces(*places[:3], digests[len(sketches) :][:on_page])
            require(len(places) in (3, 4), "a page's streams")
            fields = Reader(places[3] if places[3:] else bytes(on_page))
            starters += [read_starter(fields.sized()) for _ in range(on_page)]
            fields.finish()
            seeds = Reader(seeds)
            sketches += [[seeds.fixed(5) % 2**38 for _ in range(n)] for (n,) in rows_of(counts, 1)]
    inode_times = rows_of(*section(times_length), 1)
    reader.finish()
    streams = b"".join(path + b"\0" for path in paths), stream_of(rows), hints, b"".join(digests)
    listing = b"".join(varint(2 * len(stream)) + stream for stream in streams)
    require(digest_of(listing) == digest and len(paths) == count, "the listing")
    every = zip(paths, rows, digests, sketches, inode_times, strict=True)
    files = [
        (path, kind % 2, size, stored, own, sketch, (modified, changed))
        for path, (kind, size, stored, _, modified), own, sketch, (changed,) in every
    ]
    return files, pieces, dict(zip(paths, starters, strict=True))


def read_starter(data):
    """Its place, its relatives, and its excerpt's pack, offset and length."""
    if not data:
        return None
    reader = Reader(data)
    place, lag, level, offset, length, count = (reader.varint() for _ in range(6))
    require(lag <= 64 and level <= 10 and count <= 4, "a starter's limits")
    relatives = [reader.take(4) for _ in range(count)]
    path = f"gpucomp.packs/{reader.take(8).hex()}.start" if length else None
    reader.finish()
    return place, relatives, path, offset, length


def read_excerpt(data):
    """Parts of an archive, by their offsets."""
    require(Reader(data[-4:]).fixed(4) == zlib.crc32(data[:-4]), "an excerpt's CRC")
    reader, parts, end = Reader(data[:-4]), {}, 0
    *_, count = (reader.varint() for _ in range(12))
    for gap, length in [(reader.varint(), reader.varint()) for _ in range(count)]:
        parts[end + gap] = reader.take(length)
        end += gap + length
    return parts


def read_pieces(columns, packs, bases, digests):
    digests = [*digests, *(bases[at : at + 16] for at in range(0, len(bases), 16))]
    pieces, end = {}, 0
    for row, (pack, gap, length, base) in enumerate(rows_of(columns, 4)):
        if pack:
            path = f"gpucomp.packs/{packs[8 * pack - 8 : 8 * pack].hex()}.pack"
            pieces[digests[row]] = path, end + gap, length, digests[base - 1] if base else None
        end += gap + length
    return pieces


def unpack(site, pieces, digest, restore):
    """A packed genome. `restore` gives the original of an archive."""
    path, offset, length, base = pieces[digest]
    piece = (site / path).read_bytes()[offset : offset + length]
    if base is None:
        text = restore(piece)
    else:
        forward = flatten(unpack(site, pieces, base, restore))
        raw = bytes(reversed(forward)).translate(bytes.maketrans(b"ACGT", b"TGCA")) + forward
        dictionary = zstandard.ZstdCompressionDict(raw, zstandard.DICT_TYPE_RAWCONTENT)
        frame = b"\x28\xb5\x2f\xfd" + piece
        text = unflatten(zstandard.ZstdDecompressor(dictionary).decompress(frame))
    require(digest_of(text) == digest, "a packed genome's digest")
    return text


def flatten(text):
    counts, letters, end = [], b"", 0
    for is_lower, group in groupby(unwrap(text), range(ord("a"), ord("z") + 1).__contains__):
        run = bytes(group)
        if is_lower and len(run) >= 16:
            counts += [len(letters) - end, len(run)]
            end, run = len(letters) + len(run), run.upper()
        letters += run
    return b"".join([*map(varint, [len(counts) // 2, *counts]), letters])


def unflatten(data):
    reader, letters = Reader(data), b""
    for gap, length in [(reader.varint(), reader.varint()) for _ in range(reader.varint())]:
        letters += reader.take(gap) + reader.take(length).lower()
    return wrap(letters + reader.take(reader.left()))


def unwrap(text):
    is_crlf = 0 < text.count(b"\r\n") == text.count(b"\n")
    lines, runs = text.split(b"\r\n" if is_crlf else b"\n"), []
    for line in lines:
        if not runs or runs[-1][0] != len(line):
            runs.append([len(line), 0])
        runs[-1][1] += 1
    counts = [2 * len(runs) + is_crlf, *(number for run in runs for number in run)]
    return b"".join([*map(varint, counts), *lines])


def wrap(data):
    reader = Reader(data)
    count, is_crlf = divmod(reader.varint(), 2)
    runs = [(reader.varint(), reader.varint()) for _ in range(count)]
    lines = [reader.take(length) for length, repeats in runs for _ in range(repeats)]
    reader.finish()
    return (b"\r\n" if is_crlf else b"\n").join(lines)
