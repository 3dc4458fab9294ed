"""What a mirror holds of earlier genomes: the pangenome, its cache, and the limits on both."""

import os
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpucomp
from bench.simulate import fasta, mutate, random_bases
from gpucomp import limits
from gpucomp.files.naming import STORE_NAME
from gpucomp.library import genomes as reading
from gpucomp.mirroring.pulling import store_file
from gpucomp.mirroring.pulling.store import Store
from gpucomp.sequence import framing
from gpucomp.tree.complete import reading as frames
from tests.library.family import put
from tests.mirroring.bacteria import LENGTH, WHOLE, fetched, publish, served, species
from tests.mirroring.support import contents, errors

pytestmark = pytest.mark.usefixtures("in_tmp_path")

ANCESTOR, GENE = random_bases(LENGTH, 5), random_bases(6_000, 6)
GENE_BYTES = len(GENE) // 4
CACHE = Path("out", STORE_NAME)


def one(bases):
    return fasta([("genome", bases)])


NEAR = {f"{n}.fa": one(mutate(ANCESTOR, n, 0.0001, 0)) for n in range(6)}
DONOR = {"donor.fa": one(np.insert(mutate(ANCESTOR, 9, 0.004), 200_000, GENE))}
HEIR = {"heir.fa": one(np.insert(mutate(ANCESTOR, 10, 0.0001, 0), 200_000, GENE))}


@pytest.fixture
def files_read(monkeypatch):
    paths, read = [], reading.read_genome
    monkeypatch.setattr(reading, "read_genome", lambda *how: paths.append(how[0]) or read(*how))
    return paths


@pytest.fixture
def stores(monkeypatch):
    """Those that mirrors have finished with."""
    ended, save = [], Store.save
    monkeypatch.setattr(Store, "save", lambda self: ended.append(self) or save(self))
    return ended


@pytest.fixture
def one_relative(monkeypatch):
    """So that only the pangenome can give what the nearest lacks."""
    monkeypatch.setattr("gpucomp.library.choice.MOST_CHOSEN", 1)


def cost_of_heir(rehearse=False):
    publish("site", HEIR, rehearse=rehearse)
    result = gpucomp.mirror("site", "out")
    assert contents("out").items() >= (NEAR | HEIR).items()
    return fetched(result)["heir.fa"].bytes_read


@pytest.mark.parametrize("rehearse", [True, False])
@pytest.mark.parametrize("has_donor", [True, False])
def test_a_gene_from_a_distant_genome_is_not_paid_for_again(one_relative, rehearse, has_donor):
    publish("site", NEAR | (DONOR if has_donor else {}), rehearse=rehearse)
    gpucomp.mirror("site", "out")
    assert (cost_of_heir(rehearse) < GENE_BYTES) == has_donor


def test_an_update_reads_only_the_relatives(files_read):
    publish("site", NEAR | DONOR, rehearse=False)
    gpucomp.mirror("site", "out")
    assert not files_read
    cost_of_heir()
    assert 0 < len(files_read) <= limits.MOST_CHOSEN
    written = CACHE.stat().st_ctime_ns
    gpucomp.mirror("site", "out")
    assert CACHE.stat().st_ctime_ns == written


SPOILINGS = {
    "missing": lambda data, stale: None,
    "stale": lambda data, stale: stale,
    "empty": lambda data, stale: b"",
    "cut": lambda data, stale: data[: len(data) // 2],
    "damaged": lambda data, stale: data[:-50_000] + bytes(50_000),
    "of a later version": lambda data, stale: data[:4] + b"\xff" + data[5:],
}


@pytest.mark.parametrize("spoiling", SPOILINGS)
def test_a_spoiled_cache_is_rebuilt_and_loses_nothing(one_relative, spoiling):
    saved = []
    for genomes in NEAR, DONOR:
        publish("site", genomes, rehearse=False)
        gpucomp.mirror("site", "out")
        saved.append(CACHE.read_bytes())
    CACHE.unlink()
    if (spoiled := SPOILINGS[spoiling](saved[1], saved[0])) is not None:
        CACHE.write_bytes(spoiled)
    assert cost_of_heir() < GENE_BYTES
    assert len(store_file.read(str(CACHE))[1]) == len(NEAR | DONOR | HEIR)


def test_a_cache_that_cannot_be_written_is_done_without():
    CACHE.mkdir(parents=True)
    publish("site", NEAR)
    assert (errors(gpucomp.mirror("site", "out")), contents("out")) == ({}, NEAR)


@pytest.mark.parametrize(
    "parts",
    [
        (b"", b"", b"four"),
        (b"short", b"", b""),
        (b"", b"odd", b""),
        (b"", b"\xe0\xff\xff\xff" * 2, b""),
    ],
)
def test_a_false_cache_with_a_sound_digest_is_empty(parts):
    store_file.write("cache", SimpleNamespace(save=lambda: parts[1:]), [parts[0]])
    pangenome, digests = store_file.read("cache")
    assert (pangenome.view().bases, digests) == (store_file.empty().view().bases, set())


@pytest.mark.parametrize("rehearse", [True, False])
def test_many_species_fit_small_limits(monkeypatch, stores, rehearse):
    monkeypatch.setattr(limits, "MAX_PANGENOME_BASES", 1 << 20)
    monkeypatch.setattr(limits, "MAX_WHOLE_GENOME_BYTES", 1 << 18)
    genomes = {name: text for seed in range(1, 7) for name, text in species(seed, 3).items()}
    publish("site", genomes, rehearse=rehearse)
    result = gpucomp.mirror("site", "out")
    assert contents("out") == genomes
    assert result.bytes_read < 6 * 1.25 * WHOLE
    assert LENGTH < store_file.read(str(CACHE))[0].view().bases <= 1 << 20
    assert not (stores[-1]._views or stores[-1]._genomes or stores[-1]._unlearnt)


def test_a_failure_leaves_no_earlier_pangenome_in_memory(stores):
    publish("site", species(1, 10))
    (first,) = (
        n for n, f in fetched(gpucomp.mirror("site", "first")).items() if f.bytes_read > WHOLE
    )
    os.unlink(f"site/{first}.gpz")
    assert errors(gpucomp.mirror("site", "out")).keys() == {first}
    assert not stores[-1]._views


@pytest.mark.parametrize("rehearse", [True, False])
def test_a_slow_plain_file_holds_up_no_genome(rehearse):
    put("site", {"README": b"Slow."})
    publish("site", NEAR, rehearse=rehearse)
    arrived, waits, add = threading.Semaphore(0), [], Store.add

    def hold(path):
        if path == "README":
            waits.append(all(arrived.acquire(timeout=20) for _ in NEAR))

    with served("site", before=hold) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, "add", lambda *how: add(*how) or arrived.release())
        gpucomp.mirror(server.url, "out")
    assert (waits, contents("out")) == ([True], NEAR | {"README": b"Slow."})


@pytest.mark.parametrize("rehearse", [True, False])
def test_an_interrupted_mirror_leaves_no_pull_waiting(monkeypatch, rehearse):
    genomes, pulls, add = species(1, 10), [], Store.add
    publish("site", genomes, rehearse=rehearse)

    def interrupted(store, pull, piece):
        pulls[:] = store._plan.pulls
        if pull.place == 2:
            raise KeyboardInterrupt
        add(store, pull, piece)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            gpucomp.mirror("site", "out")
    assert all(pull.ended.wait(20) for pull in pulls)
    assert gpucomp.mirror("site", "out").bytes_read < WHOLE / 2
    assert contents("out") == genomes


def test_an_interrupted_genome_of_several_frames_resumes(monkeypatch):
    monkeypatch.setattr(framing, "FRAME_BYTES", 1 << 15)
    monkeypatch.setattr("gpucomp.mirroring.pulling.download.RANGE_BYTES", 1 << 13)
    genomes, check = {"long/a.fa": one(ANCESTOR)}, frames.CompleteOriginal._checked_bases
    put("site", {"long/a.fa.gpz": gpucomp.compress(genomes["long/a.fa"])})
    gpucomp.index("site")

    def interrupted(self, parts, kept):
        if parts.number == 8:
            raise KeyboardInterrupt
        return check(self, parts, kept)

    with monkeypatch.context() as patch:
        patch.setattr(frames.CompleteOriginal, "_checked_bases", interrupted)
        with pytest.raises(KeyboardInterrupt):
            gpucomp.mirror("site", "out")
    assert contents("out") == {}
    assert gpucomp.mirror("site", "out").bytes_read < WHOLE / 2
    assert (contents("out"), os.listdir("out/long")) == (genomes, ["a.fa"])
