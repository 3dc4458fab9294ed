"""Start-up, and how time and memory grow from chrX to ten times chrX."""

import math
import sys

from bench import cases, hamming, inputs
from bench.harness import ZSTD, Bench, Run, Target, gpucomp, race, table, targets, timings, verdict
from bench.trip import Trip

TITLE = "Start-up and growth"
ORDER = 40
TOOLS = ("zstd",)

_N_LOG_N = 10 * math.log(700e6) / math.log(70e6)
_IMPORTS = '`python -c "import numpy, typer"`'


def run(bench: Bench) -> list[str]:
    return [*_start_up(), *_growth(bench)]


def _start_up() -> list[str]:
    imports = [sys.executable, "-c", "import numpy, typer"]
    runs = race({_IMPORTS: imports, "`gpucomp --help`": gpucomp("--help")}, rounds=15)
    ratio = runs["`gpucomp --help`"].seconds / runs[_IMPORTS].seconds
    return [
        "Start-up, median of 15.",
        timings(runs),
        targets(Target("`gpucomp --help`, against the imports", ratio, 1.5, "×")),
    ]


def _growth(bench: Bench) -> list[str]:
    onefold, tenfold = _race(bench, tenfold=False), _race(bench, tenfold=True)
    seconds = {name: run.seconds / onefold[name].seconds for name, run in tenfold.items()}
    memory = {name: run.peak_bytes / onefold[name].peak_bytes for name, run in tenfold.items()}
    growth = [
        [name, seconds[name], memory[name], verdict(max(seconds[name], memory[name]) <= _N_LOG_N)]
        for name in tenfold
        if name != ZSTD
    ]
    against_zstd = [
        Target(f"{name.capitalize()}, against zstd", run.seconds / tenfold[ZSTD].seconds, 0.7, "×")
        for name, run in tenfold.items()
        if name.startswith("compress")
    ]
    hamming_growth = max(seconds["compress, hamming"], seconds["decompress, hamming"])
    return [
        "Ten times chrX_70M (simulated, 700 Mb) is ten copies, each with A, C, G and T swapped "
        "another way so that none matches another. The changes and options are those of the "
        "70 Mb runs. Median of 3.",
        timings(tenfold),
        targets(
            *against_zstd,
            Target("hamming's time, against 70 Mb (the worse direction)", hamming_growth, 14, "×"),
        ),
        f"Growth from 70 Mb to 700 Mb. As n log n it would be {_N_LOG_N:.1f} times, the limit.",
        table(["Command", "Time", "Peak memory", "Result"], growth),
    ]


def _race(bench: Bench, *, tenfold: bool) -> dict[str, Run]:
    mutated = inputs.mutated_chrx(bench, tenfold=tenfold)
    substituted = inputs.substituted_chrx(bench, tenfold=tenfold)
    small = Trip(bench, *mutated, *cases.CHRX.options)
    jobs = {
        ZSTD: small.zstd,
        **small.steps("tree"),
        **Trip(bench, mutated.source).steps("complete"),
        **Trip(bench, *substituted, *hamming.OPTIONS, "0.1%").steps("hamming"),
    }
    return race(jobs, rounds=3)
