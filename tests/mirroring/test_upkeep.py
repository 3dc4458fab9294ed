"""Keeping a mirror: compressed, renamed, repaired, verified, pruned and dated."""

import gzip
import json
import lzma
import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import gpucomp
from gpucomp import UsageError
from gpucomp.files import read_chunks
from gpucomp.library import holdings
from gpucomp.library.ledger import Ledger
from gpucomp.library.survey import indexed_in
from tests.library.family import GENOMES, member, publish, put
from tests.mirroring.support import EVERYTHING, contents, downloaded, errors, only

MAGIC = {"gz": b"\x1f\x8b", "bgz": b"\x1f\x8b", "zst": b"\x28\xb5"}


def expanded(folder):
    return {name: b"".join(read_chunks(Path(folder, name))) for name in contents(folder)}


def kept_as(form, files=EVERYTHING):
    return {f"{n}.{form}" if form and n.endswith(".fa") else n: text for n, text in files.items()}


def withdraw(*names):
    for name in names:
        os.unlink(f"site/{name}.gpz")
    gpucomp.index("site")


@pytest.mark.parametrize("form", MAGIC)
def test_compressed_genomes_are_references_and_are_not_read_again(site, form, monkeypatch):
    assert gpucomp.mirror(site, "out", compress=form).bytes_read < 22_000
    assert expanded("out") == kept_as(form)
    assert contents("out")[f"a/0.fa.{form}"].startswith(MAGIC[form])
    publish(site, update := {"a/9.fa": member("a", 9), "b/0.fa": member("b", 9)})
    assert downloaded(gpucomp.mirror(site, "out", compress=form)) < 2_000
    assert expanded("out") == kept_as(form, EVERYTHING | update)
    monkeypatch.setattr("gpucomp.files.reading.open_input", None)
    assert len(only(gpucomp.mirror(site, "out", compress=form), "skipped")) == len(EVERYTHING) + 1


def test_changing_the_form_converts_what_is_there(site):
    gpucomp.mirror(site, "out")
    for form in ("gz", "zst", None):
        mirrored = gpucomp.mirror(site, "out", compress=form)
        assert (mirrored.requests, mirrored.withdrawn) == (1, ())
        assert expanded("out") == kept_as(form)
    put("out", {"a/0.fa": b"edited"})
    publish(site, update := {"a/1.fa": member("a", 9)})
    gpucomp.mirror(site, "out", compress="gz", delete=True)
    assert expanded("out") == kept_as("gz", EVERYTHING | update) | {"a/0.fa": b"edited"}


def test_a_sites_plain_genomes_are_compressed_once(site):
    put(site, {"x.fa": member("a", 8), "y.fa.gz": gzip.compress(member("a", 9))})
    gpucomp.index(site)
    gpucomp.mirror(site, "out", include="[xy].*", compress="zst")
    assert expanded("out") == {"x.fa.zst": member("a", 8), "y.fa.gz": member("a", 9)}


@pytest.mark.parametrize("how", [{"compress": "xz"}, {"compress": "gz", "archives": True}])
def test_a_form_that_cannot_be_is_refused(site, how):
    with pytest.raises(UsageError, match="--compress"):
        gpucomp.mirror(site, "out", **how)


@pytest.mark.parametrize("where", ["out/old", "mine"])
def test_content_under_any_name_and_form_costs_no_download(site, where):
    def in_two_members(text):
        return gzip.compress(text[:15_000]) + gzip.compress(text[15_000:])

    packers = {"fna": bytes, "gz": gzip.compress, "2.gz": in_two_members, "xz": lzma.compress}
    packers["gpz"] = gpucomp.compress
    names = list(GENOMES)[: len(packers)]
    for name, (suffix, pack) in zip(names, packers.items(), strict=True):
        put(where, {f"held.{suffix}": pack(GENOMES[name])})
    mirrored = gpucomp.mirror(site, "out", where if where == "mine" else None, include=names)
    assert (only(mirrored, "ok"), downloaded(mirrored)) == (set(names), 0)
    assert contents("out").items() >= {name: GENOMES[name] for name in names}.items()
    assert len(os.listdir(where)) == len(packers)


def test_a_file_is_searched_for_content_once(site, monkeypatch):
    put("out", {"mine.fa.xz": lzma.compress(GENOMES["a/1.fa"])})
    gpucomp.mirror(site, "out", include="a/0.fa")
    monkeypatch.setattr(holdings, "digests_of", None)
    assert downloaded(gpucomp.mirror(site, "out", include="a/1.fa")) == 0


def test_archives_that_are_found_give_their_sketches_undecoded(site, monkeypatch):
    shutil.copytree("site/a", "out/a")
    monkeypatch.setattr(holdings, "read_genome", None)
    assert not only(gpucomp.mirror(site, "out", include="a", archives=True), "ok")
    listed = {entry.digest: entry.sketch for entry in indexed_in("out").values()}
    with closing(Ledger("out", writes=False)) as ledger:
        assert ledger.sketches() == listed != {}


def test_a_renamed_genome_is_copied_before_its_old_name_goes(site):
    gpucomp.mirror(site, "out")
    os.rename("site/a/0.fa.gpz", "site/z.fa.gpz")
    gpucomp.index(site)
    mirrored = gpucomp.mirror(site, "out", delete=True)
    assert (downloaded(mirrored), mirrored.deleted) == (0, ("out/a/0.fa",))
    assert contents("out")["z.fa"] == GENOMES["a/0.fa"]


@pytest.mark.parametrize("has_ledger", [True, False])
def test_a_repair_uses_all_that_is_held(site, has_ledger):
    gpucomp.mirror(site, "out")
    put("out", {"a/0.fa": GENOMES["a/0.fa"][:200]})
    if not has_ledger:
        for path in Path("out").glob(".gpucomp-*"):
            path.unlink()
    assert 0 < downloaded(gpucomp.mirror(site, "out", include="a/0.fa", force=True)) < 1_500
    assert contents("out") == EVERYTHING


def test_withdrawn_files_are_listed_and_only_untouched_ones_deleted(mirror_command):
    put("out", {"a/2.fa": GENOMES["a/2.fa"], "mine": b"mine"})
    publish("site", {"deep/er/x.fa": member("a", 9)})
    publish("other", {"theirs.fa": member("b", 9)})
    mirror_command()
    gpucomp.mirror("other", "out")
    put("out", {"a/1.fa": b"edited"})
    withdraw("a/0.fa", "a/1.fa", "a/2.fa", "deep/er/x.fa")
    before = contents("out")
    said = mirror_command().err
    assert all(f"publisher: out/{name}" in said for name in ("a/0.fa", "a/1.fa", "deep/er/x.fa"))
    planned = mirror_command("--delete", "--dry-run").out
    assert planned == "out/a/0.fa\t(to delete)\nout/deep/er/x.fa\t(to delete)\n"
    assert not gpucomp.mirror("site", "out", delete=True, include="b").withdrawn
    assert contents("out") == before
    printed = json.loads(mirror_command("--delete", "-f", "--json").out)
    assert printed["deleted"] == ["out/a/0.fa", "out/deep/er/x.fa"]
    assert contents("out").keys() == before.keys() - {"a/0.fa", "deep/er/x.fa"}
    assert not os.path.exists("out/deep")


def test_deleting_over_half_needs_force(mirror_command):
    mirror_command("--compress", "gz")
    withdraw(*GENOMES)
    assert "8 of this site's 12" in mirror_command("--delete", code=2).err
    assert expanded("out") == kept_as("gz")
    mirror_command("--delete", "-f")
    assert contents("out").keys() == EVERYTHING.keys() - GENOMES.keys()


def test_nothing_is_deleted_after_a_failed_download(site):
    gpucomp.mirror(site, "out")
    publish(site, {"a/0.2.fa": member("a", 9)})
    withdraw("a/0.fa")
    os.unlink("site/a/0.2.fa.gpz")
    mirrored = gpucomp.mirror(site, "out", delete=True)
    assert (mirrored.withdrawn, mirrored.deleted) == (("out/a/0.fa",), ())


@pytest.mark.parametrize("form", [None, "gz"])
def test_verify_finds_what_sizes_and_dates_hide(mirror_command, monkeypatch, form):
    flags, suffix = (["--compress", form], f".{form}") if form else ([], "")
    mirror_command(*flags)
    mirror_command("--verify")
    rotten = Path(f"out/a/0.fa{suffix}")
    healthy, lstat = os.lstat(rotten), os.lstat
    rotten.write_bytes(rotten.read_bytes().replace(rotten.read_bytes()[99:109], b"T" * 10, 1))
    with monkeypatch.context() as unseen:
        unseen.setattr(os, "lstat", lambda path: healthy if path == str(rotten) else lstat(path))
        mirror_command(*flags)
        os.unlink("out/README")
        before = contents("out")
        said = mirror_command("--verify", code=1).err
    assert f"{rotten} differs" in said
    assert "out/README is missing" in said
    assert "10 up to date, 2 failed" in said
    assert contents("out") == before
    assert f"{rotten} differs" in mirror_command("--verify", "-f", *flags).err
    assert expanded("out") == kept_as(form)


@pytest.mark.parametrize("how", [{}, {"compress": "gz"}, {"archives": True}], ids=str)
def test_the_publishers_date_arrives_and_an_update_always_looks_newer(site, how):
    def date_after_publishing(number, date):
        put(site, {"x.fa.gpz": gpucomp.compress(member("a", number))})
        os.utime("site/x.fa.gpz", (date, date))
        gpucomp.index(site)
        (result,) = gpucomp.mirror(site, "out", include="x.fa", **how).files
        return os.path.getmtime(result.output)

    assert date_after_publishing(1, 1_500_000_000) == 1_500_000_000
    assert date_after_publishing(1, 1_550_000_000) == 1_500_000_000
    assert date_after_publishing(2, 1_600_000_000) == 1_600_000_000
    assert date_after_publishing(1, 1_500_000_000) > 1_600_000_000


def test_a_copied_folder_is_still_the_mirrors_own(site):
    gpucomp.mirror(site, "first")
    shutil.copytree("first", "out")
    publish(site, {"a/0.fa": member("a", 9)})
    mirrored = gpucomp.mirror(site, "out")
    assert (only(mirrored, "ok"), errors(mirrored)) == ({"a/0.fa"}, {})


def test_the_saving_is_against_the_wire(url, run):
    said = run("mirror", url, "-o", "out", "--report", "run.jsonl").stderr
    wire, bodies, size = (
        int(said.split(after)[1].split()[0].replace(",", ""))
        for after in ("moved ", "wire (", "restore ")
    )
    assert wire > bodies
    assert f"({wire / size:.2%})" in said
    lines = [json.loads(line) for line in Path("run.jsonl").read_text().splitlines()]
    assert all("wire_bytes" in line for line in lines)
