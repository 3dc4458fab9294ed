"""--resume goes by content, and loses nothing."""

import os
from pathlib import Path

import pytest

import gpucomp
from gpucomp.archive.container import unpack
from gpucomp.jobs.compressing import Compressor
from gpucomp.jobs.options import start
from tests.batch.support import (
    SMALL,
    SMALL_FLAGS,
    contents,
    genome,
    made_alone,
    put,
    put_genomes,
    report,
    statuses,
)

RESUME = ("--resume", "--report", "run.jsonl")
HAMMING = {"scheme": "hamming", "distance": "1%"}


def flipped(content, position):
    return content[:position] + bytes([content[position] ^ 2]) + content[position + 1 :]


@pytest.mark.parametrize(
    ("flags", "options", "lesser"),
    [
        ((), {}, SMALL),
        (SMALL_FLAGS, SMALL, {"distance": 0, "novel": 0}),
        (("--scheme", "hamming", "-p", "1%"), HAMMING, HAMMING | {"distance": "0.5%"}),
        (("--like", "ref.fa"), {"like": "ref.fa"}, {"like": genome(4)}),
    ],
)
def test_compress_skips_only_what_it_would_write(cli, flags, options, lesser):
    put("ref.fa", genome(99))
    put_genomes("in", 8)
    right = made_alone("in", **options)
    put("out/00.fa.gpz", right["00.fa.gpz"])
    put("out/01.fa.gpz", right["01.fa.gpz"][:-1])
    put("out/02.fa.gpz", right["02.fa.gpz"] + b"\0")
    put("out/03.fa.gpz", flipped(right["03.fa.gpz"], len(right["03.fa.gpz"]) - 1))
    put("out/04.fa.gpz", gpucomp.compress(genome(4), **lesser))
    put("out/05.fa.gpz", gpucomp.compress(genome(5).replace(b"sample", b"simple"), **options))
    put("out/06.fa.gpz", b"")
    os.utime("out/00.fa.gpz", (1, 1))

    assert cli("compress", "in", "-o", "out", *flags, *RESUME).code == 0
    assert contents("out") == right
    assert statuses() == {f"in/{name}": "ok" for name in contents("in")} | {"in/00.fa": "skipped"}
    assert os.path.getmtime("out/00.fa.gpz") == 1


def test_compress_replaces_only_archives_and_says_when_one_held_something_else(cli):
    put("a.fa", genome(0))
    put("only-copy.fa", genome(1))
    assert cli("compress", "a.fa", "-o", "only-copy.fa", *RESUME).code == 2
    assert Path("only-copy.fa").read_bytes() == genome(1)

    put("archive", gpucomp.compress(genome(1)))
    assert "of other content" in cli("compress", "a.fa", "-o", "archive", *RESUME).err
    assert Path("archive").read_bytes() == gpucomp.compress(genome(0))


def test_the_first_test_knows_the_options_of_a_tree_archive():
    choices = [{}, SMALL, {"distance": "1%"}, {"novel": "1%"}, {"distance": "1.0001%"}, HAMMING]
    for made in choices:
        header = unpack(gpucomp.compress(genome(0), **made), "archive").header
        for asked in choices:
            expected = asked is made and made is not HAMMING
            assert Compressor(asked, start({})).would_plan(header) == expected


def test_an_archive_is_not_skipped_unverified(cli):
    put_genomes("in", 1)
    put("far.fa", b">far\n" + b"ACGT" * 500)
    assert cli("compress", "in", "-o", "out", *SMALL_FLAGS).code == 0
    assert cli("compress", "in", "-o", "out", *SMALL_FLAGS, "--verify", "far.fa", *RESUME).code == 3


@pytest.mark.parametrize("command", ["decompress", "pull"])
def test_a_restored_file_is_replaced_only_if_nothing_is_lost(cli, command):
    put_genomes("in", 6)
    for name, archive in made_alone("in").items():
        put(f"archives/{name}", archive)
    edited = {"03.fa": flipped(genome(3), 100), "04.fa": genome(4) + b">added\n"}
    for name, content in {
        "00.fa": genome(0),
        "01.fa": genome(1)[:999],
        "02.fa": b"",
        **edited,
    }.items():
        put(f"out/{name}", content)

    assert cli(command, "archives", "-o", "out", *RESUME).code == 2
    assert [status for _, status in sorted(statuses().items())] == (
        ["skipped", "ok", "ok", "failed", "failed", "ok"]
    )
    assert "use -f" in report()["archives/03.fa.gpz"]["error"]
    assert contents("out") == contents("in") | edited

    assert cli(command, "archives", "-o", "out", "-f", *RESUME).code == 0
    assert list(statuses().values()).count("skipped") == 4
    assert contents("out") == contents("in")


def test_force_alone_writes_everything_again(cli):
    put_genomes("in", 2)
    assert cli("compress", "in", "-o", "out").code == 0
    os.utime("out/00.fa.gpz", (1, 1))
    assert "2 compressed, 0 skipped" in cli("compress", "in", "-o", "out", "-f").err
    assert Path("out/00.fa.gpz").stat().st_mtime > 1
