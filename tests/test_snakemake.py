"""The example workflow, run by Snakemake itself."""

import gzip
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from examples.serve import serve
from tests.batch.support import genome
from tests.conftest import ROOT

pytestmark = pytest.mark.skipif(not find_spec("snakemake"), reason="needs snakemake")


def snakemake(folder, *settings):
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "examples/Snakefile"]
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(folder / "cache"),
        "no_proxy": "127.0.0.1",
    }
    done = subprocess.run(
        [*command, "--cores", "2", "--config", *settings],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr


def test_it_compresses_publishes_and_mirrors_and_then_only_what_is_new(tmp_path):
    genomes = tmp_path / "my genomes"
    (genomes / "later").mkdir(parents=True)
    (genomes / "a 1.fa").write_bytes(genome(1))
    assert "1 fetched, 0 up to date" in snakemake(tmp_path, "genomes=my genomes")

    (genomes / "later/b.fna.gz").write_bytes(gzip.compress(genome(2)))
    with serve(tmp_path / "site") as server:
        remarks = snakemake(tmp_path, "genomes=my genomes", f"source={server.url}")
    assert "read 1 new or changed" in remarks
    assert "1 fetched, 1 up to date" in remarks
    assert (tmp_path / "mirror/a 1.fa").read_bytes() == genome(1)
    assert (tmp_path / "mirror/later/b.fna").read_bytes() == genome(2)
