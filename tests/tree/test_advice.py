"""What exit code 3 tells the receiver to do, done as told."""

import os
import re
import subprocess
import sys
from pathlib import Path
from statistics import median

import numpy as np
import pytest

import gpucomp
from bench.pairs import simulated_pair
from bench.planner import exact_need, follow_advice
from bench.simulate import fasta, mutate, random_bases

ANCESTOR = random_bases(200_000, 1)
REFERENCE = fasta([("reference", ANCESTOR)])
SAMPLE = fasta([("sample", mutate(ANCESTOR, 2, substitutions=0.003))])
UNRELATED = fasta([("other", random_bases(200_000, 3))])


def refusal(archive, reference, top_ups=()):
    with pytest.raises(gpucomp.ReferenceMismatchError) as failure:
        gpucomp.verify(archive, reference, top_ups=top_ups)
    lines = str(failure.value).split("\n")
    assert len(lines) == 2
    assert all(line.isprintable() for line in lines)
    return str(failure.value)


@pytest.mark.parametrize("name", ["it's $a `b`.gpz", "a\nb\x1b'\x85\udcff.gpz", "more.gpz"])
def test_the_command_can_be_pasted(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ORIGINAL").write_bytes(SAMPLE)
    Path(name).write_bytes(gpucomp.compress(SAMPLE, distance="0.01%", novel=0))
    command = re.search("gpucomp compress .*", refusal(name, REFERENCE))[0]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "LC_ALL": "C.UTF-8"}
    subprocess.run(["bash", "-c", command], env=environment, check=True)
    gpucomp.verify(name, REFERENCE, top_ups=command.split()[-1])


def test_the_command_follows_the_latest_part_in_any_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpucomp.compress_file(SAMPLE, "z.gpz", distance="0.01%", novel=0)
    gpucomp.compress_file(SAMPLE, "more.gpz", distance="0.1%", novel=0, after="z.gpz")
    gpucomp.compress_file(SAMPLE, "a.gpz", distance="0.2%", novel=0, after="more.gpz")
    for top_ups in (["more.gpz", "a.gpz"], ["a.gpz", "more.gpz"]):
        assert refusal("z.gpz", UNRELATED, top_ups).endswith("--after a.gpz -o more2.gpz")


def test_an_archive_with_no_name_gets_a_placeholder():
    archive = gpucomp.compress(SAMPLE, distance="0.01%", novel=0)
    assert " --after ARCHIVE -o " in refusal(archive, REFERENCE)


def followed(source, reference, **options):
    reference = gpucomp.References(reference)
    first = gpucomp.compress(source, **options)
    return follow_advice(source, reference, first, exact_need(source, reference))


def test_the_first_suggestion_is_small_and_usually_enough():
    pairs = (simulated_pair(seed, 50_000, 300_000) for seed in range(3000, 3018))
    tries = (followed(p.source, p.reference, distance=p.distance / 8, novel=0) for p in pairs)
    advice = list(filter(None, tries))
    assert len(advice) >= 13
    assert median(each.suggested / each.least for each in advice) <= 2
    assert sum(each.asks == 1 for each in advice) >= 0.9 * len(advice)


@pytest.mark.parametrize("rate", [0.03, 0.75])
@pytest.mark.parametrize("options", [{"distance": 0, "novel": 0}, {"like": REFERENCE}], ids=len)
def test_top_ups_end_in_success_however_far_the_reference(rate, options):
    far = fasta([("far", mutate(ANCESTOR, 4, substitutions=rate))])
    assert followed(SAMPLE, far, **options).asks <= 4


def test_a_long_new_stretch_is_not_taken_for_edits():
    source = fasta([("sample", np.insert(ANCESTOR, 70_000, random_bases(8000, 5)))])
    advice = followed(source, REFERENCE, distance=0, novel="1%")
    assert advice.asks == 1
    assert advice.suggested < 1.3 * advice.least
