"""A whole level in one call, against the plain rounds."""

import numpy as np
import pytest

from bench.simulate import fasta, mutate, random_bases, reverse_complement
from gpucomp import sequence
from gpucomp.arrays import ceil_div
from gpucomp.tree.backends import rounds
from gpucomp.tree.backends.kernels import SIZES, tree_kernels
from gpucomp.tree.rules.search import Anchors, limits_for
from gpucomp.tree.rules.strands import PAD, Strands


def level_case(size, backend, nodes=150):
    """A relative with about two edits a node and an inversion, all of whose nodes are open."""
    ancestor = random_bases(nodes * size - 5, size)
    sample = mutate(ancestor, 1, 1.5 / size, 0.4 / size)
    sample[: len(sample) // 3] = reverse_complement(sample[: len(sample) // 3])
    ours, theirs = (
        sequence.parse_reference([fasta([("a", b)])], backend) for b in (sample, ancestor)
    )
    kernels, count = tree_kernels(backend), ours.count
    (levels,) = kernels.analyse([ours.words])
    syndromes = levels[0]
    for level in range(1, SIZES.index(size) + 1):
        syndromes = kernels.split(syndromes, levels[level], SIZES[level])
    starts = np.arange(ceil_div(count, size)) * size
    anchors = Anchors.ends(count, PAD, PAD + theirs.count - count)
    lengths = np.minimum(size, count - starts)
    rows = rounds.table_of(starts // size, lengths, syndromes, *anchors.sides(starts, size))
    return Strands([(theirs.words, theirs.count)]), count, rows


def run_level(backend, size, reference, count, rows, scans):
    rows, matcher = rows.copy(), tree_kernels(backend).matcher(reference.words, count)
    symbols = matcher.level(
        size, limits_for(size), rows, range(PAD, PAD + reference.length * scans)
    )
    return rows, symbols, matcher.bases()[: ceil_div(count, 16)]


@pytest.mark.parametrize("scans", [False, True])
@pytest.mark.parametrize("size", [32, 128, 1024, 4096])
def test_the_compiled_rounds_are_the_plain_ones(cpu, plain, size, scans):
    case = level_case(size, cpu)
    ours, theirs = (run_level(backend, size, *case, scans) for backend in (cpu, plain))
    assert len(set(ours[0][:, rounds.ROUND])) > 2
    assert (rounds.HIT_ROUND in ours[0][:, rounds.ROUND]) == scans
    for pair in zip(ours, theirs, strict=True):
        assert np.array_equal(*pair)
