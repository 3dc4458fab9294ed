"""The real genomes."""

from pathlib import Path

from bench.harness import BenchError


def fetch(folder: Path) -> None:
    if not (folder / "COL.fa.gz").exists():
        raise BenchError(f"{folder} holds no genomes")
