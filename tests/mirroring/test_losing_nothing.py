"""What a mirror refuses to replace, and what it leaves when the disk or the site fails it."""

import errno
import fcntl
import gzip
import os
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

import gpucomp
from examples import serve
from gpucomp import DataError
from gpucomp.errors import HostUnavailableError
from gpucomp.files import writing
from gpucomp.library.ledger import Ledger
from gpucomp.mirroring.receiver import folder
from gpucomp.mirroring.site import Site
from tests.library.family import GENOMES, member, publish, put
from tests.mirroring.support import EVERYTHING, contents, errors, only

PAGE = b"<html><body>Bad Gateway</body></html>\n"
NO_GENOMES = {
    "is an empty file": b"",
    "is an HTML": PAGE,
    "is not DNA": b'{"error": "API rate limit exceeded"}',
    "is protein": b">p\n" + b"MKVLEEFIQPLLQE" * 50,
    "has no bases": b">a0\n",
    "has only": b"NA\n",
}


@pytest.mark.parametrize("how", [{}, {"compress": "gz"}, {"archives": True}], ids=str)
def test_a_genome_is_never_replaced_by_what_is_none(site, how):
    gpucomp.mirror(site, "out", **how)
    before = contents("out")
    spoiled = dict(zip(GENOMES, NO_GENOMES.items(), strict=False))
    publish(site, {name: text for name, (_, text) in spoiled.items()})
    refused = errors(gpucomp.mirror(site, "out", **how))
    assert contents("out") == before
    for name, (why, _) in spoiled.items():
        assert why in refused[name + (".gpz" if "archives" in how else "")]
    assert not errors(gpucomp.mirror(site, "out", force=True, **how))
    if "archives" not in how:
        assert contents("out")["a/1.fa"] == PAGE
        assert "a/1.fa.gz" not in contents("out")


@pytest.mark.parametrize("how", [{}, {"compress": "gz"}, {"archives": True}], ids=str)
def test_nor_by_its_own_start_cut_inside_a_line(site, how):
    gpucomp.mirror(site, "out", **how)
    before = contents("out")
    publish(site, {"a/0.fa": GENOMES["a/0.fa"][:-5]})
    (error,) = errors(gpucomp.mirror(site, "out", **how)).values()
    assert "stops inside a line" in error
    assert contents("out") == before
    assert len(only(gpucomp.mirror(site, "out", force=True, **how), "ok")) == 1


@pytest.mark.parametrize(
    "spoil", [lambda _: PAGE, lambda _: gzip.compress(PAGE), lambda x: x[:999]]
)
def test_nor_is_one_that_the_site_keeps_gzipped(site, spoil):
    packed = gzip.compress(member("a", 9))
    for content in (packed, spoil(packed)):
        put(site, {"x.fna.gz": content})
        gpucomp.index(site)
        mirrored = gpucomp.mirror(site, "out", include="x.fna.gz")
    assert "is a genome, but" in errors(mirrored)["x.fna.gz"]
    assert contents("out") == {"x.fna.gz": packed}


def test_other_files_and_short_genomes_are_updated_freely(site):
    gpucomp.mirror(site, "out")
    update = {"notes.txt": b"", "a/0.fa": b">short\n" + b"ACGTT" * 8 + b"\n"}
    publish(site, update)
    assert only(gpucomp.mirror(site, "out"), "ok") == set(update)
    assert contents("out") == EVERYTHING | update


def test_two_sites_with_one_name_need_force(site):
    gpucomp.mirror(site, "out")
    publish(
        "other", {"a/0.fa": member("b", 9), "a/1.fa": GENOMES["a/1.fa"], "c.fa": member("a", 9)}
    )
    second = gpucomp.mirror("other", "out")
    assert "came from another site" in errors(second)["a/0.fa"]
    assert contents("out") == EVERYTHING | {"c.fa": member("a", 9)}
    publish("other", {"a/1.fa": member("a", 8)})
    assert errors(gpucomp.mirror("other", "out")).keys() == {"a/0.fa", "a/1.fa"}
    assert not errors(gpucomp.mirror("other", "out", force=True))
    assert errors(gpucomp.mirror(site, "out")).keys() == {"a/0.fa", "a/1.fa"}


def test_a_site_is_the_same_under_other_spellings_and_after_a_move(site, url):
    gpucomp.mirror(site, "out")
    for number, spelling in enumerate(["./site/", os.path.abspath("site/gpucomp.index")]):
        publish(site, {"a/0.fa": member("a", 20 + number)})
        assert only(gpucomp.mirror(spelling, "out"), "ok") == {"a/0.fa"}
    shutil.copytree(site, "frozen")
    assert only(gpucomp.mirror(url, "out"), "skipped") == set(EVERYTHING)
    publish(site, {"a/1.fa": member("a", 30)})
    assert only(gpucomp.mirror(url, "out"), "ok") == {"a/1.fa"}
    assert errors(gpucomp.mirror("frozen", "out")).keys() == {"a/1.fa"}


def test_a_ledger_of_the_first_release_keeps_each_site_its_files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "golden/mirror1", tmp_path / "old")
    monkeypatch.chdir(tmp_path / "old")
    os.rename("copy", "out")
    ledger = Path("out/.gpucomp-mirror").read_bytes()
    assert only(gpucomp.mirror("one", "out", dry_run=True), "skipped") == {"a.fa", "b.fa"}
    assert Path("out/.gpucomp-mirror").read_bytes() == ledger
    update = {name: member("a", n) for n, name in enumerate(["a.fa", "b.fa", "c.fa"])}
    publish("one", update)
    first = gpucomp.mirror("one", "out")
    assert only(first, "ok") == {"a.fa"}
    assert "exists and differs" in errors(first)["b.fa"]
    assert "another site" in errors(first)["c.fa"]
    publish("two", {"c.fa": member("b", 0)})
    assert only(gpucomp.mirror("two", "out"), "ok") == {"c.fa"}


def test_files_are_flushed_before_the_ledger_has_them_and_in_groups(site, monkeypatch):
    flushed, groups, sync_files, keep = set(), [], folder.sync_files, Ledger.keep

    def watched_sync(root, names):
        sync_files(root, names)
        flushed.update(names)

    def watched_keep(ledger, files, sketches):
        groups.append(files.keys() <= flushed)
        keep(ledger, files, sketches)

    monkeypatch.setattr(folder, "_GROUP_SECONDS", 600)
    monkeypatch.setattr(folder, "sync_files", watched_sync)
    monkeypatch.setattr(Ledger, "keep", watched_keep)
    gpucomp.mirror(site, "out")
    assert flushed == set(EVERYTHING)
    assert all(groups)
    assert 1 <= len(groups) <= 2


@pytest.mark.parametrize("count", [3, 100])
def test_a_group_is_flushed_with_its_folders(tmp_path, monkeypatch, count):
    names, synced = [f"a/b/{number}" for number in range(count)], []
    put(tmp_path, dict.fromkeys(names, b"x"))
    writing.sync_files(str(tmp_path), names)
    monkeypatch.setattr(writing, "sync", synced.append)
    monkeypatch.setattr(writing, "_sync_file_system", lambda _: synced.append(tmp_path / "all"))
    writing.sync_files(str(tmp_path), names)
    assert {os.path.relpath(path, tmp_path) for path in synced} in (
        {*names, "a/b", "a", "."},
        {"all"},
    )


def test_files_that_the_ledger_never_heard_of_are_still_the_mirrors_own(site, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(Ledger, "keep", lambda *_: None)
        killed.setattr(Ledger, "settle", lambda *_: None)
        gpucomp.mirror(site, "out")
    put("out", {"a/1.fa": b"", "a/2.fa": b"mine"})  # a power cut, and an edit
    publish(site, {"a/0.fa": member("a", 9)})
    again = gpucomp.mirror(site, "out")
    assert (only(again, "ok"), only(again, "failed")) == ({"a/0.fa", "a/1.fa"}, {"a/2.fa"})


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_a_full_disk_ends_the_run_at_once(site, monkeypatch, code):
    link, tries = writing._link_unnamed, []

    def filling(descriptor, path):
        tries.append(path)
        if len(tries) > 2:
            raise OSError(code, os.strerror(code))
        link(descriptor, path)

    with monkeypatch.context() as full:
        full.setattr(writing, "_link_unnamed", filling)
        with pytest.raises(DataError, match="Make room on the disk"):
            gpucomp.mirror(site, "out", connections=1, jobs=1)
    assert len(tries) == 3
    assert len(only(gpucomp.mirror(site, "out"), "skipped")) == 2


def test_a_host_that_gives_up_ends_the_run_with_one_message(mirror_command, monkeypatch):
    open_file = Site.open

    def refusing(site, path):
        if path != "gpucomp.index":
            raise HostUnavailableError("the host asks to wait for a day")
        return open_file(site, path)

    monkeypatch.setattr(Site, "open", refusing)
    assert mirror_command(code=1).err == "the host asks to wait for a day"


def test_what_a_first_run_fetched_and_the_site_then_withdrew_is_deleted(url, monkeypatch):
    get, pending = serve.Ranges.do_GET, [{"b/0.fa": member("b", 9)}]

    def replacing(handler):
        if pending and "b/0.fa" in handler.path:  # README, being plain, has arrived
            os.unlink("site/README")
            publish("site", pending.pop())
        get(handler)

    monkeypatch.setattr(serve.Ranges, "do_GET", replacing)
    mirrored = gpucomp.mirror(url, "out", delete=True, connections=1)
    assert (mirrored.errors, mirrored.deleted) == ((), ("out/README",))


@pytest.mark.parametrize("fault", ["empty", "cut", "link", "folder"])
def test_what_the_publisher_cannot_read_is_not_withdrawn(site, monkeypatch, fault):
    gpucomp.mirror(site, "out")
    archive, remarks, opened = Path("site/a/0.fa.gpz"), [], os.open

    def refusing(path, *arguments, **options):
        if path == "site/a/":
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, *arguments, **options)

    with monkeypatch.context() as broken:
        if fault == "folder":
            broken.setattr(os, "open", refusing)
        elif fault == "link":
            archive.unlink()
            archive.symlink_to("unmounted")
        else:
            os.truncate(archive, 999 if fault == "cut" else 0)
        for _ in range(2):
            assert bool(gpucomp.index(site, notify=remarks.append).errors) == (fault != "link")
            assert "stays listed" in remarks.pop()
    assert not errors(gpucomp.mirror(site, "out", delete=True))
    assert contents("out") == EVERYTHING
    archive.unlink()
    gpucomp.index(site)
    assert gpucomp.mirror(site, "out", delete=True).deleted == ("out/a/0.fa",)


def test_a_site_that_is_replaced_in_mid_run_arrives_as_its_new_version(url, monkeypatch):
    get, lock = serve.Ranges.do_GET, threading.Lock()
    update = {name: member(name[0], 20 + n) for n, name in enumerate(GENOMES)}
    pending = [update]

    def replacing(handler):
        with lock:
            if pending and os.path.exists("out/a/0.fa"):
                publish("site", pending.pop())
        get(handler)

    gpucomp.mirror(url, "out", include="b/0.fa")
    monkeypatch.setattr(serve.Ranges, "do_GET", replacing)
    mirrored = gpucomp.mirror(url, "out", connections=1)
    assert contents("out") == EVERYTHING | update
    assert only(mirrored, "ok") == set(EVERYTHING)
    assert len(mirrored.files) == len(EVERYTHING)
    with closing(Ledger("out", writes=False)) as ledger:
        kept = ledger.sketches()
    gpucomp.mirror(url, "fresh")
    with closing(Ledger("fresh", writes=False)) as ledger:
        assert kept == ledger.sketches()


def test_a_stale_copy_in_a_cache_is_asked_for_again(url, monkeypatch):
    get = serve.Ranges.do_GET
    put("site", {".cached": b"About that collection.\n"})

    def caching(handler):
        if handler.path.endswith("README") and "no-cache" not in str(handler.headers):
            handler.path = "/.cached"
        get(handler)

    monkeypatch.setattr(serve.Ranges, "do_GET", caching)
    assert only(gpucomp.mirror(url, "out", include="README"), "ok") == {"README"}
    assert contents("out") == {"README": EVERYTHING["README"]}


def test_wait_takes_the_lock_and_only_then_reads_the_index(site):
    os.mkdir("out")
    descriptor = os.open("out", os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)

    def finish_the_other(remark):
        assert "waiting" in remark
        publish(site, {"new.fa": member("a", 9)})
        os.close(descriptor)

    assert "new.fa" in only(gpucomp.mirror(site, "out", wait=True, notify=finish_the_other), "ok")


@pytest.mark.parametrize(
    "damage", ["sketches SET sketch = 7", "sketches SET sketch = x'00'", "kept SET size = NULL"]
)
def test_a_damaged_ledger_is_named_and_never_costs_a_decode(site, damage):
    gpucomp.mirror(site, "out", include="a/[01].fa")
    with closing(sqlite3.connect("out/.gpucomp-mirror")) as ledger:
        ledger.executescript(f"UPDATE {damage}")
    with pytest.raises(DataError, match="delete it"):
        gpucomp.mirror(site, "out")
    small = gpucomp.compress(GENOMES["a/2.fa"], distance="0.5%")
    assert gpucomp.decompress(small, "out") == GENOMES["a/2.fa"]
    os.unlink("out/.gpucomp-mirror")
    assert only(gpucomp.mirror(site, "out", include="a/[01].fa"), "skipped") == {"a/0.fa", "a/1.fa"}


def test_a_visit_by_the_first_release_disowns_nothing(site):
    gpucomp.mirror(site, "out", include="a/0.fa")
    with closing(sqlite3.connect("out/.gpucomp-mirror")) as ledger:
        ledger.executescript(
            "CREATE TABLE files AS "
            "SELECT path, digest, 0, x'', size, modified, inode_changed FROM kept"
        )
    publish(site, {"a/0.fa": member("a", 9)})
    assert only(gpucomp.mirror(site, "out", include="a/0.fa"), "ok") == {"a/0.fa"}


def test_wrong_sketches_of_the_first_release_are_corrected_from_the_index(site):
    gpucomp.mirror(site, "out")
    with closing(sqlite3.connect("out/.gpucomp-mirror")) as ledger:
        ledger.executescript(
            "CREATE TABLE files AS SELECT path, digest, 1, zeroblob(length(sketch)), size, "
            "modified, inode_changed FROM kept JOIN sketches USING (digest);"
            "CREATE TABLE sites AS SELECT address, state FROM sources"
        )
    gpucomp.mirror(site, "out")  # which migrates it, and has nothing to fetch
    publish(site, {"a/9.fa": member("a", 9)})
    (new,) = (each for each in gpucomp.mirror(site, "out").files if each.status == "ok")
    assert new.bytes_read < new.archive_size / 2
    with closing(Ledger("out", writes=False)) as ledger:
        assert not ledger.unconfirmed()


def test_an_interrupted_run_still_names_its_failures(mirror_command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    put("out", {"README": b"mine"})
    monkeypatch.setattr("gpucomp.mirroring.receiver.report.MirrorReport.fetched", interrupt)
    said = mirror_command(code=130).err
    assert "out/README exists and differs" in said
    assert "1 failed; run it again" in said
