"""What users of gzip expect."""

import gzip
import json
import os
import pty
import shutil
import signal
import subprocess
import sys

import pytest

import gpucomp


def test_c_concatenates_and_goes_on_after_a_failure(run, folder, texts):
    done = run("compress", "-ckq", "--threads", "1", "sample.fa", "absent", "far.fa", code=1)
    assert done.stdout == gpucomp.compress(texts.sample) + gpucomp.compress(texts.far)
    assert len(done.stderr.splitlines()) == 1
    (folder / "a.gpz").write_bytes(done.stdout)
    assert run("-dc", "a.gpz", "a.gpz").stdout == (texts.sample + texts.far) * 2
    assert run("-V").stdout.decode() == f"gpucomp {gpucomp.__version__}\n"


def test_standard_input_is_the_default(run, texts):
    archive = run("compress", input=gzip.compress(texts.sample)).stdout
    assert run("decompress", input=archive).stdout == texts.sample
    assert json.loads(run("info", "--json", input=archive).stdout)["size"] == len(texts.sample)


@pytest.mark.parametrize("content", [b"", gzip.compress(b">a\nACGT\n"), b"\x1f\x8b\x08\0cut"])
def test_a_filter_gives_back_its_very_bytes(run, content):
    done = run(input=content)
    assert done.stderr == ""
    assert run("-d", input=done.stdout).stdout == content


def test_a_filter_takes_files_and_flags(run, folder, texts):
    run("-p", "0.2%", "sample.fa")
    run("-t", "sample.fa.gpz", code=3)
    assert run("-tq", "--ref", "near.fa", "sample.fa.gpz").stderr == ""
    (folder / "sample.fa").write_bytes(b"changed")
    run("-df", "-p", "0.2%", "--ref", "near.fa", "sample.fa.gpz")
    assert (folder / "sample.fa").read_bytes() == texts.sample


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["comprss", "sample.fa"], "No such command"),
        (["-q", "compress", "sample.fa"], "comes before"),
        (["-c", "-p", "lots", "sample.fa", "near.fa", "far.fa"], "-p takes a share"),
        (["-c", "-o", "x", "sample.fa"], "-c and -o"),
    ],
)
def test_mistakes_write_nothing(run, folder, arguments, words):
    before = set(folder.iterdir())
    assert words in run(*arguments, code=2).stderr
    assert set(folder.iterdir()) == before


def test_a_terminal_is_not_read(run):
    leader, follower = pty.openpty()
    assert "Commands:" in run(code=2, stdin=follower).stderr
    assert "no input" in run("-d", code=2, stdin=follower).stderr
    os.close(follower)
    os.close(leader)


@pytest.mark.skipif(not shutil.which("tar"), reason="tar is absent")
@pytest.mark.parametrize(
    ("flags", "names"), [("", ["BZh91AY&SY", "sample.fa", "a.gz", "empty"]), ("-p 1%", [])]
)
def test_tar(folder, texts, flags, names):
    # A tar file starts with a name, and the first here is the magic of bzip2.
    files = {"BZh91AY&SY": b"x", "a.gz": gzip.compress(texts.near), "empty": b""}
    for name, content in files.items():
        (folder / name).write_bytes(content)
    (folder / "out").mkdir()
    tar = ["tar", "-I", f"{sys.executable} -m gpucomp {flags}", "-f", "all.tar.gpz"]
    subprocess.run([*tar, "-c", "-T", os.devnull, *names], cwd=folder, check=True)
    subprocess.run([*tar, "-x", "-C", "out"], cwd=folder, check=True)
    assert not gpucomp.info(folder / "all.tar.gpz").needs_reference
    restored = {path.name: path.read_bytes() for path in (folder / "out").iterdir()}
    assert restored == {name: (folder / name).read_bytes() for name in names}


def test_a_decoder_begins_and_ends_before_its_pipe_does():
    archive, pipe = gpucomp.compress(b"a line\n"), subprocess.PIPE
    command = [sys.executable, "-m", "gpucomp", "-d"]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as process:
        process.stdin.write(archive)
        assert process.stdout.readline() == b"a line\n"
        process.stdout.close()
        process.stdin.write(archive)
        assert process.wait(60) == -signal.SIGPIPE  # the only early end that tar forgives


def test_info_takes_many_and_goes_on_after_a_bad_one(run, folder, texts):
    one = gpucomp.compress(texts.sample)
    (folder / "a\x1b.gpz").write_bytes(one)
    (folder / "two.gpz").write_bytes(one + gpucomp.compress(b""))
    names = "a\x1b.gpz", "far.fa", "two.gpz"
    done = run("info", "--json", *names, code=1)
    assert "far.fa" in done.stderr
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(line["archive"], line["member"], line["scheme"]) for line in lines] == [
        ("a\x1b.gpz", None, "tree"),
        ("two.gpz", 1, "tree"),
        ("two.gpz", 2, "stored"),
    ]
    alone = json.loads(run("info", "--json", names[0]).stdout)
    assert lines[0].keys() - alone.keys() == {"archive", "member"}
    shown = run("info", *names, code=1).stdout
    assert shown.startswith(b"archive          a\\x1b.gpz\n")
    assert shown.count(b"\n\n") == 2
