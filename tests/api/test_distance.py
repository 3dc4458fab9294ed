"""`distance` on many inputs."""

import json
import subprocess
import sys

import numpy as np
import pytest

import gpucomp
from bench.simulate import fasta, mutate, random_bases

ANCESTOR = random_bases(100_000, 1)
REFERENCE = fasta([("reference", ANCESTOR)])
SAMPLES = {
    "close.fa": mutate(ANCESTOR, 2),
    "edited.fa": mutate(ANCESTOR, 3, substitutions=0.01),
    "island.fa": np.insert(ANCESTOR, 50_000, random_bases(15_000, 4)),
    "short.fa": ANCESTOR[:40],
}


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "genomes").mkdir()
    for name, bases in SAMPLES.items():
        (folder / name).write_bytes(fasta([(name, bases)]))
    (folder / "close.fa.fai").write_text("close.fa\t100000\t10\t60\t61\n")
    (tmp_path / "reference.fa").write_bytes(REFERENCE)
    return folder


def opens(path, reference, found):
    archive = gpucomp.compress(path.read_bytes(), distance=found.distance, novel=found.novel)
    try:
        return gpucomp.decompress(archive, reference) == path.read_bytes()
    except gpucomp.ReferenceMismatchError:
        return False


def test_one_answer_serves_inputs_that_are_far_in_different_ways(folder):
    remarks = []
    found = gpucomp.distance(folder, REFERENCE, notify=remarks.append)
    assert all(opens(folder / name, REFERENCE, found) for name in SAMPLES)
    assert (found.inputs, found.farthest) == (4, str(folder / "island.fa"))
    (remark,) = remarks
    assert remark.startswith("skipped")
    assert "close.fa.fai" in remark
    alone = gpucomp.distance(folder / "edited.fa", REFERENCE)
    assert not opens(folder / "island.fa", REFERENCE, alone)


def test_content_is_named_by_its_place():
    found = gpucomp.distance([fasta([each]) for each in SAMPLES.items()], REFERENCE)
    assert (found.farthest, found.farthest_index) == (None, 2)


def test_nothing_usable_is_an_error(folder):
    (folder / "empty").mkdir()
    for sources in ([], folder / "empty", [folder / "close.fa", folder / "close.fa.fai"]):
        with pytest.raises(gpucomp.UsageError):
            gpucomp.distance(sources, REFERENCE)


def test_the_command_names_the_farthest(folder):
    def run(*arguments):
        command = [sys.executable, "-m", "gpucomp", "distance", "-r", "../reference.fa", *arguments]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)

    assert "the farthest of 2 inputs is edited.fa" in run("close.fa", "edited.fa").stderr
    assert run("close.fa").stderr.startswith("gpucomp: that is ")
    keys = json.loads(run(".", "--json").stdout).keys()
    assert keys >= {"distance", "novel", "parity_size", "needed_size", "inputs", "farthest"}


def test_every_mers_genome_opens(genomes):
    reference = gpucomp.References(genomes / "mers" / "EMC_2012.fna")
    found = gpucomp.distance(genomes / "mers", reference)
    assert found.inputs == 46
    assert all(opens(path, reference, found) for path in (genomes / "mers").iterdir())
