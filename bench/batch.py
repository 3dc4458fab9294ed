"""Many genomes in one command: bacteria against zstd, and a flood of viruses."""

import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import gpucomp as library
from bench.harness import (
    Bench,
    BenchError,
    Command,
    Run,
    Target,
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

BACTERIA = (
    "COL",
    "DH1",
    "H1",
    "Klebs_Kp1084",
    "MG1655-K12",
    "N315",
    "NTUH-K2044",
    "O1_biovar",
    "USA300_FPR3757",
    "mg1655_contigs",
)
DISTANCE, NOVEL = "0.5%", "5%"
SMALL = ("-p", DISTANCE, "--novel", NOVEL)
_HEADER = ["Command", "Seconds", "Files a second", "Peak memory, MB", "Output, bytes"]
_ZSTD_PAIRS = 'ls "$0" | xargs -P 2 -I NAME zstd -3 -q "$0/NAME" -o "$1/NAME.zst"'


def run(bench: Bench) -> list[str]:
    bacteria, bacterial_targets = _bacteria(bench, 10 if bench.quick else 200)
    viruses, viral_targets = _viruses(bench, 200 if bench.quick else 10_000)
    return [
        "The genomes are simulated: each is a real one with 0.1% substitutions and 0.0125% indels, "
        f"in a plain FASTA file in the page cache. Commands take `{' '.join(SMALL)}` unless they "
        "are marked complete, and write to an empty folder. gpucomp's times include flushing its "
        "archives to the disk, which zstd does not do. Peak memory is that of the largest process.",
        *bacteria,
        *viruses,
        targets(*bacterial_targets, *viral_targets),
    ]


def _bacteria(bench: Bench, count: int) -> tuple[list[str], list[Target]]:
    inputs = mutants(bench, "bacteria", [bench.genome(name) for name in BACTERIA], count)
    names = ["zstd -3, two at a time", "compress -j 1", "compress -j 2", "compress -j 2, complete"]
    folders = [bench.scratch / name for name in ("zstd", "one", "two", "complete")]
    commands: list[Command] = [
        ["sh", "-c", _ZSTD_PAIRS, inputs, folders[0]],
        gpucomp("compress", inputs, "-o", folders[1], "-j", 1, *SMALL),
        gpucomp("compress", inputs, "-o", folders[2], "-j", 2, *SMALL),
        gpucomp("compress", inputs, "-o", folders[3], "-j", 2),
    ]
    tiny, virus = bench.scratch / "tiny", bench.genome("EMC_2012")
    start_up = _afresh(gpucomp("compress", virus, "-o", tiny, "--resume", *SMALL), tiny)
    contestants = dict(zip(names, map(_afresh, commands, folders), strict=True))
    runs = race(contestants | {"start-up": start_up}, rounds=5)
    peer, one, two, _, serial = runs.values()
    rows = [
        _row(name, runs[name], count, folder) for name, folder in zip(names, folders, strict=True)
    ]

    clustered = bench.scratch / "dask"
    rows.append(_row("compress on Dask", _on_dask(inputs, clustered), count, clustered))
    differing = _differing(inputs, [folders[1], folders[2], clustered])
    return [
        f"**{count:,} bacterial genomes**, {_size(inputs):,} bytes. Dask is one run on two workers "
        "on loopback, started beforehand, and its memory is the command's alone.",
        table(_HEADER, rows),
        f"A batch of one virus takes {serial.seconds:.2f} s, which is Python starting and "
        "importing. A second worker cannot share that. It makes the rest "
        f"{(one.seconds - serial.seconds) / (two.seconds - serial.seconds):.2f} times as fast, "
        "with the flushing now competing for the same cores. The target below counts the whole "
        "command.",
    ], [
        Target("Bacteria, against zstd two at a time", two.seconds / peer.seconds, 0.7, "×"),
        Target("Two workers, against one", one.seconds / two.seconds, 1.7, "×", at_least=True),
        Target("Archives, local or Dask, unlike the one made alone", differing, 0),
    ]


def _viruses(bench: Bench, count: int) -> tuple[list[str], list[Target]]:
    parents = sorted((bench.genomes / "mers").glob("*.fna"))
    inputs = mutants(bench, "viruses", parents, count)
    tenth = mutants(bench, "viruses", parents, count // 10)
    archives, fewer, complete = (bench.scratch / name for name in ("all", "tenth", "whole"))
    many, few = race(
        {
            "all": _afresh(gpucomp("compress", inputs, "-o", archives, *SMALL), archives),
            "tenth": _afresh(gpucomp("compress", tenth, "-o", fewer, *SMALL), fewer),
        },
        rounds=3,
    ).values()
    resumed = measure(gpucomp("compress", inputs, "-o", archives, "--resume", *SMALL))
    reference = ("--ref", bench.genome("EMC_2012"))
    whole = _measure_afresh(gpucomp("compress", inputs, "-o", complete), complete)
    rows = [
        _row("compress", many, count, archives),
        _row("compress --resume, with nothing left to do", resumed, count, archives),
        _row("compress, a tenth of the files", few, count // 10, fewer),
        _restore("decompress those, against EMC_2012", tenth, fewer, *reference),
        _row("compress, complete", whole, count, complete),
        _restore("decompress those", inputs, complete),
    ]
    return [f"**{count:,} viral genomes**, {_size(inputs):,} bytes.", table(_HEADER, rows)], [
        Target("Viruses compressed", count / many.seconds, 500, "files/s", at_least=True),
        Target("Memory, with ten times the files", many.peak_bytes / few.peak_bytes, 1.1, "×"),
    ]


def _restore(name: str, inputs: Path, archives: Path, *options: str | Path) -> list[object]:
    output = archives.with_name(f"{archives.name}-restored")
    run = _measure_afresh(gpucomp("decompress", archives, "-o", output, *options), output)
    for path in inputs.iterdir():
        require_same(output / path.name, path)
    return _row(name, run, len(os.listdir(inputs)), output)


def _row(name: str, run: Run, count: int, output: Path) -> list[object]:
    if (found := len(os.listdir(output))) != count:
        raise BenchError(f"{name} left {found:,} files, not {count:,}")
    return [name, run.seconds, count / run.seconds, run.peak_bytes / 1e6, _size(output)]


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


def _afresh(command: Command, output: Path) -> Callable[[], Run]:
    return lambda: _measure_afresh(command, output)


def _measure_afresh(command: Command, output: Path) -> Run:
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir()
    os.sync()  # so that no command pays for the writes of the one before
    return measure(command)


def _on_dask(inputs: Path, output: Path) -> Run:
    from distributed import LocalCluster

    with LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        scheduler = ("--scheduler", cluster.scheduler_address)
        return _measure_afresh(
            gpucomp("compress", inputs, "-o", output, *scheduler, *SMALL), output
        )


def _differing(inputs: Path, folders: Sequence[Path]) -> int:
    count = 0
    for path in inputs.iterdir():
        alone = library.compress(path.read_bytes(), distance=DISTANCE, novel=NOVEL)
        count += sum((folder / f"{path.name}.gpz").read_bytes() != alone for folder in folders)
    return count
