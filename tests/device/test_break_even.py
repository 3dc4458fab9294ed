"""When `auto` takes a GPU: by kind of job, by its size, and by what `doctor` has kept."""

import gzip
import json
import math
import os
import platform
from pathlib import Path

import pytest

import gpucomp
from gpucomp.device import break_even, installation, probe, select
from gpucomp.device.break_even import Measurement, threshold
from gpucomp.device.kinds import HAMMING, SEARCH, VECTORS
from gpucomp.device.select import choose_backend
from gpucomp.jobs import workload

EXAMPLES = Path(__file__).parents[2] / "examples"
VIRUS, RELATIVE = (EXAMPLES / f"{name}.fna" for name in ("Al-Hasa_1_2013", "EMC_2012"))
QUICK = Measurement(start_seconds=1.0, threads=2, costs={"search": (3e-8, 1e-8)})


def test_the_estimate_stops_growing_with_the_cores():
    assert [threshold(SEARCH, threads) >> 20 for threads in (2, 8, 64)] == [256, 1024, 1024]
    assert threshold(VECTORS, 2, QUICK) == 1 << 30


def test_a_measurement_is_scaled_to_the_threads():
    sizes = [threshold(SEARCH, threads, QUICK) for threads in (1, 2, 4, 7)]
    assert sizes == pytest.approx([20e6, 50e6, 200e6, math.inf])


def taken(work=60_000_000):
    return choose_backend(threads=2, work=work).name == "cuda"


def test_a_measurement_holds_for_its_model_of_gpu(machine):
    break_even.keep({"Another": QUICK})
    assert (taken(), taken(1 << 28)) == (False, True)
    break_even.keep({"Emulator": QUICK})
    assert taken()
    assert break_even.recall() == {"Another": QUICK, "Emulator": QUICK}


@pytest.mark.parametrize(
    "spoilt",
    [
        {"time": 0},
        {"time": "today"},
        {"threads": 0},
        {"start_seconds": math.nan},
        {"start_seconds": 10**400},
        {"costs": {"search": [1]}},
        {"costs": None},
        *(b"", b"\xff", b"[]", b"{}", b"[" * 100_000),
    ],
)
def test_a_stale_or_damaged_file_means_the_estimate(machine, spoilt):
    path = break_even.keep({"Emulator": QUICK})
    if isinstance(spoilt, dict):
        kept = json.loads(path.read_text())
        kept["gpus"]["Emulator"] |= spoilt
        spoilt = json.dumps(kept).encode()
    path.write_bytes(spoilt)
    assert (taken(), taken(1 << 28)) == (False, True)
    break_even.keep({"Emulator": QUICK})
    assert taken()


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (probe, "driver_version", 13010),
        (os, "cpu_count", 999),
        *((installation, name, "other") for name in ("processor", "gpu_models", "wheels", "build")),
    ],
)
def test_it_does_not_hold_for_another_machine(machine, monkeypatch, owner, name, value):
    break_even.keep({"Emulator": QUICK})
    monkeypatch.setattr(owner, name, lambda: value)
    assert not taken()


def test_it_holds_in_a_new_container(machine, monkeypatch):
    break_even.keep({"Emulator": QUICK})
    monkeypatch.setattr(platform, "node", lambda: "another")
    assert taken()


def test_each_job_asks_with_its_kind_and_the_size_of_its_original(machine, monkeypatch):
    asked, original = [], VIRUS.read_bytes()
    monkeypatch.setattr(select, "may_repay_gpu", lambda kind, work, _: asked.append((kind, work)))
    complete = gpucomp.compress(original)
    gpucomp.decompress(complete)
    assert {work for _, work in asked} == {0}
    asked.clear()
    gpucomp.decompress(gpucomp.compress(original, like=RELATIVE), RELATIVE)
    gpucomp.distance(VIRUS, RELATIVE)
    gpucomp.compress(original, scheme="hamming", distance="0.1%", construction=5)
    assert asked == [(kind, len(original)) for kind in (SEARCH, SEARCH, SEARCH, HAMMING)]


def test_folders_and_compressed_files_count_by_their_content(tmp_path):
    packed = gzip.compress(VIRUS.read_bytes())
    (tmp_path / "a.fa.gz").write_bytes(packed)
    (tmp_path / "b.fa").write_bytes(b">b\nACGT\n")
    assert workload.of_inputs([tmp_path, "-", tmp_path / "absent"]) == 4 * len(packed) + 8
    assert workload.of_archive("-", gpucomp.References(tmp_path)) == 4 * len(packed)
    assert workload.of_archive(b"no archive", gpucomp.References(tmp_path)) == 0
