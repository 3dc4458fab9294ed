"""The command line, as whole processes."""

import gzip
import json
import os
import pty
import subprocess
import sys

import pytest

import gpucomp
from gpucomp.files.naming import base_name


def test_the_main_job_with_default_names(run, folder, texts):
    (folder / "my sämple.fa.gz").write_bytes(gzip.compress(texts.sample))
    said = run("compress", "my sämple.fa.gz", "-p", "0.2%").stderr
    assert "a reference will be needed" in said
    assert "--novel 5%" in said
    assert len(said.splitlines()) == 1
    run("decompress", "my sämple.fa.gpz", "-r", "near.fa")
    assert (folder / "my sämple.fa").read_bytes() == texts.sample
    assert (folder / "my sämple.fa.gz").exists()
    assert (folder / "my sämple.fa.gpz").exists()


def test_pipes_for_input_output_and_reference(run, folder, texts):
    archive = run("compress", "-", "-p", "0.002", input=texts.sample).stdout
    assert run("decompress", "-", "-r", "near.fa", input=archive).stdout == texts.sample
    (folder / "a.gpz").write_bytes(archive)
    restored = run("decompress", "a.gpz", "-r", "/dev/stdin", "-o", "-", input=texts.near)
    assert restored.stdout == texts.sample


def test_a_far_or_missing_reference_is_exit_3_with_no_output(run, folder, texts):
    (folder / "a.gpz").write_bytes(gpucomp.compress(texts.sample, distance="0.12%", novel=0))
    before = set(folder.iterdir())
    advice = run("decompress", "a.gpz", "-r", "far.fa", code=3).stderr
    assert "Ask the sender for a top-up" in advice
    assert "gpucomp compress ORIGINAL -p" in advice
    assert run("decompress", "a.gpz", "-r", "far.fa", "-o", "-", code=3).stdout == b""
    assert "--ref" in run("decompress", "a.gpz", code=3).stderr
    assert "does not exist" in run("test", "a.gpz", "-r", "absent.fa", code=3).stderr
    run("test", "a.gpz", "-r", "near.fa")
    assert set(folder.iterdir()) == before


def test_a_skipped_reference_gets_one_line(run, folder, texts):
    (folder / "a.gpz").write_bytes(gpucomp.compress(texts.sample, distance="0.2%"))
    skipped, verdict = run("test", "a.gpz", "-r", "near.fa", "-r", "absent.fa").stderr.splitlines()
    assert "skipped" in skipped
    assert verdict.endswith("OK")


def test_cut_archives_keep_their_names(run, folder, texts):
    for name in ("sample", "far"):
        (folder / f"{name}.gpz").write_bytes(gpucomp.compress(getattr(texts, name)))
    assert "-o" in run("compress", "sample.gpz", "-p", "1%", "-f", code=2).stderr
    run("compress", "sample.gpz", "far.gpz", "-p", "1%", "-o", "cut")
    assert (folder / "cut/far.gpz").read_bytes() == gpucomp.compress(texts.far, distance="1%")
    run("compress", "sample.gpz")
    assert gpucomp.info(folder / "sample.gpz.gpz").scheme == "stored"


@pytest.mark.parametrize(
    ("path", "name"), [("a%20b.gpz?k=1", "a b.gpz"), ("..%2Fa.gpz", "..%2Fa.gpz"), ("%00", "%00")]
)
def test_a_url_gives_a_plain_name_in_the_same_folder(path, name):
    assert base_name(f"http://localhost/x/{path}") == name


def test_nothing_is_overwritten_unasked_and_inputs_never(run, folder, texts):
    assert "-f" in run("compress", "sample.fa", "-o", "far.fa", code=2).stderr
    assert "also an input" in run("compress", "sample.fa", "-o", "./sample.fa", "-f", code=2).stderr
    assert (folder / "far.fa").read_bytes() == texts.far
    run("compress", "sample.fa", "-o", "far.fa", "-f")
    run("decompress", "far.fa", "-r", "near.fa", "-o", "near.fa", "-f", code=2)
    assert (folder / "sample.fa").read_bytes() == texts.sample
    assert (folder / "near.fa").read_bytes() == texts.near


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["compress", "sample.fa", "-p", "lots"], 2, "0.1%"),
        (["compress", "sample.fa", "--no-such-flag"], 2, "--no-such-flag"),
        (["compress", "absent.fa"], 1, "absent.fa"),
        (["compress", "sample.fa", "-o", "absent/a.gpz"], 1, "absent/a.gpz"),
        (["decompress", "sample.fa"], 2, "-o"),
        (["info", "http://me:secret@127.0.0.1/a.gpz?key=1"], 2, "http://127.0.0.1/a.gpz is a URL"),
        (["info", "sample.fa"], 1, "not a gpucomp archive"),
        (["distance", "sample.fa"], 3, "--ref"),
    ],
)
def test_mistakes_name_their_cause(run, arguments, code, words):
    assert words in run(*arguments, code=code).stderr


def test_distance_prints_options_that_work(run):
    options = run("distance", "sample.fa", "-r", "far.fa").stdout.decode().split()
    run("compress", "sample.fa", *options, "--verify", "far.fa")
    found = json.loads(run("distance", "sample.fa", "-r", "far.fa", "--json").stdout)
    assert found["distance"] == pytest.approx(float(options[1].rstrip("%")) / 100)
    assert found["novel"] == pytest.approx(float(options[3].rstrip("%")) / 100)


def test_top_up(run, folder, texts):
    run("compress", "sample.fa", "-p", "0.1%", "--novel", "0", "-o", "first.gpz")
    run("compress", "sample.fa", "-p", "1.3%", "--after", "first.gpz", "-o", "more.gpz")
    run("decompress", "first.gpz", "--with", "more.gpz", "-r", "far.fa", "-o", "out.fa")
    assert (folder / "out.fa").read_bytes() == texts.sample


def test_pull_from_a_path_reports_what_it_read(run, folder, texts):
    run("compress", "sample.fa", "-o", "all.gpz")
    report = json.loads(run("pull", "all.gpz", "-r", "near.fa", "-o", "o.fa.gz", "--json").stdout)
    assert report["bytes_read"] < report["archive_size"] / 10
    assert report["requests"] <= 30
    assert gzip.decompress((folder / "o.fa.gz").read_bytes()) == texts.sample


def test_info_shows_headers_as_text(run, folder):
    (folder / "a.gpz").write_bytes(gpucomp.compress(b">[red]x\x1b[2J\xe9\nACGT\n"))
    shown = run("info", "a.gpz").stdout
    assert b"[red]x\\x1b[2J" in shown
    assert b"\x1b" not in shown
    fields = json.loads(run("info", "a.gpz", "--json").stdout)
    assert (fields["scheme"], fields["bases"], fields["needs_reference"]) == ("tree", 4, False)


def test_other_input_is_stored_with_a_notice(run, folder):
    reads = b"@r1\nACGT\n+\nIIII\n" * 100
    (folder / "reads.fq").write_bytes(reads)
    assert "FASTQ" in run("compress", "reads.fq").stderr
    assert run("decompress", "reads.fq.gpz", "-o", "-").stdout == reads


def test_an_archive_is_not_written_to_a_terminal(run):
    leader, follower = pty.openpty()
    assert "terminal" in run("compress", "sample.fa", "-o", "-", code=2, stdout=follower).stderr
    os.close(follower)
    os.close(leader)


@pytest.mark.parametrize("command", [["decompress", "a.gpz", "-o", "-"], ["info", "a.gpz"]])
def test_a_closed_pipe_ends_quietly(run, folder, texts, command):
    (folder / "a.gpz").write_bytes(gpucomp.compress(texts.sample))
    reader, writer = os.pipe()
    os.close(reader)
    assert run(*command, code=141, stdout=writer).stderr == ""
    os.close(writer)


def test_version_and_help_load_no_heavy_package(run):
    assert run("--version").stdout.decode() == f"gpucomp {gpucomp.__version__}\n"
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gpucomp", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "..." not in ran.stdout.partition("Commands:")[2]  # no summary is cut short
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "rich", "httpx", "cupy", "galois", "distributed", "matplotlib"}
