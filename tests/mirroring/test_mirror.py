"""Mirroring a collection, from a folder and from a server on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import gpucomp
from bench import nginx
from examples import serve
from gpucomp import DataError, ReferenceMismatchError, UsageError
from gpucomp.library.index.writing import encode
from gpucomp.library.survey import indexed_in
from tests.batch.support import wait_until
from tests.library.family import GENOMES, member, publish, put
from tests.mirroring.support import EVERYTHING, PLAIN, contents, only
from tests.transport.scripted import Reply, ScriptedServer


@pytest.mark.parametrize("where", ["site", "url"])
def test_everything_arrives_and_each_species_is_paid_for_once(request, where):
    source = request.getfixturevalue(where)
    mirrored = gpucomp.mirror(source, "out")
    assert contents("out") == EVERYTHING
    assert mirrored.size == sum(map(len, EVERYTHING.values()))
    assert (
        15_000
        < mirrored.bytes_read
        <= mirrored.wire_bytes
        < (22_000 if where == "site" else 33_000)
    )
    again = gpucomp.mirror(source, "out")
    assert only(again, "skipped") == set(EVERYTHING)
    assert (again.bytes_read, again.requests) == (512, 1)


def test_references_save_the_first_too_and_a_spoiled_one_costs_only_bytes(site):
    put("mine", {"a.fa": member("a", 50)})
    assert gpucomp.mirror(site, "out", ["mine", member("b", 50)]).bytes_read < 8_000
    put("out", dict.fromkeys(GENOMES, b"\x00" * 99))
    publish(site, {"a/9.fa": member("a", 9)})
    assert only(gpucomp.mirror(site, "out", include="9.fa"), "ok") == {"a/9.fa"}


def test_new_and_changed_genomes_draw_on_what_is_there(site):
    gpucomp.mirror(site, "out")
    update = {"a/1.fa": GENOMES["a/1.fa"].replace(b"ACGT", b"ACCT", 1), "b/9.fa": member("b", 9)}
    os.unlink("site/a/0.fa.gpz")
    publish(site, update)
    moved = {
        each.output: each.bytes_read
        for each in gpucomp.mirror(site, "out").files
        if each.status == "ok"
    }
    assert moved.keys() == {"out/a/1.fa", "out/b/9.fa"}
    assert moved["out/a/1.fa"] < 300 < moved["out/b/9.fa"] < 1000
    assert contents("out") == EVERYTHING | update


def test_include_takes_only_what_it_names(site):
    gpucomp.mirror(site, "out", include=["a/[02].fa", "3.fa.gpz"])
    assert contents("out") == {
        name: GENOMES[name] for name in ("a/0.fa", "a/2.fa", "a/3.fa", "b/3.fa")
    }
    with pytest.raises(UsageError, match="matches none"):
        gpucomp.mirror(site, "other", include="c/*")
    assert not os.path.exists("other")


def test_a_copy_of_archives_can_be_served_in_turn(url):
    assert gpucomp.mirror(url, "out", archives=True).wire_bytes < 33_000
    ours, theirs = contents("out"), contents("site")
    assert {name for name in ours | theirs if ours[name] != theirs[name]} == {"gpucomp.index"}
    assert not only(gpucomp.mirror(url, "out", archives=True), "ok")
    gpucomp.mirror("out", "third")
    assert contents("third") == EVERYTHING


def test_a_dry_run_writes_nothing(site, run):
    assert only(gpucomp.mirror(site, "out", dry_run=True), "planned") == set(EVERYTHING)
    assert b"out/a/1.fa\tout/a/0.fa\n" in run("mirror", site, "-o", "out", "--dry-run").stdout
    assert not os.path.exists("out")


def test_only_its_own_untouched_files_are_replaced(site):
    put("out", {"a/0.fa": GENOMES["a/0.fa"], "a/1.fa": b"mine", "other": b"mine"})
    first = gpucomp.mirror(site, "out")
    assert (only(first, "skipped"), only(first, "failed")) == ({"a/0.fa"}, {"a/1.fa"})
    edited = GENOMES["a/2.fa"].replace(b"ACGT", b"ACCT", 1)
    before = os.stat("out/a/2.fa")
    put("out", {"a/2.fa": edited})
    os.utime("out/a/2.fa", ns=(before.st_atime_ns, before.st_mtime_ns))
    os.utime("out/a/3.fa")

    update = {f"a/{n}.fa": member("a", 20 + n) for n in range(4)}
    publish(site, update)
    second = gpucomp.mirror(site, "out")
    errors = {each.output: each.error for each in second.files if each.error}
    assert (errors.keys(), only(second, "ok")) == (
        {"out/a/0.fa", "out/a/1.fa", "out/a/2.fa"},
        {"a/3.fa"},
    )
    assert "was edited" in errors["out/a/2.fa"]
    assert contents("out")["a/2.fa"] == edited
    gpucomp.mirror(site, "out", force=True)
    assert contents("out") == EVERYTHING | update | {"other": b"mine"}


def test_one_failure_stops_no_other_and_shows(site, run):
    os.unlink("site/a/0.fa.gpz")
    done = run("mirror", site, "-o", "out", "--report", "run.jsonl", code=1)
    assert "11 fetched, 0 up to date, 1 failed; moved" in done.stderr
    with open("run.jsonl") as report:
        failed = [line["input"] for line in map(json.loads, report) if line["status"] == "failed"]
    assert failed == ["site/a/0.fa.gpz"]
    assert contents("out") == {name: text for name, text in EVERYTHING.items() if name != "a/0.fa"}


@pytest.mark.usefixtures("in_tmp_path")
def test_an_index_that_the_server_lacks_is_asked_for_once():
    with ScriptedServer([Reply(404, body=b"Not found")] * 2) as server:
        with pytest.raises(DataError, match="404"):
            gpucomp.mirror(server.url, "out")
        assert len(server.targets) == 1


def test_a_file_that_is_newer_than_the_index_is_an_error(url):
    put(
        "site",
        {"b/1.fa.gpz": gpucomp.compress(member("b", 30)), "README": b"About that collection.\n"},
    )
    mirrored = gpucomp.mirror(url, "out")
    assert (
        only(mirrored, "failed")
        == {"b/1.fa", "README"}
        == EVERYTHING.keys() - contents("out").keys()
    )
    assert all(
        "not the file that the index lists" in each.error for each in mirrored.files if each.error
    )


@pytest.mark.parametrize(
    "name",
    [
        "../outside/x",
        "a/../../outside/x",
        "{root}/outside/x",
        "link/x",
        "linked",
        "",
        ".ssh/\x1b",
        ".gpucomp-mirror",
        "gpucomp.index",
        "x" * 5000,
    ],
    ids=lambda name: repr(name[:20]),
)
def test_no_name_leads_outside(site, tmp_path, name):
    put("outside", {"x": b"mine"})
    os.mkdir("out")
    os.symlink("../outside", "out/link")
    os.symlink("../outside/x", "out/linked")
    good = indexed_in(site)["README"]
    put(site, {"link/x": PLAIN["README"], "linked": PLAIN["README"]})
    put(
        site,
        {"gpucomp.index": encode([good._replace(path=name.format(root=tmp_path)), good])},
    )
    fetched, failed = gpucomp.mirror(site, "out", force=True).files
    assert (failed.status, fetched.status) == ("failed", "ok")
    assert failed.error.isprintable()
    assert "plain path" in failed.error or "is a link" in failed.error
    assert contents("outside") == {"x": b"mine"}


def test_what_is_no_site_leaves_no_folder(url):
    with pytest.raises(DataError, match="404"):
        gpucomp.mirror(url + "absent/", "out")
    with pytest.raises(UsageError, match="gpucomp index"):
        gpucomp.mirror("site/a", "out")
    assert not os.path.exists("out")


def test_pulls_overlap_within_the_bound(url, monkeypatch):
    get, busy, peak, clients = serve.Ranges.do_GET, [], [0], set()
    together = threading.Barrier(3)

    def counted(handler):
        clients.add(handler.client_address)
        if handler.path.lstrip("/").startswith(("README", "odd", "empty")):
            together.wait(20)
        busy.append(1)
        peak[0] = max(peak[0], len(busy))
        time.sleep(0.002)
        busy.pop()
        get(handler)

    monkeypatch.setattr(serve.Ranges, "do_GET", counted)
    assert only(gpucomp.mirror(url, "out", connections=3), "ok") == set(EVERYTHING)
    assert peak[0] <= len(clients) == 3


@pytest.mark.parametrize(("number", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_mirror_leaves_whole_files_and_goes_on(url, monkeypatch, number, code):
    get, signalled = serve.Ranges.do_GET, threading.Event()

    def held_back(handler):
        if handler.path.endswith("b/3.fa.gpz"):  # so the mirror cannot end before the signal
            signalled.wait(60)
        get(handler)

    monkeypatch.setattr(serve.Ranges, "do_GET", held_back)
    command = [sys.executable, "-m", "gpucomp", "mirror", url, "-o", "out"]
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as process:
        wait_until(lambda: os.path.exists("out/a/0.fa"))
        with pytest.raises(UsageError, match="another mirror"):
            gpucomp.mirror("site", "out")
        process.send_signal(number)
        signalled.set()
    assert process.returncode == code
    kept = contents("out")
    assert kept.items() <= EVERYTHING.items()
    update = {"a/0.fa": member("a", 40)}
    publish("site", update)
    assert only(gpucomp.mirror(url, "out"), "skipped") == kept.keys() - update.keys()
    assert contents("out").items() >= (EVERYTHING | update).items()


def test_a_mirrored_folder_is_a_library_without_more_reading(site, monkeypatch):
    gpucomp.mirror(site, "out")
    monkeypatch.setattr("gpucomp.library.holdings.read_genome", None)
    assert gpucomp.decompress(gpucomp.compress(member("a", 60), distance="0.5%"), "out") == member(
        "a", 60
    )


def test_a_folder_of_references_with_no_genome_is_refused(site):
    put("mine", PLAIN)
    with pytest.raises(ReferenceMismatchError, match="found no genome in mine"):
        gpucomp.mirror(site, "out", "mine")


def test_json_counts_every_status(site, run):
    printed = json.loads(run("mirror", site, "-o", "out", "--include", "README", "--json").stdout)
    assert [printed[status] for status in ("ok", "skipped", "failed", "planned")] == [1, 0, 0, 0]


def test_a_ledger_that_was_only_begun_is_no_obstacle(site):
    put("out", {".gpucomp-mirror": b""})
    assert only(gpucomp.mirror(site, "out", dry_run=True), "planned") == set(EVERYTHING)
    assert only(gpucomp.mirror(site, "out"), "ok") == set(EVERYTHING)


def test_a_kill_in_the_middle_of_a_ledger_entry_is_undone(site):
    gpucomp.mirror(site, "out", include="a/0.fa")
    half_done = """if True:
        import os, sqlite3
        ledger = sqlite3.connect("out/.gpucomp-mirror")
        ledger.executescript("PRAGMA synchronous = OFF; BEGIN; DELETE FROM kept;")
        os._exit(0)"""
    subprocess.run([sys.executable, "-S", "-c", half_done], check=True)
    assert os.path.exists("out/.gpucomp-mirror-journal")
    publish(site, {"a/0.fa": member("a", 70)})
    assert only(gpucomp.mirror(site, "out", include="a/0.fa"), "ok") == {"a/0.fa"}


def test_a_ledger_that_cannot_grow_is_not_called_damaged(site):
    limited = ["sh", "-c", 'ulimit -f 4; exec "$@"', "sh", sys.executable, "-B", "-m", "gpucomp"]
    done = subprocess.run([*limited, "mirror", site, "-o", "out"], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[1:] == ["Make room on the disk, and run the mirror again."]
    assert only(gpucomp.mirror(site, "out", include="README"), "ok") == {"README"}


@pytest.mark.skipif(nginx.PROGRAM is None, reason="needs nginx")
def test_a_server_without_ranges_sends_each_file_once_and_gets_one_remark(site, tmp_path):
    remarks = []
    with nginx.serve(tmp_path / site, "max_ranges 0;") as server:
        gpucomp.mirror(server.url, "out", include="?/[02].fa", notify=remarks.append)
        log = server.take_log()
    assert contents("out") == {name: GENOMES[name] for name in GENOMES if name[2] in "02"}
    assert len(log) == 5
    (remark,) = remarks
    assert "ignores range requests" in remark


@pytest.mark.skipif(nginx.PROGRAM is None, reason="needs nginx")
def test_a_query_and_a_redirect_apply_to_every_file(site, tmp_path):
    rules = 'if ($arg_key != "secret") { return 403; } rewrite ^/old/(.*)$ /site/$1 redirect;'
    with nginx.serve(tmp_path, rules) as server:
        mirrored = gpucomp.mirror(f"{server.url}/old?key=secret", "out", include="a/*")
        assert mirrored.bytes_read == sum(entry.body_bytes for entry in server.take_log())
    assert only(mirrored, "ok") == {name for name in GENOMES if name.startswith("a/")}
    assert "secret" not in repr(mirrored)


@pytest.mark.parametrize("source", ["absent", "example.org/site/", "file:///site", "site/README"])
def test_a_source_that_is_neither_a_folder_nor_a_url(site, source):
    with pytest.raises(gpucomp.UsageError, match="neither a folder nor a URL"):
        gpucomp.mirror(source, "out")
