"""Which files a batch takes, and what it refuses before any work."""

import codecs
import gzip
import io
import os
import sys
from pathlib import Path

import pytest

import gpucomp
from gpucomp.files.naming import without_secrets
from gpucomp.jobs.name_lists import names_in
from tests.batch.support import contents, genome, put, put_genomes, report, statuses

REPORT = ("--report", "run.jsonl")
NAMES = ["a.fa", "with space.fa ", "é.fa"]


@pytest.mark.parametrize(
    "listing",
    [
        "\n".join(NAMES).encode(),
        codecs.BOM_UTF8 + "\r\n\r\n  \r\n".join([*NAMES, ""]).encode(),
        "\r\n".join(NAMES).encode("utf-16"),
        "\0".join([*NAMES, ""]).encode(),
        gzip.compress("\n".join(NAMES).encode()),
    ],
)
def test_lists_as_people_write_them(listing):
    put("list", listing)
    assert list(names_in("list")) == NAMES


def test_a_long_list_is_split_only_at_line_ends():
    names = [f"folder/genome-{number}.fa" for number in range(60_000)]
    put("list", "\r\n".join(names).encode())
    assert list(names_in("list")) == names


def test_spaces_round_a_name_are_dropped_unless_they_belong_to_it(cli):
    for name in ("a.fa", "b.fa", "b.fa "):
        put(name, b"")
    put("list", b" a.fa\t\nb.fa \n")
    assert list(names_in("list")) == ["a.fa", "b.fa "]


def test_a_list_on_standard_input_adds_to_the_arguments(cli, monkeypatch):
    put_genomes("in", 2)
    put_genomes("more/sub", 1)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"in/01.fa\r\nmore\r\n")))
    assert cli("compress", "in/00.fa", "--files-from", "-", "-o", "out").code == 0
    assert set(contents("out")) == {"00.fa.gpz", "01.fa.gpz", "sub/00.fa.gpz"}


def test_a_second_run_takes_neither_its_outputs_nor_its_report(cli):
    put_genomes(".", 2)
    assert cli("compress", ".", "-o", "out", *REPORT).code == 0
    ran = cli("compress", ".", "-o", "out", "-f", *REPORT)
    assert statuses() == {"./00.fa": "ok", "./01.fa": "ok"}
    assert "left out: .gpz files (2), the report (1)" in ran.err
    assert "left out: files not named .gpz (3)" in cli("test", ".").err


def test_a_walk_drops_nothing_in_silence(cli, monkeypatch):
    put_genomes("elsewhere", 1)
    put_genomes("in/locked", 1)
    put("in/.gpucomp-0123abcd.part", b"half")
    os.mkdir("in/hollow")
    os.mkdir("empty")
    os.mkfifo("in/pipe")
    links = {"file.fa": "../elsewhere/00.fa", "folder": "../elsewhere", "loop": ".", "broken": "no"}
    for name, target in {**links, "knot": "knot"}.items():
        os.symlink(target, f"in/{name}")
    scandir = os.scandir

    def guarded(path):  # root may read any folder, so a mode would not do
        if path == "in/locked":
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    put("run.jsonl", b"")
    ran = cli("compress", "in", "empty", "-o", "out", *REPORT)
    failed = dict.fromkeys(["in/locked", "in/pipe", "in/broken", "in/knot", "empty"], "failed")
    assert statuses() == {"in/file.fa": "ok", "in/folder/00.fa": "ok", **failed}
    assert "permission denied" in report()["in/locked"]["error"]
    assert "empty folders (1), hidden files and folders (1), links that loop (1)" in ran.err
    assert ran.code == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compress in", "would both be written to in/a.fa.gpz, and their contents differ"),
        ("compress in/a.fa other/a.fa -o out", "would both be written to out/a.fa.gpz"),
        ("compress in/a.fa alias/a.fa", "would both be written"),
        ("compress other/a.fa other/a.fa.gpz -f", "also an input"),
        ("compress other/a.fa link.gpz -f", "also an input"),
        ("decompress other -r other/a.fa -f", "also an input"),
        ("decompress other -r other -f", "also an input"),
        ("compress other/a.fa -f --report other/a.fa", "the report other/a.fa is also"),
        ("compress in/a.fa --report in/a.fa.gpz", "the report in/a.fa.gpz is also"),
        ("compress other in/a.fa --report other/a.fa", "is not a report"),
        ("compress other -o in/a.fa", "is not a folder"),
        ("compress in/a.fa -o in/a.fa/", "is not a folder"),
        ("compress other -o -", "standard output"),
        ("compress in/a.fa -", "standard input"),
        ("compress - -o out/", "a pipe has no name"),
        ("compress -o out --resume", "there is no input"),
        ("compress --files-from blank", "there are no inputs"),
        ("compress other -o out -p 7", "-p takes a share"),
        ("compress other -o out --max-memory lots", "--max-memory takes a size"),
        ("compress other -o out --backend tpu", "unknown back end"),
        ("compress other -o out --backend cpu --device 0", "uses no GPU"),
        ("compress other -o out --scheduler tcp://127.0.0.1:1 --device 0", "its own GPU"),
    ],
)
def test_refused_before_any_work(cli, arguments, cause):
    put("in/a.fa", genome(0))
    put("in/a.fa.gz", gzip.compress(genome(3)))
    put("other/a.fa", genome(1))
    put("other/a.fa.gpz", gpucomp.compress(genome(2)))
    put("blank", b"\r\n\n")
    os.symlink("in", "alias")
    os.symlink("other/a.fa.gpz", "link.gpz")
    before = contents(".")
    ran = cli(*arguments.split())
    assert (ran.code, len(ran.err.splitlines())) == (2, 1)
    assert cause in ran.err
    assert contents(".") == before
    assert not Path("out").exists()


def test_an_output_that_cannot_be_made_fails_alone(cli):
    put_genomes("in/blocked", 1)
    put_genomes("in", 3)
    put("out/blocked", b"a file")
    put("out/00.fa.gpz", b"taken")
    os.mkfifo("out/01.fa.gpz")
    assert cli("compress", "in", "-o", "out", *REPORT).code == 1
    errors = {name: line["error"] for name, line in report().items()}
    assert "cannot make the folder" in errors["in/blocked/00.fa"]
    assert "already exists" in errors["in/00.fa"]
    assert "not a regular file" in errors["in/01.fa"]
    assert errors["in/02.fa"] is None
    assert Path("out/00.fa.gpz").read_bytes() == b"taken"


def test_odd_names_stay_harmless(cli):
    names = [os.fsdecode(b"caf\xe9.fa"), "line\nbreak\x1b[31m.fa", "[bold]-.fa"]
    for name in names:
        put(f"in/{name}", genome(0))
        put(f"in/{name}.bad.gz", gzip.compress(genome(0))[:-9])
    ran = cli("compress", "in", "-o", "out", *REPORT)
    assert set(report()) == {f"in/{name}" for name in contents("in")}
    assert len(ran.err.splitlines()) == 4
    assert "\x1b" not in ran.err
    assert cli("decompress", "out", "-o", "back").code == 0
    assert contents("back") == dict.fromkeys(names, genome(0))


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://u:p@host:8/a.gpz?sig=1#top", "https://host:8/a.gpz"),
        ("https://host/a@b.gpz?mail=x@y/z", "https://host/a@b.gpz"),
        ("http://u:p@ss@[::1]:80/a.gpz", "http://[::1]:80/a.gpz"),
        ("http://u:pa/s?s@host/a.gpz?sig", "http://host/a.gpz"),
        ("s3://key:secret@bucket/a.gpz", "s3://bucket/a.gpz"),
        ("folder/what?#@.gpz", "folder/what?#@.gpz"),
    ],
)
def test_what_is_shown_of_a_url(given, shown):
    assert without_secrets(given) == shown
