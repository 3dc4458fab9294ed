"""Format 3's line table: it is lossless, small for drafts, and the same in every implementation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from bench.simulate import fasta, random_bases
from gpucomp import sequence
from gpucomp._native import text as native
from gpucomp.archive.container import unpack
from gpucomp.sequence import plain_lines
from gpucomp.sequence.side_stream import decode_numbers
from tests.second_decoder.lines import rows_of

LENGTHS = np.sort(np.random.default_rng(1).integers(100, 3000, 150))[::-1].tolist()
AS_TEXT = sorted(map(str, range(150)))
NAMES = {
    "counter": lambda i, length: f"contig{i + 1:05}",
    "length": lambda i, length: f"NODE_{i + 1}_length_{length}_cov_{length % 7}",
    "accession": lambda i, length: f"AB0100{i:04}.1 strain 7 contig_{AS_TEXT[i]}",
}


def draft(style):
    return fasta((NAMES[style](i, n), random_bases(n, i)) for i, n in enumerate(LENGTHS))


PARTS = [
    b"ACGT",
    b"ACGT\n" * 3,
    b"A",
    b"\n",
    b"\r\n",
    b">",
    b"\n>c",
    b";",
    b"0",
    b"9",
    b"12",
    b"\xff",
]


@given(st.lists(st.sampled_from([*PARTS, b"9" * 19, b"1_" * 70]), max_size=50))
def test_any_table_comes_back_from_each_implementation(cpu, parts):
    table = sequence.scan([b"".join(parts)], cpu)[1].streams[:4]
    coded = native.encode_lines(*table)
    assert coded == plain_lines.encode_lines(*table)
    assert native.decode_lines(coded) == plain_lines.decode_lines(coded) == table
    rows = rows_of(coded)
    assert [row[0] for row in rows] == decode_numbers(table[0]).tolist()
    assert b"".join(row[2] for row in rows) == table[3]


@given(st.integers(0, 99), st.integers(1, 255))
def test_damage_is_refused_or_read_alike(cpu, at, flip):
    table = sequence.scan([draft("length")[:9000]], cpu)[1].streams[:4]
    coded = bytearray(native.encode_lines(*table))
    coded[at % len(coded)] ^= flip

    def outcome(module):
        try:
            return module.decode_lines(bytes(coded))
        except ValueError as error:
            return str(error)

    # Damage may ask for a million letters, which the plain twin is slow to make.
    if not isinstance(found := outcome(native), str) and len(found[3]) < 2000:
        assert outcome(plain_lines) == found
    else:
        assert "impossible" in found or len(found[3]) <= 1 << 20


@pytest.mark.parametrize("style", NAMES)
def test_a_draft_costs_little_more_than_its_lengths(style, cpu):
    text = draft(style)
    table = sequence.scan([text], cpu)[1].streams[:4]
    assert native.encode_lines(*table) == plain_lines.encode_lines(*table)
    new, old = gpucomp.compress(text), gpucomp.compress(text, format=2)
    assert [gpucomp.info(each).format_version for each in (new, old)] == [3, 2]
    assert gpucomp.decompress(new) == gpucomp.decompress(old) == text
    assert len(unpack(new, "").side) < min(2 * len(LENGTHS), len(unpack(old, "").side) / 2)


def test_a_table_past_the_limits_stays_in_format_2():
    text = b"".join(b">%d %b\nACGT\n" % (i, b"x" * 1000) for i in range(1100))
    archive = gpucomp.compress(text)
    assert gpucomp.info(archive).format_version == 2
    assert gpucomp.decompress(archive) == text
