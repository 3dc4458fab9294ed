"""GenBank, EMBL and GFF3 as input."""

import gzip
import itertools
import re

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gpucomp
from gpucomp.errors import DataError
from gpucomp.sequence import Layout, flat_files, parse, sniff
from gpucomp.sequence.encoding import Encoding, Text, from_text, longest_text
from gpucomp.sequence.flat_files import Dialect
from tests.second_decoder import sequence as second
from tests.sequence.flat_forms import FASTA, FLAT_FORMS, RECORDS, embl, genbank, gff
from tests.sequence.forms import cut, random_bases, round_trip, summary


def text_of(chunks):
    text = Text(chunks)
    assert text.encoding is Encoding.FLAT_FILE
    return b"".join(text.chunks), text.odd_byte


def file_of(chunks, odd=b""):
    return b"".join(from_text(iter(chunks), Encoding.FLAT_FILE, odd))


@pytest.mark.parametrize("form", FLAT_FORMS)
def test_every_form_restores_and_has_the_bases_of_its_fasta(form, cpu):
    data = FLAT_FORMS[form]
    assert sniff(iter([data]))[0] is None
    bases, side = round_trip(data, cpu, cut(data, 1501))
    assert summary(bases) == summary(parse([FASTA], cpu)[0])
    assert Layout(side, len(data), bases.count).first_header().strip() == b"NC_1.2"
    assert second.Layout(side).restore(second.read_bases(data)) == data


@pytest.mark.parametrize("write", [genbank, embl])
@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_regular_lines_keep_only_their_letters(write, end):
    text, _ = text_of([write(case=bytes.upper).replace(b"\n", end)])
    assert re.sub(rb"(?m)^;.*\n|\r", b"", text) == FASTA


def test_the_example_in_the_format_document():
    data = b"LOCUS  a\nORIGIN\n        1 acgtacgtac gt\n13 nn\n//\n"
    assert text_of([data])[0] == b";G0\n;LOCUS  a\n>a\n;ORIGIN\nacgtacgtacgt\n=13 nn\n;//\n"


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (b"LOCUS  a\nVERSION\nORIGIN\n//\nLOCUS  b\nVERSION  c.1  GI:7\n//\n", [b"a", b"c.1"]),
        (b"ID   a  standard; DNA;\nSV   b.3\nSQ\n//\nID   c; SV XXX;\nSQ\n//\n", [b"b.3", b"c"]),
    ],
)
def test_names(data, names):
    assert re.findall(rb"(?m)^>(.*)", text_of([data])[0]) == names


@pytest.mark.parametrize("dialect", [Dialect.GENBANK, Dialect.EMBL])
@pytest.mark.parametrize("first", [0, 16_666_650, 16_666_700, 166_666_650, 166_666_700])
def test_bulk_numbering_when_numbers_outgrow_their_field(dialect, first):
    lines = cut(random_bases(60 * 30), 60)
    one_by_one = [flat_files._numbered(line, row, dialect) for row, line in enumerate(lines, first)]
    bulk = flat_files._numbered_in_bulk(b"\n".join(lines) + b"\n", first, dialect)
    assert bulk.splitlines() == one_by_one


_PIECES = [b"\n", b"\n", b"\r", b"\r\n", b";", b">", b"=", b"#", b" ", b"//", b"\xef\xbb\xbf"]
_PIECES += [b"\n" + word for word in b"LOCUS VERSION ORIGIN CONTIG ID SV SQ XX //".split()]
_PIECES += [b" a", b"; SV 2", b"\n        1 acgt", b"\n##gff-version", b"a" * 60, b"c" * 1100]
_PIECES += [b"\n     acgt" + b" " * 70 + b"4", b"\n" + (b"g" * 60 + b"\n") * 17]
_STARTS = [b"LOCUS  ", b"LOCUS  x\nORIGIN\n", b"ID   x;\nSQ\n", b"##gff-version 3\n>x\n"]
_STARTS += ["LOCUS  ".encode("utf-16")]
bodies = st.lists(st.sampled_from(_PIECES) | st.binary(max_size=3), max_size=30).map(b"".join)
sizes = st.sampled_from([1, 7, 61, 1030])


@settings(max_examples=300)
@given(st.sampled_from(_STARTS), bodies, sizes)
def test_any_bytes_restore_whatever_the_chunking(start, body, size):
    data = start + body
    assume(Text([data]).dialect)  # zero bytes may make it UTF-16
    text, odd = text_of([data])
    assert text_of(cut(data, size)) == (text, odd)
    assert file_of(cut(text, size), odd) == data
    assert len(text) <= longest_text(len(data), Encoding.FLAT_FILE)
    if start in _STARTS[:4] and 0 not in data:
        assert second.text_of(data) == text


@settings(max_examples=200)
@given(st.sampled_from([b";G0\n", b";E0\n", b";F0\n", b";E1\n", b""]), bodies, sizes)
def test_any_text_gives_a_bounded_file(mark, body, size):
    try:
        restored = file_of(cut(mark + body, size))
    except UnicodeDecodeError:
        assert mark == b";E1\n"
        return
    assert len(restored) <= 162 * len(body)
    if b"0" in mark:
        assert restored == second.unflattened(mark + body)[0]


@pytest.mark.parametrize("convert", [flat_files.recode, flat_files.restore])
def test_a_line_without_end_is_not_held(convert):
    pieces = convert(itertools.repeat(b"a" * 5000), Dialect.GENBANK)
    assert max(map(len, itertools.islice(pieces, 50))) <= 5001


def test_a_layout_gives_only_the_stated_size(cpu):
    data = embl()
    bases, side = parse([data], cpu)
    for size in (len(data) - 1, len(data) + 1):
        with pytest.raises(DataError, match="size of the file"):
            list(Layout(side, size, bases.count).restore(bases.words, cpu))
    bases, side = parse([b"LOCUS  a\nORIGIN\n" + b"nn\n" * 9000], cpu)
    with pytest.raises(DataError, match="size of the file"):
        Layout(side, 1000, bases.count)


@pytest.mark.parametrize("write", [genbank, embl, gff])
@pytest.mark.parametrize("records", [RECORDS, [(b"NW_9.1", b"")]], ids=["sequence", "none"])
def test_no_larger_than_gzip(write, records):
    data = write(records, count=600)
    archive = gpucomp.compress(data)
    assert gpucomp.info(archive).scheme == "tree"
    assert len(archive) <= len(gzip.compress(data, 9))
    assert gpucomp.decompress(archive) == data
