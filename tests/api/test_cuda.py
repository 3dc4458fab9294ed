"""Whole archives through the public API: cuda writes numpy's bytes, and each opens the other's."""

from pathlib import Path

import pytest

import gpucomp
from bench import simulate
from gpucomp.tree.backends import on_cuda as cuda_tree

EXAMPLES = Path(__file__).parents[2] / "examples"
VIRUS, RELATIVE = (
    (EXAMPLES / f"{name}.fna").read_bytes() for name in ("Al-Hasa_1_2013", "EMC_2012")
)
[(_, BASES)] = simulate.read_fasta(EXAMPLES / "EMC_2012.fna")


def fasta(*records):
    return simulate.fasta([(f"simulated{n}", bases) for n, bases in enumerate(records)])


EDITED = simulate.mutate(BASES, 1, substitutions=0.004, indels=0.001)
REARRANGED = fasta(simulate.reverse_complement(EDITED[12_000:]), EDITED[:12_000])
SUBSTITUTED = fasta(simulate.substitute(BASES, 0.0008, 2))
HAMMING = {"scheme": "hamming", "distance": "0.25%"}

CASES = {
    "complete": (VIRUS, None, {}),
    "tree": (VIRUS, RELATIVE, {"distance": "0.5%", "novel": "1%"}),
    "tree, rearranged": (REARRANGED, RELATIVE, {"distance": "1%", "novel": "2%"}),
    "tree, fitted": (VIRUS, RELATIVE, {"like": RELATIVE}),
    "empty": (b">none\n", None, {}),
    "hamming": (SUBSTITUTED, fasta(BASES), HAMMING),
    "hamming, construction 4": (SUBSTITUTED, fasta(BASES), {**HAMMING, "construction": 4}),
    "hamming, construction 5": (SUBSTITUTED, fasta(BASES), {**HAMMING, "construction": 5}),
    "hamming, short blocks": (
        SUBSTITUTED,
        fasta(BASES),
        {**HAMMING, "construction": 5, "block": 32},
    ),
}


@pytest.mark.parametrize(("original", "reference", "options"), CASES.values(), ids=CASES)
def test_archives_are_identical_and_open_anywhere(cuda_by_name, original, reference, options):
    archive = gpucomp.compress(original, backend="cuda", **options)
    assert archive == gpucomp.compress(original, backend="numpy", **options)
    for backend in ("cuda", "cpu", "numpy"):
        assert gpucomp.decompress(archive, reference, backend=backend) == original


def test_the_work_is_done_on_the_chosen_gpu(machine):
    for original, reference, options in CASES.values():
        archive = gpucomp.compress(original, device=1, **options)
        assert gpucomp.decompress(archive, reference, device=1) == original
    assert machine.contexts == {1}
    assert set(machine.launches) >= {
        *("tree_analyse", "tree_scan", "tree_round", "tree_predict"),
        *("inner_syndromes", "inner_trellis", "inner_bch", "inner_restore"),
    }


def test_a_reference_that_stays_on_the_host(cuda_by_name, monkeypatch):
    monkeypatch.setattr(cuda_tree, "_RESIDENT_SHARE", 0)
    fitted = gpucomp.compress(REARRANGED, like=RELATIVE, backend="cuda")
    assert fitted == gpucomp.compress(REARRANGED, like=RELATIVE, backend="numpy")
    assert gpucomp.decompress(fitted, RELATIVE, backend="cuda") == REARRANGED


def test_a_wrong_reference_fails_as_it_does_on_the_host(cuda_by_name):
    archive = gpucomp.compress(VIRUS, distance="0.1%", novel=0, backend="cuda")
    messages = set()
    for backend in ("cuda", "numpy"):
        with pytest.raises(gpucomp.ReferenceMismatchError) as refusal:
            gpucomp.decompress(archive, fasta(simulate.random_bases(30_000, 3)), backend=backend)
        messages.add(str(refusal.value))
    assert len(messages) == 1
