"""The tree's kernels against the definition of a syndrome, and against each other."""

import numpy as np
import pytest

from gpucomp.tree.algebra import MODULUS, patterns, power
from gpucomp.tree.kernels import (
    NOWHERE,
    SIZES,
    EditLimits,
    Effort,
    Probes,
    level_lengths,
    tree_kernels,
)
from gpucomp.tree.search import limits_for
from gpucomp.tree.strands import PAD, Strands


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


def search(backend, reference, size, limits, nodes, left, right, left_effort, right_effort):
    """Search for each node as an odd one, so that `predict` shows what was written."""
    count = (2 * len(nodes) - 1) * size + len(nodes[-1])
    matcher = tree_kernels(backend).matcher(reference.words, count)
    probes = Probes(
        2 * np.arange(len(nodes)) + 1,
        np.array([syndrome(node) for node in nodes], dtype=np.uint32),
        np.array(left) + PAD,
        np.array(right) + PAD,
        np.array(left_effort, dtype=np.uint8),
        np.array(right_effort, dtype=np.uint8),
    )
    head, tail = matcher.search(size, limits, probes)
    return head, tail, matcher.predict(size), matcher.predict(16), probes.syndromes


@pytest.mark.parametrize("size", [32, 128, 1024, 4096])
def test_search_finds_every_kind_of_edit(backend, size):
    rng = np.random.default_rng(size)
    bases = rng.integers(0, 4, 20_000)
    cases = [case for _ in range(3) for case in edited_nodes(bases, size, rng)]
    nodes, *sides = zip(*cases, strict=True)
    head, _, written, leaves, wanted = search(
        backend, reference_of(bases), size, limits_for(size), nodes, *sides
    )
    assert (head != NOWHERE).all()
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
    assert 0 < np.count_nonzero(results[0][0] == NOWHERE) < len(nodes)
    for expected, actual in zip(*results, strict=True):
        assert np.array_equal(expected, actual)


def test_native_search_refuses_a_probe_outside_the_reference(cpu):
    bases = np.zeros(100, int)
    with pytest.raises(ValueError, match="leaves the reference"):
        search(cpu, reference_of(bases), 32, limits_for(32), [bases[:32]], [2 * PAD], [0], [1], [0])
