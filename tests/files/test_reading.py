"""Reading through compression: the whole content or an error, never less."""

import bz2
import gzip
import io
import lzma
import os
import struct
import sys
import threading
import zlib

import pytest
import zstandard

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.files import compression, describe, read_chunks
from gpucomp.files.packing import packed
from tests.sequence.forms import CLEAN

SMALL = CLEAN[:400]
SKIPPABLE = struct.pack("<II", 0x184D2A53, 5) + b"notes"


def bgzip(data):
    return b"".join(packed("gzip", [data], threads=1))


def gzip_with_every_field(data):
    header = b"\x1f\x8b\x08\x1e" + bytes(6) + b"\x07\0XY\x03\0abc" + b"a name.fa\0a comment\0"
    return header + struct.pack("<H", zlib.crc32(header) & 0xFFFF) + gzip.compress(data)[10:]


COMPRESSORS = {
    "gzip": gzip.compress,
    "gzip with every field": gzip_with_every_field,
    "bgzip": bgzip,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: zstandard.ZstdCompressor(write_checksum=True).compress(data),
    "bzip2": bz2.compress,
}


@pytest.fixture(params=COMPRESSORS)
def compress(request):
    return COMPRESSORS[request.param]


def read(source):
    chunks = list(read_chunks(source))
    assert all(0 < len(chunk) <= 2 * compression.CHUNK_BYTES for chunk in chunks)
    return b"".join(chunks)


def test_members_are_joined_whatever_the_name(compress, tmp_path):
    path = tmp_path / "génome 1.txt"
    path.write_bytes(compress(CLEAN) + compress(b"") + compress(SMALL))
    assert read(path) == read(str(path)) == read(path.read_bytes()) == CLEAN + SMALL
    assert read(compress(b"")) == b""


def test_a_great_expansion_comes_in_bounded_chunks(compress):
    assert read(compress(b"N" * 3_000_000)) == b"N" * 3_000_000


@pytest.mark.parametrize("size", [1, 2, 3, 5, 7, 11, 17, 23, 64])
def test_buffer_edges_may_fall_anywhere(compress, size, monkeypatch):
    monkeypatch.setattr(compression, "CHUNK_BYTES", size)
    monkeypatch.setattr(compression, "_FEED_BYTES", size)
    assert b"".join(read_chunks(compress(SMALL) * 3)) == SMALL * 3


def test_truncation_at_every_byte(compress):
    member = compress(SMALL)
    stored = member * 2
    shortest = next(n for n in range(20) if compression.packing_of(stored[:n]))
    for size in set(range(shortest, len(stored))) - {len(member)}:
        with pytest.raises(
            DataError, match=r"cannot read the data: its \w+ data is (trunc|damaged)"
        ):
            read(stored[:size])


def test_a_flip_at_every_byte_never_changes_the_content(compress):
    stored = compress(SMALL) * 2
    refused = 0
    for index in range(10, len(stored)):
        try:
            assert (
                read(stored[:index] + bytes([stored[index] ^ 4]) + stored[index + 1 :]) == SMALL * 2
            )
        except DataError:
            refused += 1
    assert refused > 0.8 * len(stored)


@pytest.mark.parametrize("garbage", [b"\n", b"\0\0\0\0x", b">more\nACGT\n" * 9])
def test_trailing_garbage(compress, garbage):
    with pytest.raises(DataError, match="other bytes follow"):
        read(compress(SMALL) + garbage)


@pytest.mark.parametrize("size", [1, 512, 200_000])
def test_gzip_padding(size):
    assert read((gzip.compress(SMALL) + bytes(size)) * 2) == SMALL * 2
    assert read(bgzip(SMALL) + bytes(size)) == SMALL


@pytest.mark.parametrize("name", ["xz", "zstd", "bzip2"])
def test_only_gzip_may_be_followed_by_a_zero(name):
    with pytest.raises(DataError, match="other bytes follow"):
        read(COMPRESSORS[name](SMALL) + b"\0")


def test_bgzip_without_its_end_block_warns():
    told = []
    assert b"".join(read_chunks(bgzip(CLEAN), notify=told.append)) == CLEAN
    assert not told
    assert b"".join(read_chunks(bgzip(CLEAN)[:-28], notify=told.append)) == CLEAN
    assert len(told) == 1
    assert "may be truncated" in told[0]
    with pytest.raises(DataError, match="truncated"):
        list(read_chunks(bgzip(CLEAN)[:-29], notify=told.append))


def test_bgzip_cut_between_blocks_is_an_error_with_nobody_to_warn():
    with pytest.raises(DataError, match="truncated"):
        read(bgzip(CLEAN)[:-28])


def test_xz_padding():
    assert read((lzma.compress(SMALL) + bytes(8)) * 2) == SMALL * 2


def test_zstd_skippable_frames_and_long_windows():
    parameters = zstandard.ZstdCompressionParameters(window_log=28, compression_level=1)
    compressor = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    frame = compressor.compress(SMALL) + compressor.flush()
    assert zstandard.get_frame_parameters(frame).window_size == 2**28
    assert read(SKIPPABLE + frame + SKIPPABLE + frame + SKIPPABLE) == SMALL * 2
    with pytest.raises(DataError, match="truncated"):
        read(frame + SKIPPABLE[:-1])


@pytest.mark.parametrize(
    "data", [b"", b"A", b"BZh9 is a name", b"\x1f\x8b\x07\0", b"\x1f\x8b\x08\xff"]
)
def test_lookalikes_are_plain_data(data):
    assert read(data) == data


def test_a_fifo_that_trickles(compress, tmp_path):
    os.mkfifo(path := tmp_path / "fifo")

    def trickle():
        with path.open("wb", buffering=0) as fifo:
            for byte in compress(SMALL):
                fifo.write(bytes([byte]))

    writer = threading.Thread(target=trickle)
    writer.start()
    assert read(path) == SMALL
    writer.join()


def test_standard_input_and_descriptor_paths(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN))))
    assert read("-") == CLEAN
    reader, writer = os.pipe()
    os.write(writer, gzip.compress(SMALL))
    os.close(writer)
    assert read(f"/dev/fd/{reader}") == SMALL
    os.close(reader)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), (".", "is a directory"), ("a\0b", "null")]
)
def test_unreadable_paths(name, cause, tmp_path):
    with pytest.raises(DataError, match=f"cannot read {tmp_path}.*{cause}"):
        read(tmp_path / name)


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    assert read(gzip.compress(bytes(1000))) == bytes(1000)
    for source in (bytes(1001), gzip.compress(bytes(1001))):
        with pytest.raises(DataError, match="limit of 1,000 bytes"):
            read(source)


def test_progress_rises_to_one():
    shares = []
    list(read_chunks(CLEAN * 60, lambda stage, done: shares.append(done)))
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1


def test_names_are_escaped():
    assert describe("a\x1b[2J\n.fa") == r"a\x1b[2J\n.fa"
    assert describe("-") == "standard input"
