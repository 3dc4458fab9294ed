"""The side stream: its documented bytes, and what damage to them does."""

import tracemalloc

import numpy as np
import pytest
import zstandard

from gpucomp import limits
from gpucomp.errors import DataError
from gpucomp.sequence import Layout, parse, side_stream
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.side_stream import Streams
from gpucomp.wire import varints
from tests.sequence.forms import fasta, random_bases

EXAMPLE = b">a\nACGT\nNNac\ngu\n"
EXAMPLE_SIDE = bytes.fromhex(
    "fc0f 01 06000402 06010201 06030101 0a3e610a0a0a 0206 0209 0204 0202 024e"
)
MANY = fasta((b"contig %d" % i, random_bases(i, i) + b"nN-u") for i in range(20))
SAMPLES = {
    "small": EXAMPLE,
    "compressed": MANY,
    "UTF-16": "Notes\n>é🧬\nACGU\nnn".encode("utf-16") + b"!",
}


def test_the_example_in_the_format_document(backend):
    bases, side = parse([EXAMPLE], backend)
    assert (side, bases.words.tolist()) == (EXAMPLE_SIDE, [0xE4E4])


def damaged_copies(side):
    for index in range(len(side)):
        yield side[:index]
        yield side[:index] + side[index + 1 :]
        for flip in (1, 2, 4, 8, 16, 32, 64, 128, 255):
            yield side[:index] + bytes([side[index] ^ flip]) + side[index + 1 :]
    yield side + b"\0"


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_is_refused_or_restores_the_claimed_size(name, cpu, plain):
    """The archive's digest catches a layout that is valid but wrong."""
    data = SAMPLES[name]
    bases, side = parse([data], cpu)
    causes = set()
    for copy in damaged_copies(side):
        try:
            layout = Layout(copy, len(data), bases.count)
            if layout.side.encoding:  # the size of a recoded file shows only as it is restored
                list(layout.restore(bases.words, cpu))
        except DataError as error:
            causes.add(str(error))
            continue
        assert not side.startswith(copy)
        layout.first_header()
        restored = b"".join(layout.restore(bases.words, cpu))
        assert len(restored) == len(data)
        assert restored == b"".join(layout.restore(bases.words, plain))
    assert len(causes) > 5
    assert all(cause.startswith("the archive is damaged: its layout") for cause in causes)


@pytest.mark.parametrize(
    ("size", "count"),
    [(15, 8), (17, 8), (16, 7), (16, 9), (16, 17), (limits.MAX_FILE_BYTES + 1, 8)],
)
def test_the_claimed_size_and_count_must_fit(size, count):
    with pytest.raises(DataError, match="damaged"):
        Layout(EXAMPLE_SIDE, size, count)


def test_a_table_that_wraps_round_64_bits_is_refused():
    streams = Streams(varints(2**32, 40), varints(2**32, 1), varints(0, 0))
    side = side_stream.encode(side_stream.SideStream(streams, records=1))
    with pytest.raises(DataError, match="size of the file"):
        Layout(side, 40, 40)


@pytest.mark.parametrize(("claimed", "real"), [(2**37, 100), (100, 2**28)])
def test_neither_a_claim_nor_a_bomb_is_allocated(claimed, real):
    compressor = zstandard.ZstdCompressor(1).compressobj()
    frame = b"".join(compressor.compress(bytes(min(real, 2**20))) for _ in range(0, real, 2**20))
    frame += compressor.flush()
    side = varints(1 << 2, 0, claimed << 1 | 1, len(frame)) + frame
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="not the size it claims"):
            Layout(side, limits.MAX_FILE_BYTES, 0)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_native_code_checks_its_arguments(cpu):
    words, one = np.zeros(2, np.uint32), np.ones(1, np.int64)
    for source, target, length in [(1, 0, 32), (0, 1, 32), (-1, 0, 1), (0, -1, 1), (0, 0, -1)]:
        with pytest.raises(ValueError, match="out of bounds"):
            text_kernels(cpu).copy_bases(words, source * one, target * one, length * one, 32)
    with pytest.raises(ValueError, match="ends before"):
        text_kernels(cpu).printer(words, Streams(b"\4", b"\1", b"\0")).read(5)
    scanner = text_kernels(cpu).scanner(runs_only=False)
    scanner.finish()
    with pytest.raises(ValueError, match="finished"):
        scanner.feed(b"A")
