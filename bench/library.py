"""What it costs to let `--ref FOLDER` choose, as the folder grows."""

import json
from pathlib import Path

import gpucomp as api
from bench import simulate
from bench.harness import (
    Bench,
    Block,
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

TITLE = "Choosing from a library"
ORDER = 13

_LIMIT = 1.5
_IN_A_FOLDER = 1000
# What they are, how many, their length, and the substitutions a base from parent to child.
_LIBRARIES = [
    ("bacteria", 1_000, 2_000_000, 0.0002),
    ("viruses", 10_000, 30_000, 0.0005),
    ("viruses", 100_000, 30_000, 0.0005),
]


def run(bench: Bench) -> list[Block]:
    rows, ratios = [], []
    for kind, count, length, rate in _LIBRARIES:
        count //= 100 if bench.quick else 1
        folder = _library(bench, count, length, rate)
        named, chosen, moved = _pulls(bench, folder, count // 2, rate)
        label = f"{count:,} {kind} of {length:,} bases"
        for how, result, size in zip(["parent", "folder"], [named, chosen], moved, strict=True):
            cost = [result.seconds, result.cpu_seconds, result.peak_bytes / 1e6]
            rows.append([label, how, *cost, size])
        ratios.append((chosen.seconds / named.seconds, chosen.peak_bytes / named.peak_bytes))
    return [
        "Each library is a simulated family tree, kept as complete archives and indexed. A new "
        "child of one member is pulled from a local file, with `--ref` naming its parent's archive "
        f"or the whole folder. {averaged(bench.rounds())}",
        table(["Library", "`--ref`", "Seconds", "CPU seconds", "Peak MB", "Bytes read"], rows),
        targets(
            Target("The bacteria: time, folder against parent", ratios[0][0], _LIMIT, "×"),
            Target("The bacteria: memory, folder against parent", ratios[0][1], _LIMIT, "×"),
        ),
    ]


def _path(folder: Path, number: int) -> Path:
    return folder / f"{number // _IN_A_FOLDER:03}" / f"{number:06}.fa.gpz"


def _library(bench: Bench, count: int, length: int, rate: float) -> Path:
    def write(folder: Path) -> None:
        for number, bases in simulate.family_tree(count, length, rate, 5):
            _path(folder, number).parent.mkdir(parents=True, exist_ok=True)
            text = simulate.fasta([(f"simulated_{number}", bases)])
            _path(folder, number).write_bytes(api.compress(text, jobs=1))

    folder = bench.cached(f"library_{count}_of_{length}", write)
    measure(gpucomp("index", folder))
    return folder


def _pulls(bench: Bench, folder: Path, parent: int, rate: float) -> tuple[Run, Run, list[int]]:
    sample, archive, output = (bench.scratch / name for name in ("in.fa", "in.gpz", "out.fa"))
    api.decompress_file(_path(folder, parent), sample, force=True)
    bases = simulate.mutate(simulate.read_fasta(sample)[0][1], 6, rate, rate / 8)
    simulate.write_fasta(sample, [("child", bases)])
    api.compress_file(sample, archive, force=True)

    def pull(reference: Path) -> Run:
        done = measure(gpucomp("pull", archive, "--ref", reference, "-f", "-o", output, "--json"))
        require_same(output, sample)
        return done

    runs = race(
        {"named": lambda: pull(_path(folder, parent)), "chosen": lambda: pull(folder)},
        bench.rounds(),
    )
    moved = [json.loads(each.stdout)["bytes_read"] for each in runs.values()]
    return runs["named"], runs["chosen"], moved
