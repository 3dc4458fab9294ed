"""Batches give what single commands give, and report it."""

import gzip
import json
import os
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import gpucomp
from bench.simulate import fasta, random_bases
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

REPORT = ("--report", "run.jsonl")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ((), {}),
        (SMALL_FLAGS, SMALL),
        (("--backend", "numpy", *SMALL_FLAGS), SMALL),
        (("--scheme", "hamming", "-p", "1%"), {"scheme": "hamming", "distance": "1%"}),
        (("--like", "refs", "--verify", "refs/00.fa"), {"like": "refs"}),
        (("--like", "refs", "--max-memory", "1K"), {"like": "refs"}),
    ],
)
def test_each_archive_is_the_one_made_alone(cli, flags, options):
    put_genomes("in/deep/er", 9)
    put_genomes("refs", 2)
    assert cli("compress", "in", "-o", "out", "-j", "2", *flags).code == 0
    assert contents("out") == made_alone("in", **options)


def test_a_folder_comes_back_whole(cli):
    put_genomes("in/sub", 5)
    put("in/notes.txt", b"Not DNA at all, just some words.\n")
    put("in/empty", b"")
    put("in/a.fa.gz", gzip.compress(genome(9)))
    assert cli("compress", "in", "-o", "archives").code == 0
    assert cli("test", "archives").code == 0
    assert cli("decompress", "archives", "-o", "back").code == 0
    expected = contents("in")
    expected["a.fa"] = gzip.decompress(expected.pop("a.fa.gz"))
    assert contents("back") == expected


def test_the_report_and_summary_give_the_real_sizes(cli):
    put_genomes("in", 3)
    ran = cli("compress", "in", "-o", "out", *SMALL_FLAGS, *REPORT)
    for name, line in report().items():
        assert (line["status"], line["backend"], line["error"]) == ("ok", "cpu", None)
        assert line["size"] == os.path.getsize(name)
        assert line["archive_size"] == os.path.getsize(line["output"])
        assert line["seconds"] > 0
    size, archive_size = (sum(map(len, contents(folder).values())) for folder in ("in", "out"))
    assert len(report()) == 3
    assert f"3 compressed, 0 skipped, 0 failed; {size:,} -> {archive_size:,} bytes" in ran.err
    assert "a reference will be needed for 3" in ran.err
    assert ran.out == ""


def test_one_bad_file_does_not_stop_the_rest(cli):
    put_genomes("in", 20)
    put("in/cut.fa.gz", gzip.compress(genome(1))[:-20])
    ran = cli("compress", "in", "missing.fa", "-o", "out", "-j", "1", *REPORT)
    assert ran.code == 1
    assert "truncated" in report()["in/cut.fa.gz"]["error"]
    assert "no such file" in report()["missing.fa"]["error"]
    assert len(contents("out")) == 20
    assert "20 compressed, 0 skipped, 2 failed" in ran.err.splitlines()[-1]


def test_the_exit_code_is_the_one_that_the_failures_share(cli):
    put("ref.fa", genome(0))
    put("in/near.gpz", gpucomp.compress(genome(1), **SMALL))
    put("in/far.gpz", gpucomp.compress(fasta([("other", random_bases(6000, 7))]), **SMALL))
    assert cli("decompress", "in", "-r", "ref.fa", "-o", "out").code == 3
    assert contents("out") == {"near": genome(1)}
    put("in/damaged.gpz", gpucomp.compress(genome(2))[:-1])
    assert cli("test", "in", "-r", "ref.fa", *REPORT).code == 1
    assert {name: line["exit_code"] for name, line in report().items()} == {
        "in/near.gpz": 0,
        "in/far.gpz": 3,
        "in/damaged.gpz": 1,
    }


def test_outputs_go_beside_their_inputs_and_those_of_pull_go_here(cli):
    put_genomes("in", 2)
    assert cli("compress", "in/00.fa", "in/01.fa").code == 0
    assert cli("pull", "in").code == 0
    for name in ("00.fa", "01.fa"):
        Path("in", name).unlink()
    assert cli("decompress", "in").code == 0
    assert Path("00.fa").read_bytes() == Path("in/00.fa").read_bytes() == genome(0)


def test_one_file_goes_into_a_folder_or_to_a_name(cli):
    put("in/a.fa", genome(0))
    assert "new/a.fa.gpz: " in cli("compress", "in/a.fa", "-o", "new/").err
    assert cli("decompress", "new/a.fa.gpz", "-o", "new").code == 0
    assert cli("compress", "in/a.fa", "-o", "new/named", *REPORT).code == 0
    assert cli("decompress", "new/named", "-o", "new/b.fa.gz", "--resume").code == 0
    assert "1 skipped" in cli("decompress", "new/named", "-o", "new/b.fa.gz", "--resume").err
    made = contents("new")
    assert made["named"] == made["a.fa.gpz"]
    assert made["a.fa"] == gzip.decompress(made["b.fa.gz"]) == genome(0)


def test_top_ups_go_with_one_input_only(cli):
    put_genomes("in", 2)
    assert cli("compress", "in/00.fa", "-o", "first.gpz", *SMALL_FLAGS).code == 0
    assert cli("compress", "in/00.fa", "--after", "first.gpz", "-o", "more.gpz", *REPORT).code == 0
    assert cli("decompress", "first.gpz", "--with", "more.gpz", *REPORT).code == 0
    assert Path("first").read_bytes() == genome(0)
    for ran in (
        cli("compress", "in", "--after", "first.gpz"),
        cli("test", "first.gpz", "more.gpz", "--with", "more.gpz"),
    ):
        assert ran.code == 2
        assert "takes one input, not 2" in ran.err


def test_one_plain_file_loads_only_what_it_needs():
    put("a.fa", genome(0))
    program = "import atexit, sys, gpucomp.cli; atexit.register(lambda: print(*sys.modules));"
    command = [sys.executable, "-c", program + "gpucomp.cli.main()", "compress", "a.fa"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "gpucomp.jobs.compressing" in modules
    assert not {"gpucomp.batch", "multiprocessing", "sqlite3"} & set(modules)
    assert not {"httpx", "ssl", "rich", "json", "isal", "concurrent.futures"} & set(modules)
    unneeded = "cli.restore", "cli.vectors", "api.restoring", "library.genomes", "hamming"
    assert not {f"gpucomp.{name}" for name in unneeded} & set(modules)


def test_urls_lose_their_secrets(cli):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    put("site/a.fa.gpz", gpucomp.compress(genome(0)))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory="site")) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        host = f"127.0.0.1:{server.server_port}"
        urls = [
            f"http://me:secret@{host}/{name}?key=secret/x" for name in ("a.fa.gpz", "b.gpz", "")
        ]
        try:
            ran = cli("pull", *urls, "-o", "out", "--json", "-j", "1", *REPORT)
            others = cli("test", *urls).err + cli("pull", urls[0], urls[0]).err
        finally:
            server.shutdown()
    assert contents("out") == {"a.fa": genome(0)}
    assert statuses() == {
        f"http://{host}/a.fa.gpz": "ok",
        f"http://{host}/b.gpz": "failed",
        f"http://{host}/": "failed",
    }
    assert [json.loads(line) for line in ran.out.splitlines()] == list(report().values())
    assert report()[f"http://{host}/a.fa.gpz"]["bytes_read"] == os.path.getsize("site/a.fa.gpz")
    assert report()[f"http://{host}/a.fa.gpz"]["wire_bytes"] > os.path.getsize("site/a.fa.gpz")
    assert "secret" not in ran.out + ran.err + others


def test_references_are_read_once_and_small_genomes_share_launches(rig):
    put_genomes("in", 24)
    put_genomes("refs", 2)
    ran = rig.run("compress", "in", "-o", "out", "--like", "refs", "-j", "2")
    assert ran.code == 0
    assert len(rig.events("start")) == 2
    assert len(rig.events("parse")) <= 2 * 2
    launches = [event["inputs"] for event in rig.events("analyse")]
    assert sum(launches) == 24 > len(launches)


def test_a_piped_reference_serves_every_worker(rig):
    put_genomes("in", 6)
    for name, archive in made_alone("in", **SMALL).items():
        put(f"archives/{name}", archive)
    arguments = ("decompress", "archives", "-o", "out", "-r", "-", "-j", "2")
    assert rig.run(*arguments, stdin=genome(99).decode()).code == 0
    assert contents("out") == contents("in")
    assert len(rig.events("parse")) <= 2
