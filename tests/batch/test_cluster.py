"""Dask, on a real cluster of processes on loopback."""

import os
import signal
import socket
import sys
from collections import Counter

import pytest

from tests.batch.support import (
    SMALL,
    SMALL_FLAGS,
    Rig,
    contents,
    genome,
    made_alone,
    put,
    put_genomes,
    report,
    statuses,
    wait_until,
)

distributed = pytest.importorskip("distributed")
dask_config = pytest.importorskip("dask.config")


def start_cluster(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
        **options,
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of two rigged workers, whose working directory is not the command's."""
    folder = tmp_path_factory.mktemp("cluster")
    rig = Rig(folder)
    options = {"env": rig.environment, "preload": ["tests.batch.rigged"]}
    # A LocalCluster gives up on a worker that is slow to restart, as it is on a busy machine.
    patience = dask_config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with patience, start_cluster(2, local_directory=str(folder), **options) as cluster:
        yield ("--scheduler", cluster.scheduler_address, "--report", "run.jsonl"), rig


def test_a_cluster_survives_a_killed_worker_and_writes_the_same_bytes(cli, cluster):
    flags, workers = cluster
    put_genomes("in/sub", 40)
    put("in/fatal.fa", genome(50))
    put("ref.fa", genome(99))
    expected = made_alone("in", **SMALL)

    assert cli("compress", "in", "missing.fa", "-o", "out", *SMALL_FLAGS, *flags).code == 1
    assert len(workers.events("death")) == 1
    assert contents("out") == expected
    assert statuses() == {f"in/{name}": "ok" for name in contents("in")} | {"missing.fa": "failed"}
    assert report()["in/fatal.fa"]["output"] == "out/fatal.fa.gpz"
    assert "41 skipped" in cli("compress", "in", "-o", "out", *SMALL_FLAGS, "--resume", *flags).err

    assert cli("decompress", "out", "-o", "back", "-r", "ref.fa", *flags).code == 0
    assert len(workers.events("death")) == 2
    assert contents("back") == contents("in")
    assert set(Counter(event["pid"] for event in workers.events("parse")).values()) == {1}


def test_a_file_that_kills_every_worker_fails(cli, cluster):
    put("poison.fa", genome(0))
    assert cli("compress", "poison.fa", *cluster[0]).code == 1
    assert "every worker that took poison.fa died" in report()["poison.fa"]["error"]


def test_ctrl_c_stops_the_clusters_tasks(rig, cli, cluster):
    flags, workers = cluster
    put("in/stall.fa", genome(0))
    arguments = ("compress", "in", "-o", "out", *flags)
    rig.environment["RIG_GRACE"] = "60"  # a busy machine may be slow to tell the workers
    process = rig.start(*arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(lambda: workers.events("stall"))
    os.kill(process.pid, signal.SIGINT)
    ran = rig.finish(process)
    assert ran.code == 130
    assert "1 not done" in ran.err
    wait_until(lambda: workers.events("unstall"))
    assert contents("out") == {}


def test_a_worker_of_another_version_is_refused(cli, cluster, monkeypatch):
    monkeypatch.setattr("gpucomp.__version__", "0.0.0")
    put_genomes("in", 1)
    ran = cli("compress", "in", *cluster[0])
    assert ran.code == 2
    assert "and not 0.0.0" in ran.err


def test_a_scheduler_with_no_workers_is_waited_for_until_it_goes(rig):
    put_genomes("in", 2)
    with start_cluster(0) as empty:
        process = rig.start("compress", "in", "--scheduler", empty.scheduler_address)
        assert "waiting for workers" in process.stderr.readline()
        wait_until(lambda: empty.scheduler.tasks)
    ran = rig.finish(process)
    assert ran.code == 1
    assert "lost the Dask scheduler" in ran.err


def test_no_scheduler(cli, monkeypatch):
    put_genomes("in", 1)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.2s")
    with socket.socket() as closed, dask_config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        ran = cli("compress", "in", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert ran.code == 1
    assert "no Dask scheduler answers" in ran.err


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_a_malformed_address(cli, address):
    put_genomes("in", 1)
    ran = cli("compress", "in", "--scheduler", address)
    assert ran.code == 2
    assert "tcp://host:8786" in ran.err


def test_no_dask(cli, monkeypatch):
    put_genomes("in", 1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = cli("compress", "in", "--scheduler", "tcp://127.0.0.1:1")
    assert ran.code == 2
    assert ".[dask]" in ran.err
