"""One small archive of every kind that holds a file."""

from typing import NamedTuple

from bench.simulate import fasta, mutate, random_bases, substitute
from gpucomp import compress

_ANCESTOR = random_bases(2500, 1)
_BASES = mutate(_ANCESTOR, 2, substitutions=0.002, indels=0.001)
_BASES[700:720] = ord("N")
_BASES[900:1000] |= 0x20
SAMPLE = fasta([("one", _BASES[:2000]), ("two", _BASES[2000:])])
NEAR = fasta([("near", _ANCESTOR)])
ALIGNED = fasta([("aligned", substitute(_BASES, 0.002, 3))])
TEXT = b"Not a genome, but somebody's only copy.\n" * 4


class Case(NamedTuple):
    archive: bytes
    original: bytes
    reference: bytes | None = None
    earlier: bytes | None = None


def _top_up():
    first = compress(SAMPLE, distance=0, novel=0)
    return Case(compress(SAMPLE, distance="1%", novel=0, after=first), SAMPLE, NEAR, first)


KINDS = {
    "stored": lambda: Case(compress(TEXT), TEXT),
    "complete": lambda: Case(compress(SAMPLE), SAMPLE),
    "planned": lambda: Case(compress(SAMPLE, distance="0.3%", novel=0), SAMPLE, NEAR),
    "like": lambda: Case(compress(SAMPLE, like=NEAR), SAMPLE, NEAR),
    "top-up": _top_up,
    "hamming": lambda: Case(compress(SAMPLE, scheme="hamming", distance="0.2%"), SAMPLE, ALIGNED),
    "construction-4": lambda: Case(
        compress(SAMPLE, construction=4, distance="0.2%"), SAMPLE, ALIGNED
    ),
    "construction-5": lambda: Case(
        compress(SAMPLE, construction=5, distance="0.2%"), SAMPLE, ALIGNED
    ),
    "bits": lambda: Case(compress(TEXT, distance="1%"), TEXT, TEXT.replace(b"copy", b"copx")),
}
