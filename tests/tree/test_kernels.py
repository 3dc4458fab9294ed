"""The tree's kernels against the definition of a syndrome, and against each other."""

import numpy as np
import pytest

from gpucomp.tree.backends.algebra import MODULUS, patterns, power, terms
from gpucomp.tree.backends.kernels import (
    NOWHERE,
    SIZES,
    EditLimits,
    level_lengths,
    tree_kernels,
)
from gpucomp.tree.backends.rounds import HEAD, LEAST_GAPS, ROUND, TAIL, Effort, table_of
from gpucomp.tree.rules.search import limits_for
from gpucomp.tree.rules.strands import PAD, Strands


def pack(bases):
    padded = np.concatenate([bases, np.zeros(-len(bases) % 16, int)]).reshape(-1, 16)
    return (padded << np.arange(0, 32, 2)).sum(axis=1).astype(np.uint32)


def syndrome(bases):
    """Long division, a bit at a time."""
    remainder = 0
    for base in reversed(bases.tolist()):
        for bit in (base >> 1, base & 1):
            remainder = remainder << 1 | bit
            if remainder >> 32:
                remainder ^= MODULUS
    return remainder


def reference_of(bases):
    return Strands([(pack(bases), len(bases))])


def test_x_has_full_order():
    order = 2**32 - 1
    assert power(order - 1) == MODULUS >> 1
    assert all(power(order // prime) != 1 for prime in (3, 5, 17, 257, 65537))


@pytest.mark.parametrize("size", SIZES)
def test_each_pattern_has_its_own_key(size):
    for substitutions in range(1, limits_for(size).edits + 1):
        table = patterns(size, substitutions)
        assert np.diff(table.syndromes.keys | table.ignored).all()


@pytest.mark.parametrize("count", [0, 1, 16, 17, 33, 16384, 16385, 40_001])
def test_levels_are_the_syndromes_of_their_nodes(backend, count):
    bases = np.random.default_rng(count).integers(0, 4, count)
    (levels,) = tree_kernels(backend).analyse([pack(bases)])
    assert [len(level) for level in levels] == level_lengths(len(pack(bases)))
    assert sum(map(len, levels)) == len(pack(bases))
    for size, level in zip(SIZES, levels, strict=True):
        starts = range(0, count, size) if size == SIZES[0] else range(size, count, 2 * size)
        assert level.tolist() == [syndrome(bases[start : start + size]) for start in starts]

    nodes = levels[0]
    for size, rights in zip(SIZES[1:], levels[1:], strict=True):
        nodes = tree_kernels(backend).split(nodes, rights, size)
    assert np.array_equal(nodes, pack(bases))


def test_levels_agree_across_batches_of_top_nodes(plain, cpu, portable):
    words = np.random.default_rng(0).integers(0, 2**32, 150_003, dtype=np.uint32)
    (expected,) = tree_kernels(plain).analyse([words])
    for backend in (cpu, portable):
        kernels = tree_kernels(backend)
        (levels,) = kernels.analyse([words])
        assert all(map(np.array_equal, levels, expected))
        matcher = kernels.matcher(reference_of(np.zeros(16, int)).words, 16 * len(words))
        matcher.bases()[: len(words)] = words
        for size, level in zip(SIZES[1:], expected[1:], strict=True):
            assert np.array_equal(matcher.predict(size), level)


@pytest.mark.parametrize("size", [32, 512, 16384])
def test_scan_finds_the_first_copy_on_either_strand(backend, size):
    rng = np.random.default_rng(size)
    bases = rng.integers(0, 4, 80_000)
    bases[50_001 : 50_001 + size] = bases[7 : 7 + size]
    reference = reference_of(bases)
    other_strand = 3 - bases[::-1]
    expected = {
        syndrome(bases[7 : 7 + size]): PAD + 7,
        syndrome(bases[-size:]): PAD + 80_000 - size,
        syndrome(other_strand[-size - 3 : -3]): PAD + 160_000 - size - 3,
        syndrome(rng.integers(0, 4, size)): NOWHERE,
    }
    targets = np.array(sorted(expected), dtype=np.uint32)
    found = (
        tree_kernels(backend).matcher(reference.words, 1).scan(size, targets, PAD, PAD + 160_000)
    )
    assert dict(zip(targets.tolist(), found.tolist(), strict=True)) == expected


def edited_nodes(bases, size, rng):
    """Nodes made by each kind of edit in the limits: (bases, left, right, their efforts)."""
    limits = limits_for(size)

    def substituted(node, count):
        node = node.copy()
        node[rng.choice(size, count, replace=False)] ^= rng.integers(1, 4, count)
        return node

    def spliced(a, b, new):
        cut = rng.choice([0, size - new - 1, rng.integers(size - new)])
        return np.concatenate(
            [bases[a : a + cut], rng.integers(0, 4, new), bases[b + cut + new : b + size]]
        )

    none, far, near, adjacent = Effort
    a, b = rng.integers(100, len(bases) - size - 100, 2)
    window = bases[a : a + size]
    yield window, a, 0, far, none
    yield substituted(window, 1), b, a - limits.shift, far, far
    yield substituted(window, 1), a + rng.integers(1, limits.shift + 1), 0, far, none
    yield spliced(a, b, limits.free), a, b, near, far
    if limits.edits >= 2:
        yield substituted(window, 2), 0, a, none, near
        yield substituted(spliced(a, b, 0), 1), a, b, far, near
    if limits.edits >= 3:
        yield substituted(window, 3), a, 0, near, none
    for d in range(1, limits.indel + 1):
        new = min(d, limits.free)
        yield spliced(a, a + d, 0), a, 0, adjacent, none
        yield spliced(a, a - d, new), a, 0, adjacent, none
        yield spliced(a - d, a, 0), 0, a, none, adjacent
        yield spliced(a + d, a, new), 0, a, none, adjacent


def table_for(numbers, size, lengths, syndromes, left, right, *efforts):
    """These nodes, with anchors that give them these positions in the genome and these efforts."""
    diagonals = np.array([left, right]) + PAD - numbers * size
    return table_of(numbers, lengths, syndromes, diagonals, size * LEAST_GAPS[np.array(efforts)])


def search(backend, reference, size, limits, nodes, *sides):
    """Search for each node as an odd one, so that `predict` shows what was written."""
    count = (2 * len(nodes) - 1) * size + len(nodes[-1])
    matcher = tree_kernels(backend).matcher(reference.words, count)
    syndromes, lengths = [syndrome(node) for node in nodes], [len(node) for node in nodes]
    rows = table_for(2 * np.arange(len(nodes)) + 1, size, lengths, syndromes, *sides)
    matcher.follow(size, limits, rows)
    return rows[:, ROUND], rows, matcher.predict(size), matcher.predict(16), syndromes


@pytest.mark.parametrize("size", [32, 128, 1024, 4096])
def test_search_finds_every_kind_of_edit(backend, size):
    rng = np.random.default_rng(size)
    bases = rng.integers(0, 4, 20_000)
    cases = [case for _ in range(3) for case in edited_nodes(bases, size, rng)]
    nodes, *sides = zip(*cases, strict=True)
    round_of, _, written, leaves, wanted = search(
        backend, reference_of(bases), size, limits_for(size), nodes, *sides
    )
    assert (round_of == 1).all()
    assert np.array_equal(written, wanted)
    # A match by chance has the right syndrome and other bases.
    true_leaves = np.array([pack(node)[1::2] for node in nodes])
    right = (leaves.reshape(len(nodes), 2, -1)[:, 1] == true_leaves).all(axis=1)
    assert np.count_nonzero(~right) <= 2


@pytest.mark.parametrize("letters", [2, 4])
@pytest.mark.parametrize("size", [32, 64, 256, 2048])
def test_searches_agree_on_ties_and_false_matches(plain, cpu, size, letters):
    """Two letters in runs give many equal candidates, and a wide limits many chance matches."""
    rng = np.random.default_rng([size, letters])
    bases = rng.integers(0, letters, 10_000).repeat(rng.integers(1, 6, 10_000))
    cases = [case for _ in range(6) for case in edited_nodes(bases, size, rng)]
    nodes, left, right, _, _ = map(list, zip(*cases, strict=True))
    for i in range(0, len(nodes), 3):
        nodes[i] = rng.integers(0, 4, size)
    nodes[-1] = nodes[-1][: rng.integers(1, size)]
    efforts = rng.integers(0, 4, (2, len(nodes)))
    limits = EditLimits(shift=64, free=8, indel=8, edits=limits_for(size).edits)
    results = [
        search(backend, reference_of(bases), size, limits, nodes, left, right, *efforts)
        for backend in (plain, cpu)
    ]
    assert 0 < np.count_nonzero(results[0][0] == 0) < len(nodes)
    for expected, actual in zip(*results, strict=True):
        assert np.array_equal(expected, actual)


def assert_same_matches(backends, bases, size, limits, cases, length):
    """Search (node, left, right, efforts) cases, all `length` long. Gives which matched at once."""
    nodes, *sides = zip(*cases, strict=True)
    reference, count = reference_of(bases), len(nodes) * size
    offsets = np.arange(length)
    wanted = np.array([np.bitwise_xor.reduce(terms()[offsets, node[:length]]) for node in nodes])
    results = []
    for backend in backends:
        matcher = tree_kernels(backend).matcher(reference.words, count)
        rows = table_for(np.arange(len(nodes)), size, length, wanted, *sides)
        matcher.follow(size, limits, rows)
        words = matcher.bases()[: count // 16].reshape(len(nodes), -1)
        results.append(np.column_stack([rows[:, [ROUND, HEAD, TAIL]], words]))
    for result in results[1:]:
        assert np.array_equal(result, results[0])
    return results[0][:, 0] == 1


def repetitive(rng, count):
    """Tandem repeats of short units between unique stretches, where many candidates tie."""
    units = [rng.integers(0, 4, rng.integers(1, 9)) for _ in range(count // 8)]
    return np.concatenate([np.tile(unit, rng.choice([1, 1, 3, 40])) for unit in units])[:count]


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("size", [32, 64, 128, 1024, 2048])
def test_searches_agree_at_every_shift_and_cut(plain, cpu, portable, size, repeats):
    """The fast steps sift candidates by lane and by byte, and must lose none at any alignment."""
    rng = np.random.default_rng(size)
    bases = repetitive(rng, 6000) if repeats else rng.integers(0, 4, 6000)
    limits = limits_for(size)
    none, far, near, adjacent = Effort

    def changed(node, *offsets):
        node = node.copy()
        node[list(offsets)] ^= rng.integers(1, 4, len(offsets))
        return node

    def spliced(a, b, cut, new):
        node = np.concatenate([bases[a : a + cut], bases[b + cut : b + size]])
        return changed(node, *range(cut, min(cut + new, size)))

    cases = []
    for d in range(-limits.shift, limits.shift + 1):
        a = rng.integers(100, 3000)
        window = bases[a + d : a + d + size]
        cases += [(node, a, 0, far, none) for node in (window, changed(window, d % size))]
    for cut in (
        range(size)
        if size <= 128
        else [*range(40), *range(40, size - 40, 11), *range(size - 40, size)]
    ):
        a, b = rng.choice(np.arange(100, 3000), 2, replace=False)
        cases.append((spliced(a, b, cut, limits.free), a, b, near, far))
        if limits.edits >= 2:
            other = rng.choice([0, size - 1, rng.integers(size)])
            d = rng.integers(1, limits.indel + 1)
            cases += [
                (changed(bases[a : a + size], *{cut, other}), a, 0, near, none),
                (changed(spliced(a, b, cut, 0), other), a, b, near, far),
                (spliced(a, a + d, cut, 0), a, 0, adjacent, none),
                (spliced(a + d, a, cut, min(d, limits.free)), 0, a, none, adjacent),
            ]
    assert assert_same_matches((plain, cpu, portable), bases, size, limits, cases, size).all()


@pytest.mark.parametrize(
    ("size", "length"), [(32, 1), (64, 32), (64, 33), (128, 64), (256, 191), (1024, 448)]
)
def test_searches_agree_on_short_nodes(plain, cpu, portable, size, length):
    """The fast steps read whole blocks, which go past the end of a short node."""
    rng = np.random.default_rng(length)
    bases = repetitive(rng, 6000)
    cases = list(edited_nodes(bases, size, rng))
    backends = plain, cpu, portable
    assert assert_same_matches(backends, bases, size, limits_for(size), cases, length).all()


def test_a_window_outside_the_reference_is_not_searched(backend):
    bases = np.zeros(100, int)
    sides = [2 * PAD], [-PAD], [Effort.FAR], [Effort.FAR]
    round_of, *_ = search(backend, reference_of(bases), 32, limits_for(32), [bases[:32]], *sides)
    assert round_of.tolist() == [0]


def test_native_rounds_refuse_a_hit_outside_the_reference(cpu):
    matcher = tree_kernels(cpu).matcher(reference_of(np.zeros(100, int)).words, 32)
    rows = table_for(np.arange(1), 32, 32, 0, [0], [0], [Effort.NONE], [Effort.NONE])
    with pytest.raises(ValueError, match="leaves the reference"):
        matcher.follow(32, limits_for(32), rows, np.array([3 * PAD]))
