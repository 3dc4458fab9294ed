"""One small archive of every kind that holds a file."""

from typing import NamedTuple

import numpy as np
import pytest

from bench.simulate import fasta, mutate, random_bases, reverse_complement, substitute
from gpucomp import compress
from tests.sequence.flat_forms import genbank

_ANCESTOR = random_bases(2500, 1)
_BASES = mutate(_ANCESTOR, 2, substitutions=0.002, indels=0.001)
_BASES[700:720] = ord("N")
_BASES[900:1000] |= 0x20
SAMPLE = fasta([("one", _BASES[:2000]), ("two", _BASES[2000:])])
NEAR = fasta([("near", _ANCESTOR)])
ALIGNED = fasta([("aligned", substitute(_BASES, 0.002, 3))])
TEXT = b"Not a genome, but somebody's only copy.\n" * 4
FLAT = genbank([(b"NC_1.1", _BASES[600:1100].tobytes().upper())], count=1)


def _repetitive():
    first, other = random_bases(610, 4), random_bases(300, 5)
    marked = substitute(first, 0.005, 6)
    marked[100:110] = ord("N")
    marked[200:260] |= 0x20
    tandem = np.tile(other[:37], 12)
    records = [first, marked, reverse_complement(first), np.append(other[37:], tandem), first]
    return fasta((f"r{number}", bases) for number, bases in enumerate(records))


REPETITIVE = _repetitive()


def in_frames(data, frame_bytes=1024, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpucomp.sequence.framing.FRAME_BYTES", frame_bytes)
        return compress(data, **options)


class Case(NamedTuple):
    archive: bytes
    original: bytes
    reference: bytes | None = None
    earlier: bytes | None = None


def _top_up(version, **options):
    first = compress(SAMPLE, distance=0, novel=0, format=version)
    return Case(compress(SAMPLE, after=first, **options), SAMPLE, NEAR, first)


KINDS = {
    "stored": lambda: Case(compress(TEXT), TEXT),
    "complete": lambda: Case(compress(SAMPLE), SAMPLE),
    "planned": lambda: Case(compress(SAMPLE, distance="0.3%", novel=0), SAMPLE, NEAR),
    "like": lambda: Case(compress(SAMPLE, like=NEAR), SAMPLE, NEAR),
    "top-up": lambda: _top_up(2, distance="1%", novel=0),
    "like-top-up": lambda: _top_up(2, like=NEAR),
    "frames": lambda: Case(in_frames(SAMPLE), SAMPLE),
    "copies": lambda: Case(in_frames(REPETITIVE), REPETITIVE),
    "flat": lambda: Case(in_frames(FLAT, 512), FLAT),
    "flat-hamming": lambda: Case(compress(FLAT, scheme="hamming", distance="1%"), FLAT, FLAT),
    "complete-1": lambda: Case(compress(SAMPLE, format=1), SAMPLE),
    "planned-1": lambda: Case(compress(SAMPLE, distance="0.3%", novel=0, format=1), SAMPLE, NEAR),
    "like-1": lambda: Case(compress(SAMPLE, like=NEAR, format=1), SAMPLE, NEAR),
    "top-up-1": lambda: _top_up(1, distance="1%", novel=0),
    "hamming": lambda: Case(compress(SAMPLE, scheme="hamming", distance="0.2%"), SAMPLE, ALIGNED),
    "construction-4": lambda: Case(
        compress(SAMPLE, construction=4, distance="0.2%"), SAMPLE, ALIGNED
    ),
    "construction-5": lambda: Case(
        compress(SAMPLE, construction=5, distance="0.2%"), SAMPLE, ALIGNED
    ),
    "bits": lambda: Case(compress(TEXT, distance="1%"), TEXT, TEXT.replace(b"copy", b"copx")),
}
