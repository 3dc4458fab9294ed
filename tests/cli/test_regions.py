"""list and extract, as whole processes."""

import gzip
import json
import os
import pty
import subprocess
import sys

import pytest

import gpucomp

TEXT = b">a one\nACGTacgtNN\nGG\n>b\xff\x1b[31m\nTTGCA\n"


@pytest.fixture(autouse=True)
def archive(folder):
    (folder / "a.gpz").write_bytes(data := gpucomp.compress(TEXT))
    return data


def test_a_list_from_a_file_or_a_pipe(run, archive):
    assert run("list", "-", input=archive).stdout == b"a\t12\nb\xff\x1b[31m\t5\n"
    assert json.loads(run("list", "a.gpz", "--json").stdout)[0] == {"name": "a", "length": 12}


@pytest.mark.parametrize("arguments", [["list"], ["extract", b"b\xff\x1b[31m"]])
def test_names_reach_a_terminal_escaped(folder, arguments):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "gpucomp", arguments[0], "a.gpz", *arguments[1:]]
    subprocess.run(command, cwd=folder, stdout=terminal, check=True)
    shown = os.read(reader, 1000)
    os.close(reader)
    os.close(terminal)
    assert rb"\x1b[31m" in shown


def test_a_file_of_regions_comes_first_and_is_never_replaced(run, folder):
    (folder / "r.txt").write_bytes("a:4-6 \r\n\r\na:11\r\n".encode("utf-16"))
    arguments = "extract", "a.gpz", "a:-2", "--regions", "r.txt", "-o"
    run(*arguments, "x.gz")
    assert gzip.decompress((folder / "x.gz").read_bytes()) == b">a:4-6\nTac\n>a:11\nGG\n>a:-2\nAC\n"
    assert "-f" in run(*arguments, "x.gz", code=2).stderr
    assert "also an input" in run(*arguments, "r.txt", "-f", code=2).stderr


def test_an_absent_name_is_found_before_any_output(run):
    done = run("extract", "a.gpz", "a", "c\x1b:1-5", code=2)
    assert done.stdout == b""
    assert r'no record named "c\x1b"' in done.stderr
    assert "--regions" in run("extract", "a.gpz", code=2).stderr
