"""Fetch the real genomes: public sequences that Debian ships as other tools' examples."""

import gzip
import lzma
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from bench import simulate
from bench.harness import BenchError, measure

_PACKAGES = ["ragout-examples", "kleborate-examples", "parsnp", "smalt-examples", "minimap2"]
# Under usr/share/doc in those packages.
_SOURCES = {
    "MG1655-K12": "ragout/examples/E.Coli/references/MG1655-K12.fasta.gz",
    "DH1": "ragout/examples/E.Coli/references/DH1.fasta.gz",
    "mg1655_contigs": "ragout/examples/E.Coli/mg1655_contigs.fasta.gz",
    "COL": "ragout/examples/S.Aureus/references/COL.fasta.gz",
    "USA300_FPR3757": "ragout/examples/S.Aureus/references/USA300_FPR3757.fasta.gz",
    "N315": "ragout/examples/S.Aureus/references/N315.fasta.gz",
    "O1_biovar": "ragout/examples/V.Cholerae/references/O1_biovar.fasta.gz",
    "H1": "ragout/examples/V.Cholerae/references/H1.fasta.gz",
    "NTUH-K2044": "kleborate/examples/data/NTUH-K2044.fna.xz",
    "Klebs_Kp1084": "kleborate/examples/data/Klebs_Kp1084.fna.xz",
    "chrX_70M": "smalt/test/data/hs37chrXtrunc.fa.gz",
}
_VIRUSES = "parsnp/examples/mers_virus/genomes"
_LAID_ON_COL = {"USA300_on_COL": "USA300_FPR3757", "N315_on_COL": "N315"}


def fetch(folder: Path) -> None:
    """Add to `folder` whichever genomes it lacks."""
    names = ["mers", *(f"{name}.fa.gz" for name in [*_SOURCES, *_LAID_ON_COL])]
    missing = [name for name in names if not (folder / name).exists()]
    if not missing:
        return
    if not (shutil.which("apt-get") and shutil.which("dpkg-deb")):
        raise BenchError(
            "this needs apt-get and dpkg-deb. Run `python -m bench genomes` on Debian, "
            f"or in a Debian container, and copy the result to {folder}"
        )
    print(f"fetching {', '.join(_PACKAGES)} (100 MB) for {folder}", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        staging = Path(name)
        measure(["apt-get", "download", *_PACKAGES], cwd=staging)
        for package in staging.glob("*.deb"):
            measure(["dpkg-deb", "-x", package, staging])
        _collect(staging)
        for name in missing:
            (staging / name).rename(folder / name)


def _collect(staging: Path) -> None:
    documents = staging / "usr/share/doc"
    (documents / _VIRUSES).rename(staging / "mers")
    for name, source in _SOURCES.items():
        packed = (documents / source).read_bytes()
        if source.endswith(".xz"):
            packed = _gzip(lzma.decompress(packed))
        (staging / f"{name}.fa.gz").write_bytes(packed)
    for name, genome in _LAID_ON_COL.items():
        paths = staging / "COL.fa.gz", staging / f"{genome}.fa.gz"
        alignments = measure([staging / "usr/bin/minimap2", "-c", "-x", "asm10", *paths]).stdout
        reference, query = (simulate.read_fasta(path)[0][1] for path in paths)
        record = f"{genome}_in_COL_coordinates", _lay(query, alignments, len(reference))
        (staging / f"{name}.fa.gz").write_bytes(_gzip(simulate.fasta([record])))


def _lay(query: simulate.Bases, alignments: str, length: int) -> simulate.Bases:
    """A genome in a reference's coordinates, from PAF lines, as SNP pipelines write it.

    Substitutions are kept, deletions become `-`, unaligned stretches `N`; insertions are dropped.
    """
    laid = np.full(length, ord("N"), np.uint8)
    for line in alignments.splitlines():
        fields = line.split("\t")
        bases, position = query[int(fields[2]) : int(fields[3])], int(fields[7])
        if fields[4] == "-":
            bases = simulate.reverse_complement(bases)
        cigar = next(tag for tag in fields[12:] if tag.startswith("cg:Z:"))
        for digits, operation in re.findall(r"(\d+)([MID])", cigar):
            count = int(digits)
            if operation != "I":
                laid[position : position + count] = bases[:count] if operation == "M" else ord("-")
                position += count
            if operation != "D":
                bases = bases[count:]
    return laid


def _gzip(text: bytes) -> bytes:
    return gzip.compress(text, compresslevel=4, mtime=0)
