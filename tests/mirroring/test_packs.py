"""Small genomes in packs: what they cost, how they are kept, and what happens when they fail."""

import os
import shutil
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from bench.simulate import fasta, mutate, reverse_complement, soft_masked
from examples import serve
from gpucomp import DataError, limits
from gpucomp.files.inputs import files_under
from gpucomp.library.index.entries import PackPiece
from gpucomp.mirroring.packs import deltas
from gpucomp.mirroring.packs import fetching as packs
from gpucomp.mirroring.publisher import packs as pack_writing
from gpucomp.mirroring.site import Site
from gpucomp.transport.source import Connections
from gpucomp.wire import varints
from tests.library.family import SPECIES, contents, member, publish, put
from tests.second_decoder import index as plain

VIRUSES = {
    f"{species}/{n:02}.fa": member(species, n, 0.0003) for species in "ab" for n in range(12)
}
ARCHIVE_BYTES = 7_500
compressed = cache(gpucomp.compress)


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    put("site", {f"{name}.gpz": compressed(text) for name, text in VIRUSES.items()})
    assert gpucomp.index("site").files == len(VIRUSES)


def packs_in(folder="site"):
    return {path: path.stat().st_ino for path in Path(folder, "gpucomp.packs").iterdir()}


def pulled(mirrored):
    """The files that were not taken from packs."""
    assert not [each.error for each in mirrored.files if each.error]
    return {os.path.relpath(each.output, "out") for each in mirrored.files if each.requests}


def test_a_whole_site_takes_two_requests():
    with serve.serve("site") as server:
        mirrored = gpucomp.mirror(server.url, "out")
    assert contents("out") == VIRUSES
    assert mirrored.requests == 2
    assert mirrored.bytes_read == sum(map(os.path.getsize, ["site/gpucomp.index", *packs_in()]))
    assert mirrored.bytes_read < 2 * ARCHIVE_BYTES + 250 * len(VIRUSES)


def test_one_genome_costs_about_its_archive():
    mirrored = gpucomp.mirror("site", "out", include="b/07.fa")
    assert contents("out") == {"b/07.fa": VIRUSES["b/07.fa"]}
    assert mirrored.bytes_read < ARCHIVE_BYTES + os.path.getsize("site/gpucomp.index") + 500


def test_a_relative_at_hand_spares_the_base():
    mirrored = gpucomp.mirror("site", "out", member("b", 50), include=["a/07.fa", "b/07.fa"])
    assert pulled(mirrored) == {"b/07.fa"}
    assert mirrored.bytes_read < ARCHIVE_BYTES + 4_000


@pytest.mark.parametrize("archives", [False, True])
def test_an_update_adds_one_pack_and_costs_its_own_genomes(archives):
    gpucomp.mirror("site", "out", archives=archives)
    before = packs_in()
    update = {f"a/{n}.fa": member("a", n, 0.0003) for n in range(50, 58)}
    update |= {name: VIRUSES[name].replace(b"ACGT", b"ACCT", 1) for name in ("a/03.fa", "b/04.fa")}
    assert publish("site", update).read == 10
    assert before.items() < packs_in().items()
    assert len(packs_in()) == 2
    mirrored = gpucomp.mirror("site", "out", archives=archives)
    assert (pulled(mirrored), mirrored.bytes_read < 2_500) == (set(), True)
    if archives:
        assert not pulled(gpucomp.mirror("out", "third"))
    assert contents("third" if archives else "out") == VIRUSES | update


def test_a_file_that_changes_daily_keeps_its_chain_short():
    for day in range(limits.MAX_DELTA_DEPTH + 3):
        publish("site", {"a/05.fa": (text := b">%d" % day + VIRUSES["a/05.fa"][1:])})
        assert not pulled(gpucomp.mirror("site", f"out{day}", include="a/05.fa"))
        assert contents(f"out{day}") == {"a/05.fa": text}


def test_genomes_outlive_their_base_and_a_spoiled_copy_of_it():
    gpucomp.mirror("site", "out")
    put("out", dict.fromkeys(VIRUSES, b">spoiled\nACGT\n"))
    new = {f"new/{n}.fa": member("a", n, 0.0003) for n in range(50, 58)}
    publish("site", new)
    assert not pulled(gpucomp.mirror("site", "out", include="new/*"))
    assert contents("out").items() > new.items()
    shutil.rmtree("site/a")
    gpucomp.index("site")
    assert not pulled(gpucomp.mirror("site", "other", include="new/*"))
    assert contents("other") == new


@pytest.mark.parametrize("fault", ["missing", "cut", "base", "delta"])
def test_a_bad_pack_costs_bytes_and_index_mends_it(fault):
    (path,) = packs_in()
    data = path.read_bytes()
    path.unlink()
    if fault == "cut":
        path.write_bytes(data[:9000])
    elif fault != "missing":
        with Connections(1) as connections, Site("site", connections, print).index() as index:
            pieces = index.pieces(range(len(VIRUSES))).values()
        piece = next(each for each in pieces if bool(each.base) == (fault == "delta"))
        at = piece.offset + piece.length // 2
        path.write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
    remarks = []
    assert pulled(gpucomp.mirror("site", "out", notify=remarks.append))
    assert contents("out") == VIRUSES
    assert [path.name in each for each in remarks] == [True]
    assert gpucomp.index("site").read == 0
    assert not pulled(gpucomp.mirror("site", "other"))


def test_small_packs_are_gathered_and_old_ones_wait_a_run(monkeypatch):
    monkeypatch.setattr(pack_writing, "_MOST_SMALL_PACKS", 4)
    put("site/gpucomp.packs", {"notes": b"Not a pack."})
    for day in range(9):
        shutil.rmtree("stale", ignore_errors=True)
        put("stale", {"gpucomp.index": Path("site/gpucomp.index").read_bytes()})
        publish("site", {f"new{day}.fa": member("a", 60 + day, 0.0003)})
        shutil.copytree("site/gpucomp.packs", "stale/gpucomp.packs")
        assert not pulled(gpucomp.mirror("stale", f"out{day}"))
    gpucomp.index("site")
    assert len(packs_in()) <= 5
    assert Path("site/gpucomp.packs/notes") in packs_in()


def test_packs_go_when_few_genomes_are_left():
    shutil.rmtree("site/a")
    for _ in range(2):
        gpucomp.index("site")
    assert sorted(os.listdir("site")) == ["b", "gpucomp.index"]


def test_many_packs_and_groups_give_the_same_files(monkeypatch):
    monkeypatch.setattr(pack_writing, "PACK_BYTES", 300)
    for module in (pack_writing, packs):
        monkeypatch.setattr(module, "_TEXT_AT_ONCE", 140_000)
    shutil.rmtree("site/gpucomp.packs")
    gpucomp.index("site")
    mirrored = gpucomp.mirror("site", "out")
    assert (len(packs_in()), pulled(mirrored), contents("out")) == (8, set(), VIRUSES)
    assert mirrored.bytes_read < 2 * ARCHIVE_BYTES + 250 * len(VIRUSES)


def test_line_widths_endings_masks_and_strands_cost_little():
    bases = mutate(SPECIES["a"], 9, 0.0003)
    forms = {
        f"w{width}.fa": fasta([("x", bases[width % 97 :])], width) for width in (61, 80, 10**5)
    }
    forms["crlf.fa"] = forms["w61.fa"].replace(b"\n", b"\r\n")
    forms["masked.fa"] = fasta([("x", soft_masked(bases, 10, 1))])
    forms["reversed.fa"] = fasta([("x", reverse_complement(bases))])
    gpucomp.mirror("site", "out")
    publish("site", forms)
    mirrored = gpucomp.mirror("site", "out")
    assert (pulled(mirrored), mirrored.bytes_read < 2_000) == (set(), True)
    assert contents("out") == VIRUSES | forms


def test_packs_are_no_files_of_the_site_and_a_dry_run_reads_none():
    assert sorted(files_under("site")) == [f"site/{name}.gpz" for name in VIRUSES]
    assert gpucomp.index("site") == gpucomp.Indexed(files=24, genomes=24, read=0, errors=())
    planned = gpucomp.mirror("site", "out", dry_run=True)
    assert [each.status for each in planned.files] == ["planned"] * len(VIRUSES)
    assert planned.bytes_read == os.path.getsize("site/gpucomp.index")


def test_an_index_replaced_in_mid_run_still_gives_the_right_sketches():
    with serve.serve("site") as server, Connections(1) as connections:
        site = Site(server.url, connections, print)
        with site.index() as index:
            expected = index.detailed(range(len(VIRUSES)))
        with site.index(index.state) as index:
            publish("site", {"a/00.fa": member("b", 70), "0.fa": member("b", 71)})
            found = index.detailed(range(len(VIRUSES)))
    assert found == expected | {0: expected[0]._replace(sketch=b"")}


def test_a_plain_reader_unpacks_every_genome():
    files, pieces, _ = plain.read_second_version(Path("site/gpucomp.index").read_bytes())
    restore = cache(gpucomp.decompress)
    assert {
        path.decode().removesuffix(".gpz"): plain.unpack(Path("site"), pieces, digest, restore)
        for path, _, _, _, digest, _, _ in files
    } == VIRUSES


@given(
    st.lists(st.sampled_from([b"\n", b"\r\n", b"\r", b"A", b"ACG", b"acgtn" * 3, b"x"])).map(
        b"".join
    )
)
def test_any_text_is_flattened_as_the_format_says(text):
    assert deltas.flatten(text) == plain.flatten(text)
    assert deltas.unflatten(deltas.flatten(text)) == text


@pytest.mark.parametrize(
    "content", [varints(0, 4, 0, 2**18, 0, 2**18), varints(2**40), bytes(2**21)], ids=len
)
@pytest.mark.parametrize("for_pack", [False, True])
def test_a_delta_that_claims_too_much_is_refused(content, for_pack):
    base = deltas.Dictionary(b"ACGT", for_pack=for_pack)
    with pytest.raises(DataError):
        deltas.unflatten(base.decode(base.encode(content)))


def test_a_chain_that_loops_or_breaks_off_is_none():
    pieces = {
        b"a": PackPiece(b"", 0, 1, b"b"),
        b"b": PackPiece(b"", 0, 1, b"a"),
        b"c": PackPiece(b"", 0, 1, b"d"),
    }
    assert [deltas.chain_of(digest, pieces) for digest in pieces] == [[], [], []]
