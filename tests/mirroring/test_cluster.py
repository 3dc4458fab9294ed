"""`mirror --scheduler`, on a real cluster of processes on loopback, with simulated genomes."""

import os
import signal
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

import gpucomp
from bench.host_share import traffic
from bench.simulate import fasta, mutate, random_bases
from examples import serve
from gpucomp import DataError, UsageError
from gpucomp.mirroring.pulling import on_cluster
from tests.library.family import publish, put
from tests.mirroring.support import contents, downloaded, errors, only

distributed = pytest.importorskip("distributed")
dask_config = pytest.importorskip("dask.config")

LENGTH = 300_000  # long enough to have starters


def genome(species, number):
    return fasta([("one", mutate(random_bases(LENGTH, ord(species)), number, 0.0002))])


GENOMES = {f"{s}/{n}.fa": genome(s, n) for s, count in [("a", 2), ("b", 3)] for n in range(count)}
FILES = GENOMES | {"c.fa": genome("c", 0), "notes.txt": b"No genome.\n"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers, whose working directory is not the mirror's."""
    with (
        dask_config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("cluster")),
            env={"no_proxy": "127.0.0.1"},
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    publish("site", FILES)
    return "site"


@pytest.fixture
def mirror(cluster, site):
    def mirror(source=site, **options):
        try:
            return gpucomp.mirror(source, "out", scheduler=cluster.scheduler_address, **options)
        finally:
            assert not os.path.exists("out/.gpucomp-staging")

    return mirror


@pytest.fixture
def lots(monkeypatch):
    """The paths in each lot that goes to a worker."""
    seen, start = [], on_cluster.Workers.start

    def noted(self, lot):
        seen.append({job.entry.path.removesuffix(".gpz") for job in lot.species.jobs})
        return start(self, lot)

    monkeypatch.setattr(on_cluster.Workers, "start", noted)
    return seen


@pytest.fixture
def asked(monkeypatch):
    """The path of each request that the server gets."""
    paths, get = [], serve.Ranges.do_GET
    monkeypatch.setattr(serve.Ranges, "do_GET", lambda self: (paths.append(self.path), get(self)))
    return paths


def test_species_go_to_workers_largest_first_at_the_same_cost(mirror, lots, url, asked):
    made = mirror(url)
    assert contents("out") == FILES
    assert lots == [{"b/0.fa", "b/1.fa", "b/2.fa"}, {"a/0.fa", "a/1.fa"}]
    assert made.requests == len(asked)
    assert made.wire_bytes > made.bytes_read >= downloaded(made)
    assert made.bytes_read < 1.05 * gpucomp.mirror(url, "alone").bytes_read
    assert only(gpucomp.mirror(url, "out"), "skipped") == set(FILES)


def test_later_lots_and_updates_draw_on_what_is_held_or_given(mirror, lots, monkeypatch):
    monkeypatch.setattr(on_cluster, "_LOT_BYTES", LENGTH)
    made = mirror(compress="gz")
    assert len(lots) == len(GENOMES)
    assert downloaded(made) <= made.bytes_read < 3.3 * LENGTH / 4  # one whole for each species
    changed = {"a/0.fa": genome("a", 7), "b/3.fa": genome("b", 3), "d.fa": genome("d", 0)}
    publish("site", changed)
    put(".", {"ref.fa": genome("d", 1)})
    assert downloaded(mirror(ref="ref.fa", compress="gz")) < LENGTH / 4 / 2
    mirror()
    assert contents("out") == FILES | changed


def test_a_failure_and_an_edit_stay_their_files_own(mirror, monkeypatch):
    os.unlink("site/b/1.fa.gpz")
    take_in = on_cluster._take_in

    def meddle(species, folder, *rest):
        if species.jobs[0].name.startswith("a/"):
            put("out", {"a/0.fa": b"Mine.\n"})
            (staged,) = (job.number for job in species.jobs if job.name == "a/1.fa")
            Path(folder, str(staged)).write_bytes(GENOMES["a/0.fa"])
        return take_in(species, folder, *rest)

    monkeypatch.setattr(on_cluster, "_take_in", meddle)
    failed = errors(mirror())
    assert set(failed) == {"a/0.fa", "a/1.fa", "b/1.fa"}
    assert contents("out") == {n: FILES[n] for n in set(FILES) - set(failed)} | {
        "a/0.fa": b"Mine.\n"
    }


def test_a_worker_without_the_folder_says_so(mirror, monkeypatch):
    start = on_cluster.Workers.start
    monkeypatch.setattr(
        on_cluster.Workers, "start", lambda self, lot: start(self, lot._replace(folder="/absent"))
    )
    with pytest.raises(UsageError, match="all must see the files at the same paths"):
        mirror()


def test_a_dead_worker_loses_nothing_and_its_requests_count(mirror, cluster, url, monkeypatch):
    """It is killed when it asks for its third archive."""
    get, asked, once = serve.Ranges.do_GET, [], threading.Lock()
    os.rename("site/gpucomp.packs", "packs")

    def kill(self):
        asked.append(self.path)
        if len(set(asked)) == 5 and once.acquire(blocking=False):  # with the index and starters
            (busy,) = (w.name for w in cluster.scheduler.workers.values() if w.processing)
            os.kill(cluster.workers[busy].pid, signal.SIGKILL)
        get(self)

    monkeypatch.setattr(serve.Ranges, "do_GET", kill)
    made = mirror(url, include="b/*", connections=1)
    assert once.locked()
    assert contents("out") == {name: FILES[name] for name in ("b/0.fa", "b/1.fa", "b/2.fa")}
    assert made.bytes_read > 2 * LENGTH / 4 > downloaded(made)


def test_a_worker_uses_its_gpu(site):
    """On the stand-in, which only a worker in this process can share."""
    options = {"n_workers": 1, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    addresses = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    made = []
    with distributed.LocalCluster(
        processes=False, protocol="tcp://", host="127.0.0.1", **options, **addresses
    ) as one:
        mirror = partial(gpucomp.mirror, site, "out", scheduler=one.scheduler_address)
        launches, *_ = traffic(lambda name: made.extend(mirror(backend=name).files))
    assert launches and contents("out") == FILES
    assert {each.output[4:] for each in made if each.backend == "cuda"} == set(GENOMES)


def test_any_mirror_clears_away_what_a_killed_one_staged(site):
    put("out/.gpucomp-staging/run/0", {"1": b"Left behind."})
    gpucomp.mirror(site, "out", include="notes.txt")
    assert not os.path.exists("out/.gpucomp-staging")


def test_a_link_is_not_staged_into(cluster, site):
    os.makedirs("out")
    os.symlink("../site", "out/.gpucomp-staging")
    with pytest.raises(DataError, match="is a link"):
        gpucomp.mirror(site, "out", scheduler=cluster.scheduler_address)


def test_usage_errors_leave_nothing(mirror_command, cluster, monkeypatch):
    flags = "--scheduler", cluster.scheduler_address
    assert "its own GPU" in mirror_command(*flags, "--device", "0", code=2).err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[dask]" in mirror_command(*flags, code=2).err
    assert not os.path.exists("out")
