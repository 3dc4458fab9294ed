"""How often the tree planner's parity falls short, over simulated pairs at their stated limits."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from typing import NamedTuple

import gpucomp
from bench.harness import Bench, BenchError, Target, table, targets
from bench.pairs import STYLES, simulated_pair

TITLE = "The tree planner on simulated pairs"
ORDER = 25

_FIRST_SEED = 20_000  # no seed from here on was looked at while the planner's rule was chosen


class Trial(NamedTuple):
    style: str
    bases: int
    opened: bool
    complete: bool
    surplus: float


def _trial(seed: int) -> Trial:
    pair = simulated_pair(seed)
    archive = gpucomp.compress(pair.source, distance=pair.distance, novel=pair.novel, jobs=1)
    reference = gpucomp.References(pair.reference)
    try:
        if gpucomp.decompress(archive, reference, jobs=1) != pair.source:
            raise BenchError(f"seed {seed} restored other bytes")
        opened = True
    except gpucomp.ReferenceMismatchError:
        opened = False
    info = gpucomp.info(archive)
    needed = gpucomp.distance(pair.source, reference, jobs=1).needed_size
    return Trial(
        pair.style, pair.bases, opened, not info.needs_reference, info.parity_size / needed
    )


def run(bench: Bench) -> list[str]:
    seeds = range(_FIRST_SEED, _FIRST_SEED + (12 if bench.quick else 1080))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        # A plan that comes out complete cannot fail, so it proves nothing.
        trials = [trial for trial in pool.map(_trial, seeds, chunksize=4) if not trial.complete]
    rows = [
        [
            style,
            len(group),
            sum(not trial.opened for trial in group),
            median(trial.surplus for trial in group),
        ]
        for style in STYLES
        if (group := [trial for trial in trials if trial.style == style])
    ]
    sizes = [trial.bases for trial in trials]
    return [
        f"Seeded simulated pairs of {min(sizes):,} to {max(sizes):,} bases (`bench/pairs.py`), "
        "with 0.003% to 2% edits and up to 15% new sequence. An eighth of the edits are indels, "
        "and in the indel-rich style half or all. Each is compressed with its own "
        "`-p` and `--novel`, and restored from its reference. This is evidence and no proof: only "
        "the `hamming` scheme's promise is a theorem.",
        table(["Style", "Pairs", "Failed", "Median parity, planned ÷ needed"], rows),
        targets(
            Target("Pairs tried", len(trials), 1000, at_least=True),
            Target("Pairs that failed", sum(not trial.opened for trial in trials), 0),
        ),
    ]
