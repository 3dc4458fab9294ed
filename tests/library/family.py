"""A small simulated collection: two species, and files that are no genomes."""

from pathlib import Path

import gpucomp
from bench.simulate import fasta, mutate, random_bases

SPECIES = {"a": random_bases(30_000, 1), "b": random_bases(30_000, 2)}


def member(species, number, rate=0.001):
    return fasta([(f"{species}{number}", mutate(SPECIES[species], number, rate))])


GENOMES = {f"{species}/{n}.fa": member(species, n) for species in SPECIES for n in range(4)}


def put(folder, files):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)


def publish(folder, files):
    put(folder, {f"{name}.gpz": gpucomp.compress(content) for name, content in files.items()})
    return gpucomp.index(folder)


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in paths if p.name != ".gpucomp-mirror"
    }
