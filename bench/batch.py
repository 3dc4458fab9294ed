"""Many genomes in one command: bacteria against zstd, and a flood of viruses."""

import os
import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gpucomp as library
from bench import cases
from bench.harness import (
    Bench,
    BenchError,
    Block,
    Command,
    Run,
    Target,
    averaged,
    gpucomp,
    measure,
    race,
    require_same,
    table,
    targets,
)
from bench.simulate import mutate, read_fasta, write_fasta

TITLE = "Batches"
ORDER = 50
TOOLS = ("zstd",)

DISTANCE, NOVEL = "0.5%", "5%"
SMALL = ("-p", DISTANCE, "--novel", NOVEL)
_HEADER = [
    "Command",
    "Seconds",
    "Time against the first",
    "Files a second",
    "Peak MB",
    "Output, bytes",
]
_ZSTD_PAIRS = 'ls "$0" | xargs -P 2 -I NAME zstd -3 -q "$0/NAME" -o "$1/NAME.zst"'


class _Job(NamedTuple):
    command: Command
    output: Path
    restores: Path | None = None


def run(bench: Bench) -> list[Block]:
    return [
        "The genomes are simulated: each is a real one with 0.1% substitutions and 0.0125% indels, "
        "in a plain FASTA file in the page cache. Commands write to an empty folder. gpucomp's "
        "times include flushing its output to the disk, which zstd does not do. Peak memory is "
        f"that of the largest process. {averaged(bench.rounds(3))}",
        *_bacteria(bench, 4 if bench.quick else 200),
        *_viruses(bench, 50 if bench.quick else 10_000),
    ]


def _bacteria(bench: Bench, count: int) -> list[Block]:
    parent, options = bench.genome("MG1655-K12"), cases.CHRX.options
    inputs = mutants(bench, parent.stem, [parent], count)
    zstd, one, two, complete, restored, clustered = (
        bench.scratch / name for name in ("zstd", "one", "two", "complete", "restored", "dask")
    )
    jobs = {
        "`zstd -3`, two at a time": _Job(["sh", "-c", _ZSTD_PAIRS, inputs, zstd], zstd),
        "`compress -j 1`, planned": _job(one, "compress", inputs, "-j", "1", *options),
        "`compress -j 2`, planned": _job(two, "compress", inputs, "-j", "2", *options),
        "`compress -j 2`, complete": _job(complete, "compress", inputs, "-j", "2"),
        "`decompress -j 2`, planned": _job(
            restored, "decompress", two, "-j", "2", "-r", parent, restores=inputs
        ),
        "`pull -j 2`, from a local folder": _job(
            restored, "pull", complete, "-j", "2", "-r", parent, restores=inputs
        ),
    }
    runs = _race(bench, jobs)
    peer, serial, parallel, _, decompress, pull = runs.values()
    rows = [_row(name, runs[name], peer, count, job.output) for name, job in jobs.items()]
    dask = _on_dask(inputs, clustered, options)
    rows.append(_row("`compress` on Dask, planned", dask, peer, count, clustered))
    return [
        f"**{count:,} bacterial genomes**, {_size(inputs):,} bytes, all made from E. coli "
        f"MG1655-K12 and restored against it. Planned archives take `{' '.join(options)}`. Dask is "
        "one run on two workers on loopback, started beforehand, and its memory is the command's "
        "alone.",
        table(_HEADER, rows),
        targets(
            Target(
                "Bacteria: `decompress`, against zstd", decompress.seconds / peer.seconds, 1.5, "×"
            ),
            Target("Bacteria: `pull`, against zstd", pull.seconds / peer.seconds, 1.5, "×"),
            Target("Bacteria: `compress`, against zstd", parallel.seconds / peer.seconds, 0.7, "×"),
            Target("Two workers, against one", serial.seconds / parallel.seconds, 1.7, "×", True),
            Target(
                "Archives, local or Dask, unlike the one made alone",
                _differing(inputs, [one, two, clustered]),
                0,
            ),
        ),
    ]


def _viruses(bench: Bench, count: int) -> list[Block]:
    parents, reference = sorted((bench.genomes / "mers").glob("*.fna")), bench.genome("EMC_2012")
    inputs = mutants(bench, "viruses", parents, count)
    tenth = mutants(bench, "viruses", parents, count // 10)
    archives, fewer, restored = (bench.scratch / name for name in ("all", "tenth", "viruses"))
    many, back, few = _race(
        bench,
        {
            "all": _job(archives, "compress", inputs, *SMALL),
            "back": _job(restored, "decompress", archives, "-r", reference, restores=inputs),
            "tenth": _job(fewer, "compress", tenth, *SMALL),
        },
    ).values()
    resumed = measure(gpucomp("compress", inputs, "-o", archives, "--resume", *SMALL))
    rows = [
        _row("`compress`", many, many, count, archives),
        _row("`decompress`", back, many, count, restored),
        _row(
            "`compress --resume`, with nothing left to do (one run)", resumed, many, count, archives
        ),
        _row("`compress`, a tenth of the files", few, many, count // 10, fewer),
    ]
    return [
        f"**{count:,} viral genomes**, {_size(inputs):,} bytes, made from {len(parents)} MERS "
        f"genomes. They are compressed with `{' '.join(SMALL)}` and restored against EMC_2012.",
        table(_HEADER, rows),
        targets(
            Target("Viruses restored, against compressed", back.seconds / many.seconds, 2, "×"),
            Target("Viruses compressed", count / many.seconds, 500, "files/s", at_least=True),
            Target("Memory, with ten times the files", many.peak_bytes / few.peak_bytes, 1.1, "×"),
        ),
    ]


def _job(output: Path, *arguments: str | Path, restores: Path | None = None) -> _Job:
    return _Job(gpucomp(*arguments, "-o", output), output, restores)


def _race(bench: Bench, jobs: Mapping[str, _Job]) -> dict[str, Run]:
    return race({name: partial(_afresh, job) for name, job in jobs.items()}, bench.rounds(3))


def _row(name: str, run: Run, first: Run, count: int, output: Path) -> list[object]:
    if (found := len(os.listdir(output))) != count:
        raise BenchError(f"{name} left {found:,} files, not {count:,}")
    speed = [run.seconds, run.seconds / first.seconds, count / run.seconds]
    return [name, *speed, run.peak_bytes / 1e6, _size(output)]


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def mutants(bench: Bench, name: str, parents: Sequence[Path], count: int) -> Path:
    def write(folder: Path) -> None:
        folder.mkdir()
        genomes = [read_fasta(parent) for parent in parents]
        for seed in range(count):
            records = genomes[seed % len(genomes)]
            mutated = [(header, mutate(bases, seed)) for header, bases in records]
            write_fasta(folder / f"{seed:05}.fa", mutated)

    return bench.cached(f"batch-{name}-{count}", write)


def _afresh(job: _Job) -> Run:
    shutil.rmtree(job.output, ignore_errors=True)
    job.output.mkdir()
    os.sync()  # so that no command pays for the writes of the one before
    done = measure(job.command)
    for path in job.restores.iterdir() if job.restores else ():
        require_same(job.output / path.name, path)
    return done


def _on_dask(inputs: Path, output: Path, options: Sequence[str]) -> Run:
    from distributed import LocalCluster

    with LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        scheduler = ("--scheduler", cluster.scheduler_address)
        return _afresh(_job(output, "compress", inputs, *scheduler, *options))


def _differing(inputs: Path, folders: Sequence[Path]) -> int:
    count = 0
    for path in inputs.iterdir():
        alone = library.compress(
            path.read_bytes(), distance=cases.CHRX.distance, novel=cases.CHRX.novel
        )
        count += sum((folder / f"{path.name}.gpz").read_bytes() != alone for folder in folders)
    return count
