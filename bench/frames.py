"""What frames, seeds and copies cost and gain, against format 1 and against zstd."""

import json
from pathlib import Path

import numpy as np

from bench import cases, inputs, nginx, simulate
from bench.harness import Bench, Block, Target, gpucomp, measure, require_same, table, targets
from bench.trip import Trip

TITLE = "Frames, seeds and repeats"
ORDER = 15
TOOLS = ("zstd", "nginx")

_MASKED_RUNS = 110_000


def run(bench: Bench) -> list[Block]:
    return [*_against_format_1(bench), *_repeats(bench), *_parts(bench)]


def _pulled(trip: Trip) -> int:
    trip.compress()
    return int(json.loads(trip.restore("pull", trip.archive, "--json").stdout)["bytes_read"])


def _against_format_1(bench: Bench) -> list[Block]:
    rows, sizes, pulls = [], [], []
    for case in cases.TRANSFERS[6:8] if bench.quick else cases.TRANSFERS:
        pair = inputs.named(bench, case.source, case.reference)
        old, new = (Trip(bench, *pair, "--format", number) for number in "12")
        before, after = _pulled(old), _pulled(new)
        rows.append([f"{case.source} ← {case.reference}", old.size, new.size, before, after])
        sizes.append((new.size - old.size) / max(old.size / 100, 150))
        pulls.append((after - before) / max(before / 20, 60))
    return [
        "Bytes in a complete archive, and bytes that `pull` reads from it, in each format.",
        table(["Input ← reference", "Format 1", "Format 2", "`pull`, 1", "`pull`, 2"], rows),
        targets(
            Target("Most growth of an archive, over 1% or 150 bytes", max(sizes), 1, "×"),
            Target("Most growth of a pull, over 5% or 60 bytes", max(pulls), 1, "×"),
        ),
    ]


def _repeats(bench: Bench) -> list[Block]:
    def joined(name: str, paths: list[Path]) -> Path:
        return bench.cached(name, lambda to: to.write_bytes(b"".join(map(Path.read_bytes, paths))))

    def short_records(path: Path) -> None:
        bases = simulate.substitute(np.tile(simulate.random_bases(24, 1), 200_000), 0.004, 2)
        simulate.write_fasta(path, ((f"r{i}", row) for i, row in enumerate(bases.reshape(-1, 24))))

    def zstd_size(path: Path, level: int) -> int:
        output = bench.scratch / "peer.zst"
        measure(["zstd", f"-{level}", "--long=27", "-q", "-f", path, "-o", output])
        return output.stat().st_size

    strains = joined("strains.fa", [*map(bench.genome, ["COL", "N315", "USA300_FPR3757"])])
    files = {
        "the 46 MERS genomes": joined("mers.fa", sorted(bench.genomes.glob("mers/*.fna"))),
        "COL, N315 and USA300": strains,
        "200,000 records of 24 bases (simulated)": bench.cached("short.fa", short_records),
    }
    rows = []
    for name, path in files.items():
        ours = [Trip(bench, path, None, "--format", number).checked_size() for number in "12"]
        rows.append([name, *ours, zstd_size(path, 3), zstd_size(path, 19)])
    pulled = _pulled(Trip(bench, strains, bench.genome("COL")))
    return [
        "Files whose records resemble each other. zstd has `--long=27`.",
        table(["In one file", "Format 1", "Format 2", "`zstd -3`", "`zstd -19`"], rows),
        targets(
            Target(
                "Genomes, against `zstd -19`", max(row[2] / row[4] for row in rows[:2]), 1.1, "×"
            ),
            Target("Any, against `zstd -3`", max(row[2] / row[3] for row in rows), 2, "×"),
            Target("Pulling the three strains against COL", pulled, 150_000, "bytes"),
        ),
    ]


def _parts(bench: Bench) -> list[Block]:
    plain, reference = inputs.mutated_chrx(bench)
    masked = inputs.derived(
        bench, plain, "masked", lambda bases: simulate.soft_masked(bases, _MASKED_RUNS, 4)
    )
    trip, output = Trip(bench, masked), bench.scratch / "out.fa"
    trip.compress()
    commands = {
        "list": ["list"],
        "extract, 10 kb": ["extract", "X:1,500,001-1,510,000"],
        "extract, 10 kb, with chrX": ["extract", "X:1,500,001-1,510,000", "--ref", reference],
        "pull, with chrX": ["pull", "--ref", reference, "-f", "-o", output],
        "pull --uppercase, with chrX": [
            "pull",
            "--ref",
            reference,
            "--uppercase",
            "-f",
            "-o",
            output,
        ],
    }
    rows = []
    with nginx.serve(trip.archive.parent) as server:
        for name, (command, *options) in commands.items():
            measure(gpucomp(command, f"{server.url}/{trip.archive.name}", *options))
            log = server.take_log()
            rows.append([name, sum(entry.body_bytes for entry in log), len(log)])
    require_same(output, plain)
    return [
        f"Parts of mutated chrX with {_MASKED_RUNS:,} simulated soft-masked runs, from nginx's "
        f"log. The archive has {trip.size:,} bytes.",
        table(["Command", "Bytes", "Requests"], rows),
        targets(
            Target("`list`", rows[0][1], 5_000, "bytes"),
            Target("`pull --uppercase`", rows[-1][1], 305_000, "bytes"),
        ),
    ]
