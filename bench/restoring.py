"""Time and memory for one genome, from a virus to 700 Mb, and the link speed that pull is worth."""

import json
import math
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from bench import cases, inputs, nginx
from bench.harness import (
    ZSTD,
    Bench,
    Block,
    Run,
    Target,
    averaged,
    measure,
    race,
    require_same,
    table,
    targets,
    timings,
)
from bench.trip import Trip

TITLE = "Speed: restoring and compressing"
ORDER = 17
TOOLS = ("zstd", "gzip", "nginx")

PULL, PLANNED = "`pull`", "`decompress`, planned"
COMPRESS, COMPRESS_PLANNED = "`compress`, complete", "`compress`, planned"
_COMPLETE, _WRONG = "`decompress`, complete", "`decompress`, planned, wrong reference"
_GUNZIP = "`gzip -d`"
_N_LOG_N = round(10 * math.log(700e6) / math.log(70e6), 1)


class _Size(NamedTuple):
    name: str
    tenfold: bool
    most_rounds: int
    gzip_level: int  # level 6 would take minutes on 700 Mb
    restore_limit: float
    compress_limit: float


_CHRX = _Size("mutated chrX", False, 5, 6, 2, 1.1)
_TENFOLD = _Size("700 Mb", True, 3, 4, 1.5, 0.45)


class _Result(NamedTuple):
    runs: dict[str, Run]
    gzip_bytes: int


def run(bench: Bench) -> list[Block]:
    results = {size: _race(bench, size) for size in (_CHRX, _TENFOLD)}
    small, large = (result.runs for result in results.values())
    return [
        f"The yardstick is {ZSTD} *compressing* the same plain FASTA file. `pull` reads a complete "
        "archive from nginx on loopback. A planned archive is made with "
        f"`{' '.join(cases.CHRX.options)}`, options that suit these pairs. Both restore against "
        "the reference's FASTA file, so their times include reading and indexing it.",
        "**Mutated chrX (simulated)** is the first 70 Mb of human chrX with seeded, uniformly "
        "placed changes: 0.1% substitutions and 0.0125% indels of mean length 2.5. The wrong "
        "reference is chrX read backwards and not complemented, and is refused. "
        + averaged(bench.rounds(_CHRX.most_rounds)),
        timings(small),
        "**700 Mb (simulated)** is ten copies of that chrX, each with A, C, G and T swapped "
        "another way so that none matches another, with the same rates of change. "
        + averaged(bench.rounds(_TENFOLD.most_rounds)),
        timings(large),
        *(_limits(size, result.runs) for size, result in results.items()),
        targets(
            # Only rules number 1 may refuse, and they take about this long to restore.
            against_zstd(_CHRX.name, small, _WRONG, 3.3),
            *(
                Target(
                    f"{job}: 700 Mb against 70",
                    large[job].seconds / small[job].seconds,
                    _N_LOG_N,
                    "×",
                )
                for job in (COMPRESS, PULL, PLANNED)
            ),
        ),
        *_break_even(results),
        *_start_up(bench),
    ]


def round_trips(
    planned: Trip, complete: Trip, server: nginx.Nginx, reference: Path
) -> dict[str, Callable[[], Run]]:
    """The yardstick, then each archive made and restored."""
    url = f"{server.url}/{complete.archive.name}"
    return {
        ZSTD: planned.zstd,
        COMPRESS: complete.compress,
        COMPRESS_PLANNED: planned.compress,
        PULL: lambda: complete.restore("pull", url, "--ref", reference, "--json"),
        PLANNED: planned.decompress,
    }


def against_zstd(name: str, runs: Mapping[str, Run], job: str, limit: float) -> Target:
    return Target(
        f"{name}: {job}, against zstd", runs[job].seconds / runs[ZSTD].seconds, limit, "×"
    )


def _race(bench: Bench, size: _Size) -> _Result:
    pair = inputs.mutated_chrx(bench, tenfold=size.tenfold)
    planned, complete = Trip(bench, *pair, *cases.CHRX.options), Trip(bench, pair.source)
    gzipped = _gzipped(bench, pair.source, size.gzip_level)

    def gunzip() -> Run:
        output = bench.scratch / "unpacked"
        done = measure(["sh", "-c", 'exec gzip -dc "$0" > "$1"', gzipped, output])
        require_same(output, pair.source)
        output.unlink()
        return done

    with nginx.serve(complete.archive.parent) as server:
        jobs = round_trips(planned, complete, server, pair.reference) | {
            _COMPLETE: complete.decompress,
            _GUNZIP: gunzip,
        }
        if not size.tenfold:
            backwards = inputs.derived(bench, pair.reference, "backwards", lambda b: b[::-1])
            jobs[_WRONG] = lambda: planned.fall_short(backwards)
        return _Result(race(jobs, bench.rounds(size.most_rounds)), gzipped.stat().st_size)


def _gzipped(bench: Bench, source: Path, level: int) -> Path:
    def write(path: Path) -> None:
        with path.open("wb") as file:
            subprocess.run(["gzip", f"-{level}", "-nc", source], stdout=file, check=True)

    return bench.cached(f"{source.name}.{level}.gz", write)


def _limits(size: _Size, runs: Mapping[str, Run]) -> Block:
    limits = {
        PULL: size.restore_limit,
        PLANNED: size.restore_limit,
        COMPRESS: size.compress_limit,
        COMPRESS_PLANNED: size.compress_limit,
        _COMPLETE: 2,
    }
    return targets(*(against_zstd(size.name, runs, job, limit) for job, limit in limits.items()))


def break_even(saved_bytes: int, extra_seconds: float) -> float:
    """The Mbit/s at which moving fewer bytes just pays for taking longer."""
    return 8e-6 * saved_bytes / extra_seconds if extra_seconds > 0 else math.inf


def _break_even(results: Mapping[_Size, _Result]) -> list[Block]:
    rows, goals = [], []
    for size, (runs, gzip_bytes) in results.items():
        pulled = json.loads(runs[PULL].stdout)
        saved, seconds = gzip_bytes - pulled["bytes_read"], runs[PULL].seconds
        afterwards = break_even(saved, seconds - runs[_GUNZIP].seconds)
        # A download that is unpacked as it arrives still cannot end sooner than gzip does.
        piped = break_even(saved, seconds) if afterwards < math.inf else math.inf
        speeds = [speed if speed < math.inf else "none" for speed in (piped, afterwards)]
        moved = [gzip_bytes, pulled["bytes_read"], pulled["requests"]]
        rows.append([size.name, size.gzip_level, *moved, *speeds])
        goals.append(Target(f"{size.name}: break-even link", piped, 1000, "Mbit/s", at_least=True))
    header = ["Input", "gzip level", ".gz, bytes", "`pull`, bytes", "Requests"]
    return [
        "**The break-even link speed.** On a slower link, `pull` ends sooner than downloading the "
        ".gz and unpacking it. The speeds are worked out from the times above and these sizes, "
        "and no link was throttled. `pull` takes its time on loopback plus its bytes at the "
        "link's speed. Latency is left out: it costs `pull` up to a round trip a request. "
        '"none" means that `pull` is faster than `gzip -d` alone.',
        table([*header, "Mbit/s, unpacked as it arrives", "Mbit/s, unpacked afterwards"], rows),
        targets(*goals),
    ]


def _start_up(bench: Bench) -> list[Block]:
    trip = Trip(bench, bench.genome("Al-Hasa_1_2013"))
    rounds = 3 * bench.rounds()
    runs = race(
        {
            '`python -c "import numpy"`': [sys.executable, "-c", "import numpy"],
            COMPRESS: trip.compress,
            _COMPLETE: trip.decompress,
        },
        rounds,
    )
    numpy, compress, _ = runs.values()
    return [
        f"**One virus**, a real MERS genome of {trip.source.stat().st_size:,} bytes, shows the "
        f"cost of starting. {averaged(rounds)}",
        timings(runs),
        targets(
            Target("One virus, against importing numpy", compress.seconds / numpy.seconds, 1.5, "×")
        ),
    ]
