"""Starters: what `index` rehearses, what they save a mirror, and that they are only advice."""

import os
import shutil
from pathlib import Path

import pytest

import gpucomp
from bench.simulate import fasta, mutate, random_bases
from gpucomp.files.naming import INDEX_NAME, PACKS_NAME, REHEARSAL_NAME
from gpucomp.library.index.writing import encode
from gpucomp.library.survey import indexed_in
from gpucomp.mirroring.publisher import rehearsal
from gpucomp.mirroring.pulling import starters, store_file
from gpucomp.mirroring.pulling.starters import Excerpt, Starter
from tests.library.family import put
from tests.mirroring.bacteria import WHOLE, fetched, publish, served, species, starter_files
from tests.mirroring.support import contents, errors

pytestmark = pytest.mark.usefixtures("in_tmp_path")

GENOMES = dict(list(species(1, 10).items())[:8])
FEW = dict(list(GENOMES.items())[:3])
LATER = dict(list(species(1, 10).items())[8:])


def listed(site="site"):
    """Each genome's starter, in the order of the rehearsal."""
    found = {e.path.removesuffix(".gpz"): Starter.of(e) for e in indexed_in(site).values()}
    return dict(sorted((each for each in found.items() if each[1]), key=lambda each: each[1]))


def mirrored(genomes=GENOMES, site="site", out="out", ranges="many", **options):
    """What was fetched, and the archives that the server was asked for."""
    with served(site, ranges) as server:
        result = gpucomp.mirror(server.url, out, **options)
    assert (errors(result), contents(out)) == ({}, genomes)
    return result, [path.removesuffix(".gpz") for path in server.paths if path.endswith(".gpz")]


def test_threads_and_back_ends_change_no_starter():
    genomes, written = GENOMES | species(2, 3), []
    for number, options in enumerate([{"jobs": 1}, {"jobs": 5}, {"backend": "numpy"}]):
        publish(f"{number}", genomes, **options)
        written.append((listed(f"{number}"), starter_files(f"{number}")))
    assert written[0] == written[1] == written[2]
    assert written[0][0].keys() == genomes.keys()


def test_a_second_index_rewrites_nothing_even_where_genomes_are_the_same():
    genomes = GENOMES | {f"copy/{name}": GENOMES[name] for name in list(GENOMES)[:3]}
    publish("site", genomes)
    before = {path: path.stat().st_ctime_ns for path in Path("site").rglob("*")}
    gpucomp.index("site")
    assert {path: path.stat().st_ctime_ns for path in Path("site").rglob("*")} == before
    assert len(mirrored(genomes)[1]) == 1


@pytest.mark.parametrize("has_cache", [True, False])
def test_new_and_renamed_genomes_leave_earlier_starters_alone(has_cache):
    publish("site", GENOMES)
    before, files = listed(), starter_files("site")
    os.rename("site/1/03.fa.gpz", "site/moved.fa.gpz")
    before["moved.fa"] = before.pop("1/03.fa")
    if not has_cache:
        os.unlink(f"site/{REHEARSAL_NAME}")
    publish("site", LATER)
    assert listed().keys() == before.keys() | LATER.keys()
    assert before.items() < listed().items()
    assert files.items() < starter_files("site").items()


@pytest.mark.parametrize("ranges", ["many", "one"])
@pytest.mark.parametrize("options", [{}, {"jobs": 1, "connections": 1}])
def test_a_fresh_mirror_and_an_update_need_only_the_starters(ranges, options):
    publish("site", GENOMES)
    fresh, asked = mirrored(ranges=ranges, **options)
    assert asked == list(listed())[:1]
    assert fresh.bytes_read < 1.4 * WHOLE
    publish("site", LATER)
    update, asked = mirrored(GENOMES | LATER, ranges=ranges, **options)
    assert (fetched(update).keys(), asked) == (LATER.keys(), [])
    assert update.bytes_read < WHOLE / 5


@pytest.mark.sweep
def test_the_numpy_back_end_mirrors_such_a_site_too():
    genomes = dict(list(GENOMES.items())[:2])
    publish("site", genomes)
    assert mirrored(genomes, backend="numpy")[0].bytes_read < 1.3 * WHOLE


def test_a_server_without_ranges_sends_a_pack_once(monkeypatch):
    publish("site", GENOMES)
    monkeypatch.setattr(starters, "_FIRST_REQUEST", 1)
    with served("site", "none") as server:
        gpucomp.mirror(server.url, "out", connections=1)
    assert contents("out") == GENOMES
    assert sum(path.endswith(".start") for path in server.paths) == 1


SPOILINGS = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:500]),
    "damaged": lambda path: path.write_bytes(path.read_bytes().replace(b"\x07", b"\x08")),
}


@pytest.mark.parametrize("spoiling", SPOILINGS)
def test_a_spoiled_pack_costs_only_bytes_until_the_next_index(spoiling):
    publish("site", FEW)
    (pack,) = Path("site", PACKS_NAME).iterdir()
    SPOILINGS[spoiling](pack)
    notices = []
    result, asked = mirrored(FEW, notify=notices.append)
    assert len(asked) > 1
    assert result.bytes_read < 2 * WHOLE
    assert sum("without starters" in notice for notice in notices) == (spoiling == "missing")
    gpucomp.index("site")
    assert len(mirrored(FEW, out="again")[1]) == 1


FORGERIES = {
    "another's": lambda _, first: first,
    "another's trace": lambda excerpt, first: excerpt._replace(trace=first.trace),
    "no trace": lambda excerpt, _: excerpt._replace(trace=b""),
    "a trace of ones": lambda excerpt, _: excerpt._replace(trace=b"\xff" * 500),
    "no symbols": lambda excerpt, _: excerpt._replace(counts=[0] * len(excerpt.counts)),
    "no parts": lambda excerpt, _: excerpt._replace(starts=[], parts=[]),
    "no archive": lambda excerpt, _: excerpt._replace(starts=[0], parts=[b"?" * 999]),
    "wrong parity": lambda excerpt, _: excerpt._replace(
        parts=[excerpt.parts[0], *(part[::-1] for part in excerpt.parts[1:])]
    ),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_false_starter_with_a_sound_crc_costs_only_bytes(monkeypatch, forgery):
    made, excerpt_of = [], rehearsal._excerpt

    def forged(*arguments):
        made.append(excerpt := excerpt_of(*arguments))
        return FORGERIES[forgery](excerpt, made[0])

    monkeypatch.setattr(rehearsal, "_excerpt", forged)
    publish("site", FEW)
    assert len(made) == 2
    mirrored(FEW)


@pytest.mark.parametrize(
    "change",
    [
        lambda starter: starter._replace(number=99 - starter.number),
        lambda starter: starter._replace(number=0, lag=0),
        lambda starter: starter._replace(lag=starters.LONGEST_LAG, first_scan=16),
        lambda starter: starter._replace(lag=2**40),
        lambda starter: starter._replace(relatives=()),
        lambda starter: starter._replace(relatives=(b"none",) * 4),
        lambda starter: starter._replace(relatives=starter.relatives[:1] * 4),
        lambda starter: starter._replace(offset=0),
        lambda starter: starter._replace(offset=2**32),
    ],
)
def test_an_index_that_misleads_costs_only_bytes(change):
    publish("site", FEW)
    entries = [
        e._replace(starter=change(Starter.of(e)).to_bytes()) for e in indexed_in("site").values()
    ]
    put("site", {INDEX_NAME: encode(entries)})
    mirrored(FEW, connections=2)


def test_an_excerpt_that_is_cut_or_changed_is_empty():
    excerpt = Excerpt([1] * 11, [0, 50], [b"front", b"parity"], b"trace")
    data = excerpt.to_bytes()
    assert Excerpt.of(data) == excerpt
    for at in range(len(data)):
        assert Excerpt.of(data[:at]) == Excerpt()
        assert Excerpt.of(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]) == Excerpt()


def test_a_subset_pays_for_its_species_once_even_when_it_is_widened():
    publish("site", GENOMES)
    names = list(listed())[1::2]
    result, _ = mirrored({name: GENOMES[name] for name in names}, include=names)
    assert result.bytes_read < 1.5 * WHOLE
    assert mirrored()[0].bytes_read < WHOLE / 3


def test_a_reference_saves_the_first_genome_too():
    publish("site", GENOMES)
    assert mirrored(ref=LATER["1/08.fa"])[0].bytes_read < WHOLE / 2


def test_a_reference_too_long_to_look_up_still_serves(monkeypatch):
    long = random_bases(1_200_000, 1)
    for module in "mirroring.pulling.plan", "mirroring.pulling.store", "tree.fast.lookup":
        monkeypatch.setattr(f"gpucomp.{module}.LONGEST", 1 << 19)
    genomes = {"part.fa": fasta([("part", mutate(long[500_000:800_000], 2))])}
    publish("site", genomes)
    assert mirrored(genomes, ref=fasta([("long", long)]))[0].bytes_read < WHOLE / 5


@pytest.mark.parametrize("rehearse", [True, False])
@pytest.mark.parametrize("place", [0, 2])
def test_one_missing_archive_makes_the_others_use_the_next_best(rehearse, place):
    publish("order", GENOMES)
    lost = list(listed("order"))[place]
    publish("site", GENOMES, rehearse=rehearse)
    os.unlink(f"site/{lost}.gpz")
    with served("site") as server:
        result = gpucomp.mirror(server.url, "out")
    failed = set() if rehearse and place else {lost}  # a starter needs no archive
    assert errors(result).keys() == failed
    assert contents("out") == {name: GENOMES[name] for name in GENOMES.keys() - failed}
    assert result.bytes_read < 1.7 * WHOLE


def test_what_is_withdrawn_leaves_the_site():
    publish("site", GENOMES | species(2, 2))
    assert len(store_file.read(f"site/{REHEARSAL_NAME}")[1]) == len(GENOMES) + 2
    shutil.rmtree("site/2")
    publish("site", LATER)
    digests = {entry.digest for entry in indexed_in("site").values()}
    assert store_file.read(f"site/{REHEARSAL_NAME}")[1] == digests
    shutil.rmtree("site/1")
    for _ in range(2):  # a mirror in mid-run may want the earlier packs
        gpucomp.index("site")
    assert os.listdir("site") == [INDEX_NAME]
