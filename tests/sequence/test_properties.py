"""Any bytes, cut anywhere: every back end gives the same result, and it restores."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpucomp.device import Backend
from gpucomp.hamming.scheme import project
from gpucomp.sequence import Layout, parse, parse_reference, sniff
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.parsing import scan_text
from gpucomp.sequence.side_stream import decode_numbers, encode_numbers
from gpucomp.wire import varints
from tests.sequence.forms import expected_summary, letters, random_bases, round_trip, summary, wrap

BACKENDS = [Backend("numpy"), Backend("cpu", threads=2), Backend("cpu", portable=True)]
BASES = random_bases(20_000)

bases = st.builds(lambda i, n: BASES[i : i + n], st.integers(0, 99), st.integers(0, 200))
runs = st.builds(
    lambda symbol, n: bytes([symbol]) * n, st.sampled_from(b"NnR-*"), st.integers(1, 70)
)
symbols = st.lists(
    bases | runs | bases.map(bytes.lower) | bases.map(lambda x: x.replace(b"T", b"U")), max_size=8
).map(b"".join)
fillers = st.sampled_from(
    [b"\n", b"\r\n", b" \n", b"\n\n", b">", b";", b"\n>a\n", b" " * 8, b"\xff"]
)
lines = st.builds(
    lambda text, width, end, times: wrap(text * times, width).replace(b"\n", end),
    symbols,
    st.sampled_from([1, 7, 31, 32, 33, 60, 64, 80]),
    fillers,
    st.sampled_from([1, 1, 40]),
)
texts = st.lists(lines | symbols | fillers | st.binary(max_size=20), max_size=6).map(b"".join)
utf16 = st.builds(
    lambda text, codec, rest: text.decode("latin-1").encode(codec) + b"".join(rest),
    texts,
    st.sampled_from(["utf-16", "utf-16-le", "utf-16-be"]),
    st.lists(st.sampled_from([b"\xd8\xd8", b"\xdc\xdc", b"\xff\xfe", b"A\0", b"A"]), max_size=6),
)
files = texts | utf16 | st.binary()
cuts = st.lists(st.integers(0, 40) | st.integers(0, 9000), max_size=8)


def pieces(data, sizes):
    edges = [0, *itertools.accumulate(sizes), None]
    return [data[start:stop] for start, stop in itertools.pairwise(edges)]


@settings(max_examples=200)
@given(files, cuts)
def test_back_ends_and_chunkings_agree(data, sizes):
    whole, side = parse([data], BACKENDS[0])
    for backend in BACKENDS:
        parsed, other_side = round_trip(data, backend, pieces(data, sizes))
        assert (summary(parsed), other_side) == (summary(whole), side)
        reference = parse_reference(pieces(data, sizes), backend)
        assert (summary(reference), reference.records) == (summary(whole), whole.records)


@given(texts)
def test_positions_are_the_symbols_outside_notes(text):
    text = b">first" + b" " * 1024 + b"\n" + text
    expected = expected_summary(re.sub(rb"[>;][^\r\n]*|[^-A-Za-z.*?]", b"", text))
    assert summary(parse([text], BACKENDS[1])[0]) == expected


@given(files, cuts)
def test_sniffing_ignores_chunking_and_gives_everything_back(data, sizes):
    kind, chunks = sniff(iter(pieces(data, sizes)))
    assert kind == sniff(iter([data]))[0]
    assert b"".join(chunks) == data


@given(texts, cuts)
def test_a_printer_can_stop_anywhere(text, sizes):
    for backend in BACKENDS:
        bases, streams = scan_text([text], backend, threads=1)
        printer = text_kernels(backend).printer(bases.words, streams)
        for piece in pieces(text, sizes):
            assert printer.read(len(piece)) == piece


@pytest.mark.parametrize("backend", BACKENDS[1:], ids=["cpu", "portable"])
@pytest.mark.parametrize("spelling", [b"ACGT", b"acgu"])
def test_every_byte_in_every_lane(backend, spelling):
    line = spelling * 16 + b"\n"
    odd_lines = (
        line[:lane] + bytes([byte]) + line[lane + 1 :] for byte in range(256) for lane in range(33)
    )
    text = b">\n" + b"".join(line * 3 + odd for odd in odd_lines)
    parsed, side = round_trip(text, backend)
    plain, plain_side = parse([text], BACKENDS[0])
    assert (summary(parsed), side) == (summary(plain), plain_side)


@given(symbols, symbols)
def test_projection_takes_the_base_at_each_position(ours, theirs):
    padded = theirs.upper().replace(b"U", b"T").ljust(len(ours), b"N")
    expected = bytes(
        their if their in b"ACGT" else ord("A")
        for our, their in zip(ours.upper(), padded, strict=False)
        if our in b"ACGTU"
    )
    text = b">input\n" + wrap(ours)
    for backend in BACKENDS:
        parsed, side = parse([text], backend)
        reference = parse_reference([b">reference\n", wrap(theirs, 7)], backend)
        words = project(reference, Layout(side, len(text), parsed.count), backend)
        assert letters(words, parsed.count) == expected


@given(st.lists(st.integers(0, 2**42 - 1) | st.integers(0, 300)), st.sampled_from([1, 20, 500]))
def test_lists_of_numbers_are_leb128(numbers, times):
    stream = varints(*numbers) * times
    assert encode_numbers(np.array(numbers * times, np.int64)) == stream
    assert decode_numbers(stream).tolist() == numbers * times


@pytest.mark.parametrize("shift", range(6))
def test_a_long_list_of_numbers_may_be_sliced_inside_any_of_them(shift):
    numbers = [1] * shift + [2**41 + number for number in range(25_000)]  # six bytes each
    assert decode_numbers(varints(*numbers)).tolist() == numbers
