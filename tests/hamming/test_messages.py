"""A hamming archive that does not open says why."""

import pytest

import gpucomp
from bench.simulate import fasta, random_bases, substitute

BASES = random_bases(20_000, 1)
BITS = bytes(range(1, 256)) * 19 + b"\0"


def one(bases):
    return fasta([("genome", bases)])


def refusal(source, reference):
    archive = gpucomp.compress(source, scheme="hamming", distance="0.1%")
    with pytest.raises(gpucomp.ReferenceMismatchError) as failure:
        gpucomp.decompress(archive, reference)
    return str(failure.value)


@pytest.mark.parametrize("other", [BASES[3:], BASES[:9000], random_bases(20_001, 2)], ids=len)
def test_genomes_of_different_lengths(other):
    message = refusal(one(BASES), one(other))
    assert message.startswith("the lengths differ")
    assert f"20,000 positions and the reference has {len(other):,}" in message
    assert "--scheme tree" in message


@pytest.mark.parametrize("other", [BITS[100:], b"x" + BITS[:-1] + b"y", BITS[3:]], ids=len)
def test_files_of_different_lengths(other):
    assert refusal(BITS, other).startswith("the lengths differ")


def test_the_length_is_not_blamed_if_a_reference_has_it():
    assert "larger -p" in refusal(one(BASES), [one(BASES[3:]), one(substitute(BASES, 0.1, 3))])
    assert "too far" in refusal(BITS, BITS[-2::-1] + b"\0")
