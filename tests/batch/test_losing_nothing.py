"""No archive that nothing opens, none replaced by a lesser one, and no secret made public."""

import bz2
import gzip
import lzma
import os
import random
import stat
import zlib
from pathlib import Path

import pytest
import zstandard

import gpucomp
from gpucomp.archive.container import unpack
from gpucomp.jobs.compressing import Compressor
from gpucomp.jobs.options import Output, start
from tests.batch.support import SMALL, SMALL_FLAGS, contents, genome, put

BITS = random.Random(1).randbytes(2000)
TABLE = "name\tlength\nZürich\t6000\n" * 9
NOT_DNA = {
    "a.fai": b"chr\t6000\t5\t60\t61\n",
    "utf8.tsv": TABLE.encode(),
    "latin.tsv": TABLE.encode("latin-1"),
    "utf16.tsv": TABLE.encode("utf-16"),
    "bare-utf16.tsv": TABLE.encode("utf-16-le"),
    "a.zip": b"PK\x03\x04" + BITS,
    "a.png": b"\x89PNG\r\n\x1a\n" + BITS,
    "a.faa": b">p\n" + b"MKVLEFIPQSWYHRDE" * 40 + b"\n",
    "empty": b"",
}
DATE = 1_000_000_000_123_456_000
HAMMING = {"scheme": "hamming", "distance": "1%"}


@pytest.mark.parametrize("name", NOT_DNA)
@pytest.mark.parametrize("options", [{"distance": "1%"}, {"like": genome(1)}])
def test_text_and_known_formats_are_stored_whole(name, options):
    assert gpucomp.compress(NOT_DNA[name], **options) == gpucomp.compress(NOT_DNA[name])
    assert gpucomp.info(gpucomp.compress(NOT_DNA[name], **HAMMING)).scheme == "hamming"


@pytest.mark.parametrize("bits", [BITS, bytes(999) + b"\1", b"\xff" * 999 + b"\xfe"])
def test_lone_bits_take_hamming_and_are_told_what_they_need(bits):
    remarks = []
    archive = gpucomp.compress(bits, distance="1%", notify=remarks.append)
    assert gpucomp.info(archive).scheme == "hamming"
    assert "at most 1% of the bits" in remarks[0]


def test_a_batch_takes_bits_only_when_told_to(cli):
    put("in/a.fa", genome(0))
    put("in/bits", BITS)
    assert cli("compress", "in", "-o", "out", "-p", "1%", "-j", "1").code == 0
    assert gpucomp.decompress(contents("out")["bits.gpz"]) == BITS
    assert gpucomp.info("out/a.fa.gpz").needs_reference
    assert cli("compress", "in", "-o", "told", "-p", "1%", "--scheme", "hamming", "-j1").code == 0
    assert cli("compress", "in/bits", "-o", "lone", "-p", "1%", "--resume").code == 0
    assert gpucomp.info("told/bits.gpz").scheme == gpucomp.info("lone").scheme == "hamming"


def made(seed=0, **options):
    return gpucomp.compress(genome(seed), **options)


def later_version(archive):
    length = len(unpack(archive, "it").header.to_bytes())
    header = archive[:4] + b"\x7f" + archive[5 : length - 4]
    return header + zlib.crc32(header).to_bytes(4, "little") + archive[length:]


LEAST = {"distance": 0, "novel": 0}
REPLACEMENTS = {
    "complete by small": (made, SMALL, False),
    "cut complete by small": (lambda: made()[:-9], SMALL, False),
    "padded complete by small": (lambda: made() + b"\0", SMALL, False),
    "another complete by small": (lambda: made(1), SMALL, False),
    "complete by top-up": (made, {"after": made(**LEAST)}, False),
    "small by its top-up": (lambda: made(**LEAST), {"after": made(**LEAST)}, False),
    "larger by smaller": (lambda: made(**SMALL), LEAST, False),
    "another larger by smaller": (lambda: made(1, **SMALL), LEAST, False),
    "like by smaller": (lambda: made(like=genome(1)[:3000]), LEAST, False),
    "hamming by tree": (lambda: made(**HAMMING), SMALL, False),
    "tree by hamming": (lambda: made(**LEAST), HAMMING, False),
    "hamming by less": (lambda: made(**HAMMING), HAMMING | {"distance": "0.5%"}, False),
    "several by one": (lambda: made() + made(1), {}, False),
    "later version": (lambda: later_version(made()), {}, False),
    "small by complete": (lambda: made(**SMALL), {}, True),
    "hamming by complete": (lambda: made(**HAMMING), {}, True),
    "smaller by larger": (lambda: made(**LEAST), SMALL, True),
    "hamming by more": (lambda: made(**HAMMING), HAMMING | {"distance": "2%"}, True),
    "cut complete by complete": (lambda: made()[:-9], {}, True),
    "no header by small": (lambda: made()[:20], SMALL, True),
}


@pytest.mark.parametrize("case", REPLACEMENTS)
def test_resume_never_gives_an_archive_that_opens_in_fewer_cases(case):
    make_old, options, is_replaced = REPLACEMENTS[case]
    put("x.gpz", old := make_old())
    compressor = Compressor(options, start({}))
    if not is_replaced:
        with pytest.raises(gpucomp.UsageError, match="use -f"):
            compressor.write(genome(0), Output("x.gpz", resume=True))
        assert Path("x.gpz").read_bytes() == old
    compressor.write(genome(0), Output("x.gpz", force=not is_replaced, resume=True))
    assert Path("x.gpz").read_bytes() == made(**options)


def test_the_command_keeps_a_complete_archive(cli):
    put("x.fa", genome(0))
    put("x.gpz", made())
    assert cli("compress", "x.fa", *SMALL_FLAGS, "--resume", "-o", "x.gpz").code == 2
    assert Path("x.gpz").read_bytes() == made()


def mode_and_date(path):
    return stat.S_IMODE(os.stat(path).st_mode), os.stat(path).st_mtime_ns


def put_stamped(path, content, mode):
    put(path, content)
    os.chmod(path, mode)
    os.utime(path, ns=(DATE, DATE))


@pytest.mark.parametrize("mode", [0o600, 0o444, 0o666, 0o4750])
def test_mode_and_date_go_both_ways(mode):
    put_stamped("a.fa", genome(0), mode)
    gpucomp.compress_file("a.fa", "a.gpz")
    gpucomp.decompress_file("a.gpz", "b.fa.gz")
    gpucomp.pull("a.gpz", "c.fa")
    assert (
        mode_and_date("a.gpz")
        == mode_and_date("b.fa.gz")
        == mode_and_date("c.fa")
        == (mode & 0o777, DATE)
    )


def test_mode_and_date_in_a_batch(cli):
    modes = {"a.fa": 0o600, "b.fa": 0o640}
    for name, mode in modes.items():
        put_stamped(f"in/{name}", genome(0), mode)
    assert cli("compress", "in", "-o", "out", "-j1").code == 0
    assert cli("decompress", "out", "-o", "back", "-j1").code == 0
    for name, mode in modes.items():
        assert mode_and_date(f"out/{name}.gpz") == mode_and_date(f"back/{name}") == (mode, DATE)


def test_nothing_is_carried_from_or_to_a_descriptor():
    put_stamped("a.fa", genome(0), 0o400)
    gpucomp.compress_file(genome(0), "bytes.gpz")
    with open("a.fa", "rb") as source, open("to.gpz", "wb") as target:
        gpucomp.compress_file(f"/dev/fd/{source.fileno()}", "from.gpz")
        gpucomp.compress_file("a.fa", f"/dev/fd/{target.fileno()}")
    put("plain", b"")
    for path in ("bytes.gpz", "from.gpz", "to.gpz"):
        assert mode_and_date(path)[0] == mode_and_date("plain")[0]
        assert mode_and_date(path)[1] > DATE


@pytest.mark.parametrize(
    ("name", "expand"),
    [
        ("x.fa.zst", lambda data: zstandard.ZstdDecompressor().decompressobj().decompress(data)),
        ("x.fa.XZ", lzma.decompress),
        ("x.fa.bz2", bz2.decompress),
        ("x.fa.gz", gzip.decompress),
    ],
)
def test_an_output_has_the_format_of_its_name_under_resume_too(cli, name, expand):
    put("x.gpz", made() + made(1))
    assert cli("decompress", "x.gpz", "-o", name).code == 0
    right = Path(name).read_bytes()
    assert expand(right) == genome(0) + genome(1)
    for held, words in [
        (right, "1 skipped"),
        (right[:-30], "1 restored"),
        (expand(right), "1 restored"),
        (b"other", "1 failed"),
    ]:
        put(name, held)
        assert words in cli("decompress", "x.gpz", "-o", name, "--resume").err
        assert Path(name).read_bytes() == (held if held == b"other" else right)


def test_a_file_name_that_becomes_a_folder_is_remarked_on(cli):
    put("a.fa", genome(0))
    put("b.fa", genome(1))
    assert "both.gpz will be a folder" in cli("compress", "a.fa", "b.fa", "-o", "both.gpz").err
    assert "will be a folder" not in cli("compress", "a.fa", "b.fa", "-o", "out").err


def test_a_batch_takes_concatenated_archives(cli):
    put("in/x.gpz", made() + made(1))
    for command in ("decompress", "pull"):
        assert cli(command, "in", "-o", command).code == 0
        assert contents(command) == {"x": genome(0) + genome(1)}
        assert "1 skipped" in cli(command, "in", "-o", command, "--resume").err
    put("pull/x", genome(0))
    assert "1 pulled" in cli("pull", "in", "-o", "pull", "--resume").err
