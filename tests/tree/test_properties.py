"""Any sequence against any reference: the search stays in bounds, and its need is enough."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from bench.simulate import fasta, random_bases, reverse_complement

_POOL = np.concatenate(
    [random_bases(40_000, 1), np.resize(np.frombuffer(b"AAAAAC", np.uint8), 5000)]
)
_pieces = st.builds(
    lambda start, length, flip: (reverse_complement if flip else np.array)(
        _POOL[start : start + length]
    ),
    st.integers(0, 200) | st.integers(0, len(_POOL)),
    st.integers(0, 70) | st.integers(0, 35_000),
    st.booleans(),
)
genomes = st.lists(_pieces, min_size=1, max_size=5).map(
    lambda pieces: fasta(("contig", piece) for piece in pieces)
)


@given(source=genomes, references=st.lists(genomes, min_size=1, max_size=3))
def test_like_opens_with_each_and_with_all(source, references):
    archive = gpucomp.compress(source, like=references)
    assert gpucomp.decompress(archive, references[-1]) == source
    assert gpucomp.decompress(archive, references) == source


@given(source=genomes, reference=genomes, distance=st.fractions(0, "1/50", max_denominator=10**4))
def test_a_planned_archive_gives_the_original_or_nothing(source, reference, distance):
    archive = gpucomp.compress(source, distance=distance, novel=0)
    try:
        assert gpucomp.decompress(archive, reference) == source
    except gpucomp.ReferenceMismatchError as error:
        has_bases = bool(reference.replace(b">contig", b"").strip())
        assert ("Ask the sender" if has_bases else "has no A, C, G or T") in str(error)
