"""Output appears whole or not at all."""

import errno
import gzip
import io
import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import gpucomp
from gpucomp.errors import DataError, UsageError
from gpucomp.files import is_direct, read_chunks, write_output
from gpucomp.files.metadata import Metadata
from gpucomp.files.packing import packed
from tests.sequence.forms import cut, fasta, random_bases


@pytest.fixture(params=["unnamed", "named", "no hard links"])
def target(request, tmp_path, monkeypatch):
    """A path in an empty folder, on each kind of file system."""

    def refuse(*arguments, **options):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    if request.param != "unnamed":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)
    return tmp_path / "out é.fa"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def save(target, data=b"new", **options):
    with write_output(target, **{"force": False} | options) as write:
        write(data)


def run_child(code, folder):
    prelude = "import os, resource\nfrom gpucomp.files import write_output\n"
    environment = os.environ | {"PYTHONPATH": str(Path(gpucomp.__file__).parent.parent)}
    command = [sys.executable, "-B", "-c", prelude + code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("durable", [False, True])
def test_the_name_appears_at_the_end(target, durable):
    umask = os.umask(0o027)
    try:
        with write_output(target, force=False, durable=durable) as write:
            write(b"a" * 10_000)
            write(memoryview(b"b"))
            assert not target.exists()
    finally:
        os.umask(umask)
    assert contents(target.parent) == {target.name: b"a" * 10_000 + b"b"}
    assert target.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("failure", [KeyboardInterrupt, FileNotFoundError])
def test_a_failure_passes_through_and_keeps_the_old_file(target, failure):
    target.write_bytes(b"old")
    with pytest.raises(failure), write_output(target, force=True) as write:
        write(b"new" * 10_000)
        raise failure
    assert contents(target.parent) == {target.name: b"old"}


def test_only_force_overwrites(target):
    target.write_bytes(b"old")
    with pytest.raises(UsageError, match="use -f"), write_output(target, force=False):
        pytest.fail("the work should not start")
    save(target, force=True)
    assert contents(target.parent) == {target.name: b"new"}


def test_a_file_that_appears_meanwhile_is_kept(target):
    with pytest.raises(UsageError, match="use -f"), write_output(target, force=False) as write:
        write(b"ours")
        target.write_bytes(b"theirs")
    assert contents(target.parent) == {target.name: b"theirs"}


def test_a_link_is_replaced_and_what_it_points_to_is_kept(target):
    target.symlink_to(original := target.with_name("original"))
    with pytest.raises(UsageError):
        save(target)
    original.write_bytes(b"old")
    save(target, force=True)
    assert contents(target.parent) == {target.name: b"new", "original": b"old"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent/x", "no such file"),
        ("absent/", "no such file"),
        ("", "directory"),
        ("x" * 300, "long"),
    ],
)
def test_impossible_targets(tmp_path, name, cause):
    with pytest.raises(DataError, match=f"cannot write .*{cause}"):
        save(f"{tmp_path}/{name}", force=True)
    assert not contents(tmp_path)


def test_sigkill_leaves_nothing_under_the_name(tmp_path):
    code = "with write_output('x', force=False) as w: w(bytes(99999)); os.kill(os.getpid(), 9)"
    assert run_child(code, tmp_path).returncode == -signal.SIGKILL
    try:
        os.close(os.open(tmp_path, os.O_TMPFILE | os.O_WRONLY))
    except (AttributeError, OSError):
        assert "x" not in contents(tmp_path)
    else:
        assert not contents(tmp_path)


@pytest.mark.parametrize("size", [200, 99_999])
def test_running_out_of_room_leaves_nothing(tmp_path, size):
    code = (
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
        f"with write_output('x', force=False) as w: w(bytes({size}))"
    )
    assert run_child(code, tmp_path).stderr.endswith("DataError: cannot write x: file too large\n")
    assert not contents(tmp_path)


def test_a_short_write_to_unbuffered_output_is_not_lost(monkeypatch):
    class Narrow(io.BytesIO):
        def write(self, data):
            return super().write(data[:2])

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(narrow := Narrow()))
    save("-", b"ACGTA")
    assert narrow.getvalue() == b"ACGTA"


def test_devices_and_pipes_are_written_directly(tmp_path, capfdbinary):
    save("-", b"one ")
    save("/dev/stdout", b"two")
    assert capfdbinary.readouterr().out == b"one two"
    save(os.devnull, durable=True)
    os.mkfifo(fifo := tmp_path / "fifo")
    assert all(map(is_direct, ["-", "/dev/stdout", os.devnull, fifo]))
    assert not any(map(is_direct, [Path("-"), __file__, tmp_path / "absent"]))
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    save(fifo)
    assert os.read(reader, 9) == b"new"
    with pytest.raises(BrokenPipeError), write_output(fifo, force=False) as write:
        os.close(reader)
        write(b"unread")


@pytest.mark.parametrize("size", [0, 1, 0xFF00, 16 * 0xFF00, 2_500_000])
def test_bgzf_is_gzip_and_ignores_threads_and_chunking(size):
    data = random.Random(size).randbytes(size)
    stored = b"".join(packed("gzip", cut(data, 100_003), threads=3))
    assert stored == b"".join(packed("gzip", [data], threads=1))
    assert gzip.decompress(stored) == b"".join(read_chunks(stored)) == data


@pytest.mark.skipif(not shutil.which("samtools"), reason="samtools is not installed")
def test_samtools_indexes_bgzf(tmp_path):
    sequence = random_bases(200_000)
    text = fasta([(b"a", sequence), (b"b", sequence)])
    save(path := tmp_path / "x.fa.gz", b"".join(packed("gzip", [text], threads=1)))
    shown = subprocess.run(["samtools", "faidx", path, "b:150001-150040"], capture_output=True)
    assert (shown.stdout.split()[1:], shown.stderr) == ([sequence[150_000:150_040]], b"")


def test_a_draft_is_never_more_open_than_its_result(target, monkeypatch):
    seen, apply = [], Metadata.apply

    def watched(metadata, descriptor):
        seen.append(os.fstat(descriptor).st_mode & 0o777)
        apply(metadata, descriptor)

    monkeypatch.setattr(Metadata, "apply", watched)
    save(target, metadata=Metadata(0o440, os.getegid(), (5, 10**9)))
    assert seen == [0o400]
    assert (target.stat().st_mode & 0o777, target.stat().st_mtime) == (0o440, 1)


def test_a_group_that_cannot_be_kept_does_not_pass_its_rights_on(target, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "fchown", refuse)
    save(target, metadata=Metadata(0o664, os.getegid() + 1, (0, 0)))
    assert target.stat().st_mode & 0o777 == 0o644
