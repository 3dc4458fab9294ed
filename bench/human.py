"""Two real human haplotypes of one region, rebuilt from the 1000 Genomes Project's phased calls."""

import gzip
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bench import simulate
from bench.harness import Bench, BenchError, measure
from bench.inputs import Pair

SAMPLE = "HG00096"
NAME = f"{SAMPLE}, haplotype 1 ← haplotype 2"
METHOD = f"""\
The human pair is the two haplotypes of one person, {SAMPLE} of the 1000 Genomes Project, over
chr20:1,000,001-4,000,000. They are GRCh37 (from Debian's vt-examples) with that person's phased
substitutions and short indels (from shapeit4-example). So the variation is real, but they are not
assemblies: they lack structural variants, and two assemblies would cost more."""

_START, _END = 1_000_000, 4_000_000
_PACKAGES = ["vt-examples", "shapeit4-example"]
_CHR20 = "usr/share/doc/vt/examples/ref/20.fa.gz"
_CALLS = "usr/share/doc/shapeit4/examples/test/reference.vcf.gz"


def haplotypes(bench: Bench) -> Pair:
    def write(folder: Path) -> None:
        if not (shutil.which("apt-get") and shutil.which("dpkg-deb")):
            raise BenchError("the human pair needs apt-get and dpkg-deb")
        staging = folder.parent
        measure(["apt-get", "download", *_PACKAGES], cwd=staging)
        for package in staging.glob("*.deb"):
            measure(["dpkg-deb", "-x", package, staging])
        region = simulate.read_fasta(staging / _CHR20)[0][1][_START:_END].tobytes()
        folder.mkdir()
        for side in (0, 1):
            with gzip.open(staging / _CALLS) as calls:
                bases = np.frombuffer(haplotype(region, _START, calls, SAMPLE, side), np.uint8)
            simulate.write_fasta(folder / f"{side + 1}.fa", [(f"{SAMPLE}_{side + 1}", bases)])

    folder = bench.cached(SAMPLE, write)
    return Pair(folder / "1.fa", folder / "2.fa")


def haplotype(region: bytes, start: int, vcf: Iterable[bytes], sample: str, side: int) -> bytes:
    """`region`, which follows `start` bases, with one side of a sample's phased calls applied."""
    rows = (line.rstrip().split(b"\t") for line in vcf if not line.startswith(b"##"))
    column = next(rows).index(sample.encode())
    pieces, done = [], 0
    for row in rows:
        at, old, allele = int(row[1]) - 1 - start, row[3], int(row[column].split(b"|")[side])
        if region[at : at + len(old)] != old:
            raise BenchError(f"the call at {int(row[1]):,} is for another reference")
        if allele and at >= done:  # of calls that overlap, the first counts
            pieces += [region[done:at], row[4].split(b",")[allele - 1]]
            done = at + len(old)
    return b"".join([*pieces, region[done:]])
