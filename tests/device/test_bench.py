"""`python -m bench gpu` where there is no GPU."""

import sys

import pytest

from bench import __main__ as bench
from gpucomp.device import probe


@pytest.fixture
def ran(machine, monkeypatch):
    topics = []
    monkeypatch.setattr(bench.genomes, "fetch", lambda folder: topics.append("genomes"))
    monkeypatch.setattr(bench, "_run", lambda topic, *_: topics.append(topic.__name__) or [])
    return topics


def test_without_a_gpu_it_says_so_and_fetches_nothing(ran, monkeypatch, capsys):
    monkeypatch.setattr(probe, "driver_version", lambda: None)
    monkeypatch.setattr(sys, "argv", ["bench", "gpu"])
    assert (bench.main(), ran) == (0, [])
    assert "no NVIDIA driver was found" in capsys.readouterr().out


@pytest.mark.parametrize("named", [[], ["gpu"]])
def test_it_runs_only_by_name(ran, monkeypatch, named):
    monkeypatch.setattr(sys, "argv", ["bench", *named])
    assert bench.main() == 0
    assert ("bench.gpu" in ran, "bench.tree" in ran) == (bool(named), not named)
