import subprocess
import sys
from types import SimpleNamespace

import pytest

from bench.simulate import fasta, mutate, random_bases, substitute


@pytest.fixture(scope="session")
def texts():
    """A small simulated genome, with references at several distances from it."""
    ancestor = random_bases(40_000, 1)
    sample = mutate(ancestor, 2)
    return SimpleNamespace(
        sample=fasta([("sample", sample)]),
        near=fasta([("near", ancestor)], width=70),
        far=fasta([("far", mutate(ancestor, 3, substitutions=0.01))]),
        aligned=fasta([("aligned", substitute(sample, 0.001, 4))]),
        unrelated=fasta([("unrelated", random_bases(40_000, 5))]),
    )


@pytest.fixture
def folder(tmp_path, texts):
    """Those genomes as sample.fa, near.fa and so on."""
    for name, text in vars(texts).items():
        (tmp_path / f"{name}.fa").write_bytes(text)
    return tmp_path


@pytest.fixture
def run(folder):
    """Runs the command in `folder`, and checks its exit code and that an error is plain."""

    def run(*arguments, code=0, **keywords):
        keywords.setdefault("stdout", subprocess.PIPE)
        done = subprocess.run(
            [sys.executable, "-m", "gpucomp", *arguments],
            cwd=folder,
            stderr=subprocess.PIPE,
            **keywords,
        )
        done.stderr = done.stderr.decode()
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        if done.stderr.startswith("gpucomp: error:"):
            assert len(done.stderr.splitlines()) <= 2
        return done

    return run
