"""The kernels for seeds and copies, against their definitions and against each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.simulate import fasta, mutate, random_bases, reverse_complement
from gpucomp import sequence
from gpucomp.tree.backends.kernels import KEY_BITS, tree_kernels
from gpucomp.tree.fast.hints import locate
from gpucomp.tree.format import seeds
from gpucomp.tree.rules.strands import Strands

EVERY_KEY = 1 << KEY_BITS


def packed(letters, backend):
    bases = sequence.parse_reference([fasta([("a", letters)])], backend)
    return bases.words, bases.count


@pytest.mark.parametrize("count", [0, 17, 31, 32, 33, 600, 8191, 8230, 70_001])
def test_seeds_lie_at_the_motifs_on_every_back_end(backend, plain, count):
    letters = random_bases(count, count)
    letters[14:18] = letters[-18:-14] = list(b"TGCA") if count >= 40 else ord("A")
    text, bases = letters.tobytes(), packed(letters, plain)
    sample = tree_kernels(backend).sample(*bases, EVERY_KEY)
    motifs = [i for i in range(count - 31) if text[i + 14 : i + 18] in (b"AGCT", b"TGCA")]
    assert (sample[:, 1] // 2).tolist() == motifs
    assert np.array_equal(sample, tree_kernels(plain).sample(*bases, EVERY_KEY))
    sparse = tree_kernels(backend).sample(*bases, EVERY_KEY // 4)
    assert np.array_equal(sparse, sample[sample[:, 0] < EVERY_KEY // 4])
    ours, theirs = (tree_kernels(b).contexts(*bases, sample[:, 1].copy()) for b in (backend, plain))
    assert np.array_equal(ours, theirs)


def test_threads_share_a_long_sequence(cpu, plain):
    bases = packed(random_bases(4_300_000, 1), cpu)
    assert np.array_equal(*(tree_kernels(b).sample(*bases, EVERY_KEY) for b in (cpu, plain)))


def chosen(letters, backend, most=200):
    bases = packed(letters, backend)
    return seeds.choose(*bases, seeds.sample_of(*bases, backend), most, backend)[0]


def test_a_sketch_does_not_depend_on_the_strand_and_tells_relatives_apart(backend):
    letters = random_bases(100_000, 2)
    ours, mirrored = chosen(letters, backend), chosen(reverse_complement(letters), backend)
    assert np.array_equal(seeds.as_sketch(ours), seeds.as_sketch(mirrored))
    relative = chosen(mutate(letters, 3), backend)
    assert np.isin(seeds.keys_of(ours), seeds.keys_of(relative)).mean() > 0.9
    assert 0.4 < np.isin(seeds.as_sketch(ours), seeds.as_sketch(relative)).mean() < 0.8


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_hint_gives_the_window_that_holds_its_seed(cpu, mirrored):
    letters = random_bases(300_001, 4)
    held = reverse_complement(letters) if mirrored else letters
    reference = Strands([packed(random_bases(999, 5), cpu), packed(held, cpu)])
    positions, diagonals = locate([chosen(letters, cpu, 20)], reference, cpu)
    assert len(positions) == 20
    codes = np.frombuffer(b"ACGT", np.uint8)[
        reference.words[:, None] >> 2 * np.arange(16) & 3
    ].ravel()
    for position, diagonal in zip(positions, diagonals, strict=True):
        assert (codes[position + diagonal :][:32] == letters[position:][:32]).all()


@st.composite
def repetitive(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    letters = random_bases(draw(st.integers(1, 120)), rng)
    for _ in range(draw(st.integers(1, 12))):
        piece = letters[rng.integers(len(letters)) :][: rng.integers(1, 200)]
        piece = [piece, reverse_complement(piece), np.tile(piece[:7], 20), random_bases(3, rng)][
            rng.integers(4)
        ]
        letters = np.concatenate([letters, mutate(piece, rng, 0.02, 0.01)])
    cuts = sorted(draw(st.lists(st.integers(0, len(letters)), min_size=2, max_size=2)))
    return letters, np.array([[0, cuts[0]], [cuts[1], len(letters)]])


@given(repetitive())
def test_copies_are_the_same_on_every_back_end_and_give_the_bases_back(cpu, plain, case):
    letters, ranges = case
    words, _ = packed(letters, cpu)
    copies = tree_kernels(cpu).find_copies(words, ranges)
    assert np.array_equal(copies, tree_kernels(plain).find_copies(words, ranges))
    holed = letters.copy()
    for target, length, _, _ in copies:
        holed[target : target + length] = ord("A")
    for backend in (cpu, plain):
        restored = packed(holed, cpu)[0].copy()
        tree_kernels(backend).make_copies(restored, copies)
        assert np.array_equal(restored, words)


def test_a_relative_on_either_strand_takes_a_copy_for_each_edit(cpu):
    first = random_bases(20_000, 6)
    letters = np.concatenate([first, mutate(first, 7), reverse_complement(mutate(first, 8))])
    copies = tree_kernels(cpu).find_copies(packed(letters, cpu)[0], np.array([[0, len(letters)]]))
    assert 40 <= len(copies) <= 50
    assert copies[:, 1].sum() > 39_900
    assert set(copies[:, 3]) == {0, 1}


@pytest.mark.parametrize(
    "copy", [(8, 4, 8, 0), (8, 4, -1, 0), (8, 25, 0, 0), (8, 5, 3, 1), (8, -1, 0, 0)]
)
def test_a_copy_out_of_bounds_is_refused(cpu, copy):
    with pytest.raises(ValueError, match="out of bounds"):
        tree_kernels(cpu).make_copies(np.zeros(2, np.uint32), np.array([copy]))
