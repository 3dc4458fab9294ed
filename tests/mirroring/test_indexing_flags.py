"""What `gpucomp index` leaves out when it is asked to."""

from pathlib import Path

import pytest

import gpucomp
from bench.simulate import fasta, mutate, random_bases
from gpucomp.cli.app import app_for
from tests.library.family import put
from tests.mirroring.support import contents


def test_starters_can_be_left_for_a_later_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bases = random_bases(300_000, 1)
    genomes = {f"{n}.fa": fasta([("chromosome", mutate(bases, n, 0.0002))]) for n in range(3)}
    put("site", {f"{name}.gpz": gpucomp.compress(text) for name, text in genomes.items()})
    for flags, has_starters in (["--no-rehearsal"], False), ([], True):
        with pytest.raises(SystemExit, match="0"):
            app_for(["index"])(["index", "site", *flags])
        assert any(Path("site").rglob("*.start")) == has_starters
        gpucomp.mirror("site", f"out{has_starters}")
        assert contents(f"out{has_starters}") == genomes
