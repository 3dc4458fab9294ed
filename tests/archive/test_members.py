"""Archives that follow one another, in a file or in a pipe."""

import io
import sys
from types import SimpleNamespace

import pytest

import gpucomp
from gpucomp import DataError, UsageError, compress, decompress
from gpucomp.archive.container import Archive, members, unpack
from gpucomp.transport.local import FileSource, PipeSource
from tests.api.kinds import NEAR, SAMPLE, TEXT

FIRST = compress(SAMPLE, distance=0, novel=0)
MORE = compress(SAMPLE, distance="1%", novel=0, after=FIRST)
WHOLE, STORED, EMPTY = compress(SAMPLE), compress(TEXT), compress(b"")


@pytest.fixture(params=["bytes", "pipe"])
def given(request, monkeypatch):
    def given(content):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(content)))
        return content if request.param == "bytes" else "-"

    return given


def test_members_restore_in_turn_and_top_ups_join(given, tmp_path):
    stream = EMPTY + STORED + FIRST + MORE + WHOLE + MORE + STORED
    original = TEXT + SAMPLE + SAMPLE + TEXT
    for restore in (gpucomp.decompress_file, gpucomp.pull):
        restored = restore(given(stream), tmp_path / "out", NEAR, force=True)
        assert (tmp_path / "out").read_bytes() == original
        assert (restored.size, restored.archive_size) == (len(original), len(stream))
    info = gpucomp.info(given(stream))
    assert (info.scheme, info.size, info.needs_reference) == ("concatenated", len(original), True)


def test_parts_may_be_concatenated_wherever_they_are_given():
    rest = compress(SAMPLE, after=FIRST + MORE)
    assert rest == compress(SAMPLE, after=MORE)
    assert decompress(STORED + FIRST, top_ups=MORE + rest) == TEXT + SAMPLE
    assert not gpucomp.info(FIRST + MORE + rest).needs_reference
    with pytest.raises(UsageError, match="only a top-up"):
        decompress(STORED + MORE, NEAR)
    with pytest.raises(DataError, match="holds 2 archives"):
        compress(WHOLE + WHOLE, distance="1%")


def test_every_cut_and_stray_byte_is_damage(given, tmp_path):
    stream = STORED + WHOLE
    cuts = [n for n in [*range(300), len(stream) - 1] if n != len(STORED)]
    for damaged in [stream + b"\0", stream + b"junk" * 99, *(stream[:n] for n in cuts)]:
        with pytest.raises(DataError, match="damaged"):
            gpucomp.decompress_file(given(damaged), tmp_path / "out")
        with pytest.raises(DataError, match="damaged"):
            gpucomp.info(given(damaged))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("tail", [b"junk", WHOLE[:-1]])
def test_a_file_with_a_bad_end_writes_nothing(tail, capfdbinary):
    with pytest.raises(DataError, match="damaged"):
        gpucomp.decompress_file(STORED + WHOLE + tail, "-")
    assert capfdbinary.readouterr().out == b""


def test_a_pipe_is_read_no_further_than_the_member_in_hand():
    pipe = io.BytesIO(EMPTY + WHOLE + STORED)
    ends = []
    for archive in members(PipeSource(pipe, "the pipe")):
        assert pipe.tell() < archive.end
        archive.verify()
        ends.append(pipe.tell())
    assert ends == [len(EMPTY), len(EMPTY + WHOLE), len(EMPTY + WHOLE + STORED)]


def test_parts_that_are_held_are_not_read():
    source, first = FileSource(io.BytesIO(WHOLE), "a.gpz"), unpack(WHOLE, "a.gpz").parity_start
    held = {0: WHOLE[: first + 5], first + 50: WHOLE[first + 50 : first + 56]}
    archive, parity = Archive(source, held=held), WHOLE[first:]
    assert archive.table
    assert archive.read_parity_ranges([range(5), range(51, 54)]) == [parity[:5], parity[51:54]]
    assert source.requests == 0
    ranges = [range(3, 9), range(49, 52), range(54, 60)]
    assert archive.read_parity_ranges(ranges) == [parity[r.start : r.stop] for r in ranges]
    assert (source.requests, source.bytes_read) == (1, 4 + 3 + 4)
