"""Signals, dying workers and full disks."""

import errno
import os
import resource
import signal
import threading
from functools import partial
from pathlib import Path

import pytest

import gpucomp
from bench import nginx
from bench.simulate import fasta, random_bases
from gpucomp.batch.request import BatchRequest
from gpucomp.batch.tasks import BatchJob, Task
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.jobs.compressing import Compressor
from tests.batch.support import (
    contents,
    genome,
    made_alone,
    put,
    put_genomes,
    report,
    statuses,
    wait_until,
)

COMPRESS = ("compress", "in", "-o", "out", "-j", "2", "--report", "run.jsonl")


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [
        (os.killpg, signal.SIGINT, 130),  # as a terminal does
        (os.kill, signal.SIGTERM, 143),
        (os.killpg, signal.SIGTERM, 143),  # as Slurm does
        (os.kill, signal.SIGKILL, -9),
        (os.killpg, signal.SIGKILL, -9),
    ],
)
def test_a_signal_leaves_whole_files_and_no_workers(rig, cli, send, number, code):
    put_genomes("in", 4)
    finished = made_alone("in")
    put("in/stall.fa", genome(9) * 9)
    process = rig.start(*COMPRESS, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(lambda: rig.events("stall") and Path("run.jsonl").read_text().count("\n") == 4)
    send(process.pid, number)
    ran = rig.finish(process)

    assert ran.code == code
    assert code < 0 or "4 compressed, 0 skipped, 0 failed, 1 not done" in ran.err
    assert {k: v for k, v in contents("out").items() if not k.endswith(".part")} == finished
    assert "1 compressed, 4 skipped" in cli(*COMPRESS, "--resume").err


def test_a_second_ctrl_c_does_not_wait_out_a_stuck_workers_grace(rig):
    put("in/stuck.fa", genome(0))
    rig.environment["RIG_GRACE"] = "600"
    process = rig.start(*COMPRESS, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    for event in ("stuck", "heard"):
        wait_until(partial(rig.events, event))
        process.send_signal(signal.SIGINT)
    assert rig.finish(process).code == 130


def test_a_file_that_kills_its_workers_fails_alone(rig):
    put_genomes("in", 30)
    expected = made_alone("in")
    put("in/poison.fa", genome(40))
    assert rig.run(*COMPRESS).code == 1
    assert contents("out") == expected
    assert list(statuses().values()).count("ok") == 30
    assert "killed" in report()["in/poison.fa"]["error"]


def test_a_dead_workers_finished_outputs_are_accepted(rig):
    put_genomes("in", 10)
    put("in/fatal.fa", genome(40))
    assert rig.run(*COMPRESS).code == 0
    assert rig.run("decompress", "out", "-o", "back", "--report", "run.jsonl").code == 0
    assert len(rig.events("death")) == 2
    assert set(statuses().values()) == {"ok"}
    assert contents("back") == contents("in")


def test_a_failed_launch_fails_only_its_cause(monkeypatch):
    analyse = Compressor.analyse

    def choosy(self, inputs):
        if any(loaded.name == "in/01.fa" for loaded in inputs):
            raise MemoryError
        return analyse(self, inputs)

    monkeypatch.setattr(Compressor, "analyse", choosy)
    put_genomes("in", 3)
    task = Task([BatchJob(f"in/{name}", name) for name in sorted(contents("in"))])
    results, _ = Worker(BatchRequest("compress"), WorkerOptions("cpu"), threading.Event()).run(task)
    assert [result.status for result in results] == ["ok", "failed", "ok"]
    assert "out of memory" in results[1].error


def test_a_write_that_fails_part_of_the_way_leaves_nothing(rig):
    put_genomes("in", 3)
    expected = made_alone("in")
    put("in/large.fa", fasta([("large", random_bases(400_000, 3))]))
    limit = (50_000, 50_000)
    ran = rig.run(*COMPRESS, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert ran.code == 1
    assert "cannot write out/large.fa.gpz" in report()["in/large.fa"]["error"]
    assert contents("out") == expected


def test_an_archive_is_ok_only_once_it_is_on_the_disk(cli, monkeypatch):
    synced = set()

    def fsync(descriptor):
        status = os.fstat(descriptor)
        if status.st_size > 10_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        synced.add(status.st_ino)

    put_genomes("in", 3)
    expected = made_alone("in")
    put("in/large.fa", fasta([("large", random_bases(80_000, 3))]))
    monkeypatch.setattr(os, "fsync", fsync)
    assert cli(*COMPRESS).code == 1
    assert "no space left" in report()["in/large.fa"]["error"]
    assert contents("out") == expected
    assert synced == {path.stat().st_ino for path in [Path("out"), *Path("out").iterdir()]}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_report_that_cannot_be_written_is_an_error(cli):
    put_genomes("in", 3)
    ran = cli("compress", "in", "--report", "/dev/full")
    assert ran.code == 1
    assert "cannot write the report /dev/full: no space left" in ran.err


@pytest.mark.skipif(nginx.PROGRAM is None, reason="needs nginx")
def test_a_server_that_asks_for_a_long_wait_fails_its_files_with_one_message(rig, tmp_path):
    put("near.fa.gpz", gpucomp.compress(genome(0)))
    rig.environment["no_proxy"] = "127.0.0.1"
    with nginx.serve(tmp_path, "add_header Retry-After 86400 always; return 503;") as server:
        urls = [f"{server.url}/{number}.fa.gpz" for number in range(20)]
        ran = rig.run("pull", *urls, "near.fa.gpz", "-q", "-j", "2", "--report", "run.jsonl")
        assert len(server.take_log()) <= 2
    assert (ran.code, len(ran.err.splitlines())) == (1, 1)
    assert statuses() == dict.fromkeys(urls, "failed") | {"near.fa.gpz": "ok"}
