"""The emulated tests can fail: mistakes planted in kernels do not get past them."""

import shutil

import numpy as np
import pytest

from gpucomp.device import sources
from gpucomp.device.trial import random_words
from gpucomp.tree.backends.kernels import tree_kernels
from tests.device.devices import SAMPLES, emulated_backend, emulated_device
from tests.device.emulator import KernelFault


def compare_levels(folder, plain):
    genomes = [random_words(5000)]
    ours, theirs = (
        tree_kernels(emulated_backend(folder=folder)).analyse(genomes),
        tree_kernels(plain).analyse(genomes),
    )
    assert np.array_equal(np.concatenate(*ours), np.concatenate(*theirs)), "the levels differ"


@pytest.fixture
def copied(tmp_path):
    return shutil.copytree(sources.FOLDER, tmp_path / "k")


def test_the_real_sources_pass(copied, plain):
    compare_levels(copied, plain)


@pytest.mark.parametrize(
    ("file", "right", "wrong", "complaint"),
    [
        ("tree/levels.cu", "quads[index]", "quads[index + 1]", "heap-buffer-overflow"),
        ("tree/levels.cu", "__syncthreads();", "", "the levels differ"),
        ("common/common.cuh", "i64 = long long", "i64 = int", "4 bytes was passed as one of 8"),
    ],
    ids=["over-read", "missing barrier", "wrong scalar width"],
)
def test_a_fault_planted_in_the_real_sources(copied, plain, file, right, wrong, complaint):
    source = (copied / file).read_text()
    assert source.count(right) == 1
    (copied / file).write_text(source.replace(right, wrong))
    with pytest.raises(AssertionError, match=complaint):
        compare_levels(copied, plain)


def run_faulty(fault):
    device = emulated_device(folder=SAMPLES)
    words = device.zeros(100, np.uint32)[4:68]
    device.launch("faulty", fault, words, items=1, shared=256)
    return device.download(words)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (0, "heap-buffer-overflow"),
        (1, "heap-buffer-overflow"),
        (2, "global-buffer-overflow|insufficient space"),
        (3, "heap-buffer-overflow"),
        (4, "misaligned address"),
        (5, "shift exponent"),
        (6, "divergent threads"),
        (7, "divergent barrier"),
        (8, "divergent threads"),
        (9, "missing from its own mask"),
    ],
)
def test_the_emulator_stops_a_faulty_kernel(fault, complaint):
    with pytest.raises(KernelFault, match=complaint):
        run_faulty(fault)


@pytest.mark.parametrize("fault", [10, 11])
def test_a_lucky_assumption_gives_wrong_results(fault):
    assert run_faulty(fault).tolist() != list(range(64))
