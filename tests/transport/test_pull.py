"""`pull` from end to end, through nginx."""

import json
import subprocess
import sys

import pytest

import gpucomp
from bench import simulate
from gpucomp.errors import DataError
from tests.transport.scripted import Reply

BASES = simulate.random_bases(200_000, 1)
SAMPLE = simulate.fasta([("sample", simulate.mutate(BASES, 2))])


@pytest.fixture(scope="module")
def archive():
    return gpucomp.compress(SAMPLE)


@pytest.fixture(autouse=True)
def folder(tmp_path, site, archive, monkeypatch):
    (site / "sample.fa.gpz").write_bytes(archive)
    folder = tmp_path / "receiver"
    folder.mkdir()
    simulate.write_fasta(folder / "close.fa", [("close", BASES)])
    simulate.write_fasta(folder / "unrelated.fa", [("other", simulate.random_bases(200_000, 3))])
    monkeypatch.chdir(folder)
    return folder


def command(*arguments):
    words = [sys.executable, "-P", "-m", "gpucomp", "pull", *arguments]
    return subprocess.run(words, capture_output=True, text=True)


def names(folder):
    return {path.name for path in folder.iterdir()} - {"close.fa", "unrelated.fa"}


def test_the_command_reports_what_nginx_sent(nginx, folder, archive):
    server = nginx("location = /latest { return 302 /sample.fa.gpz; }")
    done = command(f"{server.url}/latest", "--ref", "close.fa", "-o", "out.fa", "--json")
    report, log = json.loads(done.stdout), server.take_log()
    assert (folder / "out.fa").read_bytes() == SAMPLE
    assert report["requests"] == len(log) <= 30
    assert report["bytes_read"] == sum(entry.body_bytes for entry in log) < len(archive) / 10
    assert 250 < (report["wire_bytes"] - report["bytes_read"]) / len(log) < 600
    assert [entry.status for entry in log] == [302] + [206] * (len(log) - 1)
    assert len({entry.connection for entry in log}) == 1


def test_a_url_costs_what_a_path_costs(nginx, site):
    remote = gpucomp.pull(f"{nginx().url}/sample.fa.gpz", "remote.fa", "close.fa")
    assert remote == gpucomp.pull(site / "sample.fa.gpz", "local.fa", "close.fa")


@pytest.mark.parametrize("reference", [None, "unrelated.fa"])
def test_without_a_useful_reference_each_byte_is_read_once(nginx, folder, archive, reference):
    server = nginx()
    pulled = gpucomp.pull(f"{server.url}/sample.fa.gpz", "out.fa", reference)
    assert (folder / "out.fa").read_bytes() == SAMPLE
    assert pulled.bytes_read == sum(entry.body_bytes for entry in server.take_log())
    assert 0.99 * len(archive) < pulled.bytes_read <= len(archive)


@pytest.mark.parametrize("ending", ["?signature=a/secret", "#secret"])
def test_a_server_without_ranges_is_reported_and_no_secret_is(nginx, folder, archive, ending):
    url = nginx("max_ranges 0;").url.replace("//", "//ann:secret@")
    done = command(f"{url}/sample.fa.gpz{ending}", "--ref", "close.fa", "--json")
    report = json.loads(done.stdout)
    assert names(folder) == {"sample.fa"}
    assert (folder / "sample.fa").read_bytes() == SAMPLE
    assert (report["bytes_read"], report["requests"]) == (len(archive), 1)
    assert "ignores range requests" in done.stderr
    assert "secret" not in done.stdout + done.stderr


@pytest.mark.parametrize("arguments", [["/absent.gpz?secret", "-o", "out.fa"], ["?secret"], [""]])
def test_a_failure_is_short_and_keeps_secrets(nginx, folder, arguments):
    url = nginx().url.replace("//", "//ann:secret@")
    done = command(url + arguments[0], *arguments[1:])
    assert done.returncode in (1, 2)
    assert "error" in done.stderr and len(done.stderr.splitlines()) <= 2
    assert "secret" not in done.stderr
    assert names(folder) == set()


def test_faults_on_the_way_do_not_change_the_result(scripted, folder, archive):
    server = scripted(Reply(503), Reply(cut=9), Reply(), Reply(raw=b""), Reply(429), data=archive)
    pulled = gpucomp.pull(server.url, "out.fa", "close.fa")
    assert (folder / "out.fa").read_bytes() == SAMPLE
    assert pulled.requests == len(server.targets)


def test_a_change_midway_leaves_no_output(scripted, folder, archive):
    server = scripted(Reply(), Reply(), Reply(headers={"ETag": '"two"'}), data=archive)
    with pytest.raises(DataError, match="changed on the server"):
        gpucomp.pull(server.url, "out.fa", "close.fa")
    assert names(folder) == set()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda archive: b"<html>Please sign in</html>", "not a gpucomp archive"),
        (lambda archive: b"", "is empty"),
        (lambda archive: archive[:-1], "cut short"),
        (lambda archive: archive[:200] + archive[:199:-1], "damaged"),
    ],
)
def test_a_bad_file_on_the_server_is_not_blamed_on_the_reference(nginx, site, folder, spoil, cause):
    published = site / "sample.fa.gpz"
    published.write_bytes(spoil(published.read_bytes()))
    with pytest.raises(DataError, match=cause):
        gpucomp.pull(f"{nginx().url}/sample.fa.gpz", "out.fa", "close.fa")
    assert names(folder) == set()
