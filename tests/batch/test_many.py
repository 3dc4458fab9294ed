"""compress_many and decompress_many."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import pytest

import gpucomp
from gpucomp import UsageError
from gpucomp.batch.processes import _WorkerProcess
from tests.batch.support import SMALL, contents, genome, made_alone, put, put_genomes, report


def test_a_round_trip_with_a_failure_from_another_thread():
    put_genomes("in/sub", 3)
    shares = []
    results = gpucomp.compress_many(
        [Path("in"), "missing.fa"],
        "out",
        report="run.jsonl",
        jobs=2,
        progress=lambda _, share: shares.append(share),
        **SMALL,
    )
    with ThreadPoolExecutor(1) as thread:
        made = thread.submit(list, results).result()
    assert sorted(result.status for result in made) == ["failed", "ok", "ok", "ok"]
    assert {result.input: asdict(result) for result in made} == report()
    assert contents("out") == made_alone("in", **SMALL)
    assert shares[-1] == 1

    put("back/sub/00.fa", genome(0))
    restored = gpucomp.decompress_many("out", "back", genome(1), resume=True, jobs=1)
    assert sorted(result.status for result in restored) == ["ok", "ok", "skipped"]
    assert contents("back") == contents("in")


@pytest.mark.parametrize(
    ("wrong", "error"),
    [
        ({"distnace": "1%"}, TypeError),
        ({"sources": b">a\nACGT\n"}, TypeError),
        ({"sources": []}, UsageError),
        ({"sources": ["in", "in/00.fa"]}, UsageError),
        ({"output": "in/00.fa"}, UsageError),
        ({"distance": "far"}, UsageError),
        ({"like": []}, UsageError),
        ({"jobs": 0}, UsageError),
        ({"devices": [-1]}, UsageError),
        ({"backend": "abacus"}, UsageError),
        ({"max_memory": "lots"}, UsageError),
    ],
)
def test_wrong_options_raise_at_the_call(wrong, error):
    put_genomes("in", 1)
    with pytest.raises(error):
        gpucomp.compress_many(**{"sources": "in", "output": "out", **wrong})


def test_closing_stops_the_workers(monkeypatch):
    put_genomes("in", 8)
    workers, run = [], _WorkerProcess.run

    def hold_the_second_task(worker, *arguments):
        if workers:
            worker._stop.wait(60)
        workers[:] = [worker._process]
        return run(worker, *arguments)

    monkeypatch.setattr(_WorkerProcess, "run", hold_the_second_task)
    results = gpucomp.compress_many("in", "out", jobs=1)
    assert next(results).status == "ok"
    assert [worker.exitcode for worker in workers] == [None]
    results.close()
    assert workers[0].exitcode is not None
    assert 0 < len(contents("out")) < 8


def test_a_script_needs_no_main_guard_and_may_leave_a_batch_unfinished():
    put_genomes("in", 8)
    Path("script.py").write_text(
        "import gpucomp\n"
        "print('began')\n"
        "results = gpucomp.compress_many('in', 'out', jobs=1)\n"
        "print(next(results).status)\n"
    )
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=60)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "began\nok\n", "")
