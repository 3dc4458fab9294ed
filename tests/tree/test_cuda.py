"""The tree's CUDA kernels against numpy, with the sequences on the device and in chunks."""

import gc

import numpy as np
import pytest

from gpucomp.tree.backends import on_cuda as cuda_tree
from gpucomp.tree.backends import rounds
from gpucomp.tree.backends.cuda_matchers import ResidentMatcher, StreamedMatcher
from gpucomp.tree.backends.kernels import (
    MARGIN,
    NOWHERE,
    SIZES,
    EditLimits,
    tree_kernels,
)
from gpucomp.tree.backends.rounds import Effort
from gpucomp.tree.checks import bases_at, edited_table, random_words, syndromes_of
from gpucomp.tree.rules.search import limits_for
from gpucomp.tree.rules.strands import PAD
from tests.device.devices import emulated_backend
from tests.device.stand_in import Machine
from tests.tree.test_rounds import level_case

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


def search_and_predict(tree, reference, count, size, limits, rows):
    matcher, rows = tree.matcher(reference, count), rows.copy()
    matcher.follow(size, limits, rows)
    return [rows, *(matcher.predict(each) for each in SIZES[1:])]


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
    search = REFERENCE, count, size, limits, edited_table(REFERENCE, count, size, seed=size)
    expected = search_and_predict(tree_kernels(plain), *search)
    assert expected[0][:, rounds.ROUND].any()
    assert_same(search_and_predict(tree, *search), expected)


UNITS = np.array([0, 0x44444444, 0x0C0C0C0C, 0x00010000], dtype=np.uint32)
REPEATS = np.repeat(UNITS[random_words(400) % 4], 5)


@pytest.mark.parametrize("size", [32, 64, 256])
def test_ties_in_repeats_break_the_same_way(tree, plain, size):
    count = 200 * size
    search = REPEATS, count, size, limits_for(size), edited_table(REPEATS, count, size)
    assert_same(search_and_predict(tree, *search), search_and_predict(tree_kernels(plain), *search))


@pytest.mark.parametrize(
    "efforts", [(Effort.ADJACENT, Effort.NONE), (Effort.NONE, Effort.ADJACENT)]
)
def test_ties_between_a_deletion_and_an_insertion(cuda, plain, efforts):
    rows = edited_table(REPEATS, 500 * 32, 32)
    rows[:, rounds.GAPS] = 32 * rounds.LEAST_GAPS[list(efforts)]
    search = REPEATS, 500 * 32, 32, EditLimits(shift=0, free=4, indel=8, edits=1), rows
    assert_same(
        search_and_predict(tree_kernels(cuda), *search),
        search_and_predict(tree_kernels(plain), *search),
    )


@pytest.mark.parametrize("size", [32, 1024])
def test_windows_at_the_very_margins_stay_inside(tree, plain, size):
    ends = np.array([MARGIN, len(REFERENCE) * 16 - size - MARGIN])
    nodes, diagonals = np.arange(2), np.array([ends, ends[::-1]]) - [0, size]
    rows = rounds.table_of(nodes, size, random_words(2, seed=9), diagonals, 0 * diagonals)
    search = REFERENCE, 2 * size, size, EditLimits(64, 2, 64, 2), rows
    assert_same(search_and_predict(tree, *search), search_and_predict(tree_kernels(plain), *search))


def test_positions_outside_the_reference_never_reach_the_device(cuda):
    matcher = tree_kernels(cuda).matcher(REFERENCE, 640)
    rows = edited_table(REFERENCE, 640, 64)
    with pytest.raises(ValueError, match="a hit leaves"):
        matcher.follow(64, limits_for(64), rows, np.full(10, MARGIN - 1))
    with pytest.raises(ValueError, match="no such node"):
        matcher.follow(64, limits_for(64), edited_table(REFERENCE, 641, 64))
    with pytest.raises(ValueError, match="too large"):
        matcher.follow(64, EditLimits(65, 0, 0, 1), rows)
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
    left = machine.allocated[0] + reference.nbytes // 2
    if is_reported:
        machine.memory_bytes = left
    else:
        machine.hidden_bytes = machine.memory_bytes - left

    assert type(tree.matcher(reference, count)) is StreamedMatcher
    assert_same(tree.analyse([reference])[0], tree_kernels(plain).analyse([reference])[0])
    search = reference, count, size, limits_for(size), edited_table(reference, count, size)[::20]
    assert_same(search_and_predict(tree, *search), search_and_predict(tree_kernels(plain), *search))
    assert (machine.refused_allocations == 0) == is_reported

    # So many targets do not fit either.
    scan = 16, np.unique(reference[::8]), 0, 900_000
    ours, theirs = (
        each.matcher(reference, count).scan(*scan) for each in (tree, tree_kernels(plain))
    )
    assert_same([ours], [theirs])
    assert machine.refused_allocations > 0


def level_of(tree, reference, count, size, rows, scanned):
    rows, matcher = rows.copy(), tree.matcher(reference, count)
    symbols = matcher.level(size, limits_for(size), rows, scanned)
    return rows[:, rounds.ROUND], np.delete(rows, rounds.TRIED, 1), symbols, matcher.bases()


def relative_level(size, cpu, scans=True, nodes=60):
    reference, count, rows = level_case(size, cpu, nodes)
    return reference.words, count, size, rows, range(PAD, PAD + reference.length * scans)


@pytest.mark.parametrize(("size", "scans"), [(32, True), (256, False), (2048, True)])
def test_a_level_is_the_plain_one(tree, cpu, plain, size, scans):
    case = relative_level(size, cpu, scans)
    expected = level_of(tree_kernels(plain), *case)
    assert len(set(expected[0])) > 2
    assert (rounds.HIT_ROUND in expected[0]) == scans
    assert_same(level_of(tree, *case)[:3], expected[:3])


def copied_level(nodes, diagonals, size=32):
    """Nodes that copy REFERENCE on these diagonals, with no anchor in reach."""
    nodes = np.array(nodes)
    starts = nodes * size + diagonals
    syndromes = syndromes_of(bases_at(REFERENCE, starts[:, None] + np.arange(size)))
    far = np.full((2, len(nodes)), 1 << 40)
    rows = rounds.table_of(nodes, np.full(len(nodes), size), syndromes, far, far)
    return REFERENCE, (nodes[-1] + 1) * size, size, rows


@pytest.mark.parametrize("side", [0, 1])
def test_a_match_lends_its_diagonal_exactly_as_far_as_the_reach(cuda, cpu, side):
    *case, rows = copied_level(range(rounds.REACH + 3), 1000)
    inward = rows[::-1] if side else rows
    inward[0, [rounds.DIAGONALS[side], rounds.GAPS[side]]] = 1000, 0
    inward[1:-2, rounds.LENGTH] = 1  # too short to have those syndromes
    ours, theirs = (level_of(tree_kernels(each), *case, rows, range(0)) for each in (cuda, cpu))
    assert ours[0][:: -1 if side else 1][[0, -2, -1]].tolist() == [1, 2, 3]
    assert_same(ours, theirs)


def test_rounds_that_run_out_go_on_after_a_scan_that_finds_nothing(cuda, cpu):
    *case, rows = copied_level(range(30), 1000 + 60 * np.arange(30))
    rows[0, [rounds.DIAGONALS[0], rounds.GAPS[0]]] = 1000, 0
    ours, theirs = (level_of(tree_kernels(b), *case, rows, range(96, 97)) for b in (cuda, cpu))
    assert ours[0].tolist() == [*range(1, 13), *range(14, 26), *[0] * 6]
    assert_same(ours, theirs)


@pytest.mark.parametrize("hit", [NOWHERE, 29 * 32 + 1000 + 60 * 29])
def test_following_again_goes_on_where_the_first_rounds_stopped(tree, plain, hit):
    reference, count, size, table = copied_level(range(30), 1000 + 60 * np.arange(30))
    table[0, [rounds.DIAGONALS[0], rounds.GAPS[0]]] = 1000, 0
    results = []
    for kernels in (tree, tree_kernels(plain)):
        matcher, rows = kernels.matcher(reference, count), table.copy()
        matcher.follow(size, limits_for(size), rows)
        matcher.follow(size, limits_for(size), rows, np.array([NOWHERE] * 29 + [hit]))
        results.append([rows, matcher.predict(16)])
    assert rows[[12, 29], rounds.ROUND].tolist() == [14, 0 if hit == NOWHERE else 13]
    assert_same(*results)


@pytest.mark.parametrize("kept", [0, 1])
def test_a_scan_with_no_whole_node(cuda, cpu, kept):
    *case, rows = copied_level([5], 1000)
    rows[:, rounds.LENGTH] = 31
    case = *case, rows[:kept], range(96, 5000)
    assert_same(level_of(tree_kernels(cuda), *case), level_of(tree_kernels(cpu), *case))


def test_a_level_waits_once_and_a_new_matcher_never(cpu):
    machine = Machine()
    tree = tree_kernels(emulated_backend(machine, staging_bytes=8 << 20))
    reference, count, size, rows, scanned = relative_level(512, cpu, nodes=20)
    matchers = [tree.matcher(reference.copy(), count) for _ in range(20)]
    assert machine.waits == 0
    symbols = matchers[0].level(size, limits_for(size), rows, scanned)
    assert machine.waits == 1
    assert machine.downloaded_bytes == symbols.nbytes + 17 * len(rows)


def test_a_table_that_does_not_fit_is_left_to_the_host(cpu):
    machine, case = Machine(), relative_level(64, cpu, scans=False, nodes=100)
    tree = tree_kernels(emulated_backend(machine))
    reference, count, size, rows, scanned = case
    tree._tables.for_rounds(size, limits_for(size))
    matcher, expected = tree.matcher(reference, count), level_of(tree_kernels(cpu), *case)
    machine.memory_bytes = machine.allocated[0] + rows.nbytes - 1
    symbols = matcher.level(size, limits_for(size), rows, scanned)
    assert machine.refused_allocations
    assert_same([np.delete(rows, rounds.TRIED, 1), symbols, matcher.bases()], expected[1:])


def test_a_level_reads_nothing_outside_the_reference(cuda, cpu):
    *case, rows = copied_level(range(4), 1000)
    last = len(REFERENCE) * 16 - 32 - MARGIN
    positions = np.array([[MARGIN, last], [MARGIN - 1, last + 1], [-(1 << 50), 1 << 50], [0, -1]])
    rows[:, rounds.DIAGONALS], rows[:, rounds.GAPS] = positions - 32 * rows[:, :1], 0
    tree = tree_kernels(cuda)
    assert_same(*(level_of(each, *case, rows, range(0)) for each in (tree, tree_kernels(cpu))))
    for scanned in (range(0, 100), range(96, last + 2), range(97, 200)):
        with pytest.raises(ValueError, match="the scan leaves"):
            level_of(tree, *case, rows, scanned)
    with pytest.raises(ValueError, match="out of order"):
        level_of(tree, *case, rows[::-1], range(0))
    for column, value in [(rounds.NODE, 4), (rounds.LENGTH, 33), (rounds.LENGTH, 0)]:
        spoilt = rows.copy()
        spoilt[-1, column] = value
        with pytest.raises(ValueError, match="no such node"):
            level_of(tree, *case, spoilt, range(0))


AGCT = 0xD8D8D8D8  # a seed at every fourth base


@pytest.mark.parametrize("below", [1 << 26, 1 << 30])
@pytest.mark.parametrize("repeated", [0, 40, 900])
def test_seeds_come_in_order(cuda, cuda_in_chunks, plain, monkeypatch, repeated, below):
    monkeypatch.setattr(cuda_tree, "LEAST_SAMPLED_WORDS", 0)
    words = random_words(3000)
    words[:3] = words[-3:] = words[580 : 580 + repeated] = AGCT
    for count in (0, 33, 34, 47_997, 47_998, 48_000):
        expected = tree_kernels(plain).sample(words, count, below)
        for backend in (cuda, cuda_in_chunks):
            assert_same([tree_kernels(backend).sample(words, count, below)], [expected])
    assert len(expected) > 4 * repeated * (below >> 30)


def test_only_long_sequences_are_sampled_on_the_device(cpu):
    machine, words = Machine(), random_words(cuda_tree.LEAST_SAMPLED_WORDS)
    tree = tree_kernels(emulated_backend(machine, staging_bytes=8 << 20))
    for piece, launches in [(words[1:], {}), (words, {"tree_seeds": 1})]:
        sample = piece, 16 * len(piece), 1 << 26
        assert_same([tree.sample(*sample)], [tree_kernels(cpu).sample(*sample)])
        assert machine.launches == launches
