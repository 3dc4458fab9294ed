"""The tree's CUDA kernels against numpy, with the sequences on the device and in chunks."""

import gc

import numpy as np
import pytest

from gpucomp.tree import on_cuda as cuda_tree
from gpucomp.tree.checks import bases_at, edited_probes, random_words, syndromes_of
from gpucomp.tree.cuda_matchers import ResidentMatcher, StreamedMatcher
from gpucomp.tree.kernels import MARGIN, NOWHERE, SIZES, EditLimits, Effort, Probes, tree_kernels
from gpucomp.tree.search import limits_for
from tests.device.devices import emulated_backend
from tests.device.stand_in import Machine

REFERENCE = random_words(4000)


@pytest.fixture(params=["resident", "resident in chunks", "streamed"])
def tree(request, cuda, cuda_in_chunks, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(cuda_tree, "_RESIDENT_SHARE", 0)
    return tree_kernels(cuda if request.param == "resident" else cuda_in_chunks)


def assert_same(ours, theirs):
    for our, their in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(our, their, strict=True)


def targets_in(reference, size, starts):
    present = syndromes_of(bases_at(reference, np.array(starts)[:, None] + np.arange(size)))
    return np.union1d(present, random_words(50, seed=size))


def search_and_predict(tree, reference, count, size, limits, probes):
    matcher = tree.matcher(reference, count)
    return [*matcher.search(size, limits, probes), *(matcher.predict(each) for each in SIZES[1:])]


@pytest.mark.parametrize(
    "lengths", [[], [0], [1], [1024], [1025], [3, 0, 1023, 2048, 0, 2, 5000, 0], [300 * 1024 + 7]]
)
def test_levels(cuda, cuda_in_chunks, plain, lengths):
    genomes = [random_words(length, seed) for seed, length in enumerate(lengths)]
    for backend in (cuda, cuda_in_chunks):
        for pair in zip(
            tree_kernels(backend).analyse(genomes),
            tree_kernels(plain).analyse(genomes),
            strict=True,
        ):
            assert_same(*pair)


def test_small_genomes_share_a_launch():
    machine = Machine()
    tree_kernels(emulated_backend(machine)).analyse(
        [random_words(1900, seed) for seed in range(40)]
    )
    assert machine.launches == {"tree_analyse": 1}


@pytest.mark.parametrize("size", SIZES)
def test_scan_finds_each_first_copy(tree, plain, size):
    reference = np.concatenate([REFERENCE[:1500], REFERENCE[:1500], np.zeros(1100, np.uint32)])
    last = len(reference) * 16 - size - MARGIN
    for start, stop in [(0, last + 1), (8208, 16_405), (32, 33), (32, 32)]:
        edges = [max(start - 1, 0), start, stop - 1, stop, 8191, 8192, 23_999]
        targets = targets_in(reference, size, edges)
        expected = tree_kernels(plain).matcher(reference, 1).scan(size, targets, start, stop)
        assert (expected != NOWHERE).any() == (start < stop)
        assert_same([tree.matcher(reference, 1).scan(size, targets, start, stop)], [expected])


@pytest.mark.parametrize(
    ("size", "limits"),
    [
        *((size, limits_for(size)) for size in SIZES[:-1]),
        (64, EditLimits(17, 8, 64, 3)),
        (64, EditLimits(0, 0, 0, 1)),
    ],
)
def test_search_finds_the_same_matches(tree, plain, size, limits):
    count = min(150 * size, 8 * SIZES[0]) - size // 3
    probes = edited_probes(REFERENCE, count, size, seed=size)
    shuffled = np.random.default_rng(0).permutation(len(probes.nodes))
    probes = Probes(*(field[shuffled] for field in probes))
    expected = search_and_predict(tree_kernels(plain), REFERENCE, count, size, limits, probes)
    assert (expected[0] != NOWHERE).any()
    assert_same(search_and_predict(tree, REFERENCE, count, size, limits, probes), expected)


UNITS = np.array([0, 0x44444444, 0x0C0C0C0C, 0x00010000], dtype=np.uint32)
REPEATS = np.repeat(UNITS[random_words(400) % 4], 5)


@pytest.mark.parametrize("size", [32, 64, 256])
def test_ties_in_repeats_break_the_same_way(tree, plain, size):
    count = 200 * size
    search = REPEATS, count, size, limits_for(size), edited_probes(REPEATS, count, size)
    assert_same(search_and_predict(tree, *search), search_and_predict(tree_kernels(plain), *search))


@pytest.mark.parametrize(
    "efforts", [(Effort.ADJACENT, Effort.NONE), (Effort.NONE, Effort.ADJACENT)]
)
def test_ties_between_a_deletion_and_an_insertion(cuda, plain, efforts):
    left, right = (np.full(500, effort, dtype=np.uint8) for effort in efforts)
    probes = edited_probes(REPEATS, 500 * 32, 32)._replace(left_effort=left, right_effort=right)
    search = REPEATS, 500 * 32, 32, EditLimits(shift=0, free=4, indel=8, edits=1), probes
    assert_same(
        search_and_predict(tree_kernels(cuda), *search),
        search_and_predict(tree_kernels(plain), *search),
    )


@pytest.mark.parametrize("size", [16, 1024])
def test_probes_at_the_very_margins_stay_inside(tree, plain, size):
    ends = np.array([MARGIN, len(REFERENCE) * 16 - size - MARGIN])
    effort = np.full(2, Effort.ADJACENT, dtype=np.uint8)
    probes = Probes(np.arange(2), random_words(2, seed=9), ends, ends[::-1].copy(), effort, effort)
    search = REFERENCE, 2 * size, size, EditLimits(64, 2, 64, 2), probes
    assert_same(search_and_predict(tree, *search), search_and_predict(tree_kernels(plain), *search))


def test_positions_outside_the_reference_never_reach_the_device(cuda):
    matcher = tree_kernels(cuda).matcher(REFERENCE, 640)
    probes = edited_probes(REFERENCE, 640, 64)._replace(left_effort=np.ones(10, np.uint8))
    with pytest.raises(ValueError, match="a probe leaves"):
        matcher.search(64, limits_for(64), probes._replace(left=np.full(10, MARGIN - 1)))
    with pytest.raises(ValueError, match="no such node"):
        matcher.search(64, limits_for(64), probes._replace(nodes=probes.nodes + 1))
    with pytest.raises(ValueError, match="too large"):
        matcher.search(64, EditLimits(65, 0, 0, 1), probes)
    with pytest.raises(ValueError, match="the scan leaves"):
        matcher.scan(64, random_words(1), 0, len(REFERENCE) * 16)


def test_a_reference_is_uploaded_once_and_freed_with_its_array():
    machine, reference = Machine(), random_words(100_000)
    tree = tree_kernels(emulated_backend(machine))
    tables, before = machine.allocated[0], machine.uploaded_bytes
    for _ in range(3):
        matcher = tree.matcher(reference, 1 << 20)
        assert isinstance(matcher, ResidentMatcher)
        symbols = matcher.predict(1024)
    assert machine.uploaded_bytes - before == reference.nbytes
    assert machine.downloaded_bytes == 3 * symbols.nbytes
    del matcher, reference
    gc.collect()
    assert machine.allocated[0] == tables


def test_idle_references_do_not_crowd_out_the_work():
    machine, references = Machine(), [random_words(2000, seed) for seed in range(60)]
    tree = tree_kernels(emulated_backend(machine))
    room = 40 * references[0].nbytes
    machine.memory_bytes = machine.allocated[0] + room
    for reference in references:
        assert isinstance(tree.matcher(reference, 1), ResidentMatcher)
        assert machine.memory_bytes - machine.allocated[0] >= room // 4


@pytest.mark.parametrize("is_reported", [True, False])
def test_sequences_larger_than_the_device(plain, is_reported):
    machine, reference = Machine(), random_words(60_000)
    tree, count, size = tree_kernels(emulated_backend(machine)), 1 << 20, 2048
    tree._launches.patterns(size, limits_for(size))
    left = machine.allocated[0] + reference.nbytes // 2
    if is_reported:
        machine.memory_bytes = left
    else:
        machine.hidden_bytes = machine.memory_bytes - left

    assert isinstance(tree.matcher(reference, count), StreamedMatcher)
    assert_same(tree.analyse([reference])[0], tree_kernels(plain).analyse([reference])[0])
    probes = Probes(*(field[::20] for field in edited_probes(reference, count, size)))
    search = reference, count, size, limits_for(size), probes
    assert_same(search_and_predict(tree, *search), search_and_predict(tree_kernels(plain), *search))
    assert (machine.refused_allocations == 0) == is_reported

    # So many targets do not fit either.
    scan = 16, np.unique(reference[::8]), 0, 900_000
    ours, theirs = (
        each.matcher(reference, count).scan(*scan) for each in (tree, tree_kernels(plain))
    )
    assert_same([ours], [theirs])
    assert machine.refused_allocations > 0
