"""How often the tree planner's parity falls short, and how good the advice is when it does."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from multiprocessing import get_context
from statistics import median, quantiles
from typing import NamedTuple

import numpy as np

import gpucomp
from bench.harness import Bench, BenchError, Block, Target, table, targets
from bench.pairs import BOUNDARIES, STYLES, SimulatedPair, boundary_pair, simulated_pair
from gpucomp.archive.container import unpack
from gpucomp.tree.format.parts import SYMBOL, TreePart
from gpucomp.tree.format.planner import Need, calibrate, plan

TITLE = "The tree planner on simulated pairs"
ORDER = 25

_FIRST_SEED = 20_000  # no seed from here on was used to choose the planner's or the advice's rules
_MOST_ASKS = 12


class Advice(NamedTuple):
    """Bytes of parity, and the top-ups that it took to open the archive."""

    first: int
    suggested: int
    least: int
    exact: int
    asks: int


class Trial(NamedTuple):
    style: str
    bases: int
    opened: bool
    complete: bool
    surplus: float
    advice: Advice | None


def _refusal(source: bytes, reference: gpucomp.References, parts: Sequence[bytes]) -> str | None:
    try:
        restored = gpucomp.decompress(parts[0], reference, top_ups=parts[1:], jobs=1)
    except gpucomp.ReferenceMismatchError as error:
        return str(error)
    if restored != source:
        raise BenchError("an archive restored other bytes")
    return None


def exact_need(source: bytes, reference: gpucomp.References) -> Need:
    part = TreePart.of(unpack(gpucomp.compress(source, like=reference, jobs=1), "like").header)
    return Need(part.shape, part.stops)


def follow_advice(
    source: bytes, reference: gpucomp.References, first: bytes, need: Need
) -> Advice | None:
    """Top up as the errors say until the archive opens. None if it opens as it is."""
    parts = [first]
    while refusal := _refusal(source, reference, parts):
        if len(parts) > _MOST_ASKS or not (asked := re.search(r"-p (\S+) --novel (\S+)", refusal)):
            raise BenchError(f"the advice leads nowhere: {refusal}")
        distance, novel = asked.groups()
        parts += [gpucomp.compress(source, distance=distance, novel=novel, after=parts[-1], jobs=1)]
    if len(parts) == 1:
        return None
    sent, added = (gpucomp.info(part).parity_size for part in parts[:2])
    least = sum(plan(need.shape, calibrate([need]))) * SYMBOL.itemsize
    return Advice(sent, sent + added, least, sum(need.counts) * SYMBOL.itemsize, len(parts) - 1)


def _tried(pair: SimulatedPair, divisors: Sequence[float] = ()) -> Trial:
    source, reference = pair.source, gpucomp.References(pair.reference)
    archive = gpucomp.compress(source, distance=pair.distance, novel=pair.novel, jobs=1)
    info, need = gpucomp.info(archive), exact_need(source, reference)
    advice = None
    if divisors:
        distance, novel = pair.distance / Fraction(divisors[0]), pair.novel / Fraction(divisors[1])
        first = gpucomp.compress(source, distance=distance, novel=novel, jobs=1)
        advice = follow_advice(source, reference, first, need)
    return Trial(
        pair.style,
        pair.bases,
        _refusal(source, reference, [archive]) is None,
        not info.needs_reference,
        info.parity_size / (sum(need.counts) * SYMBOL.itemsize),
        advice,
    )


def _trial(seed: int, with_advice: bool) -> Trial:
    divisors = np.exp(np.random.default_rng([seed, 1]).uniform(np.log(2), np.log(50), 2))
    return _tried(simulated_pair(seed), divisors.tolist() if with_advice else ())


def _boundary_trial(case: tuple[str, int, int]) -> Trial:
    return _tried(boundary_pair(*case))


def run(bench: Bench) -> list[Block]:
    pairs, advised, repeats = (12, 12, 1) if bench.quick else (1080, 480, 3)
    cases = [
        (kind, size, _FIRST_SEED + repeat)
        for kind, sizes in BOUNDARIES.items()
        for size in sizes[: 1 if bench.quick else None]
        for repeat in range(repeats)
    ]
    seeds = range(_FIRST_SEED, _FIRST_SEED + pairs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    with ProcessPoolExecutor(cores, get_context("spawn")) as pool:
        swept = list(pool.map(_boundary_trial, cases, chunksize=4))
        trials = list(pool.map(_trial, seeds, (i < advised for i in range(pairs)), chunksize=4))
    advice = [trial.advice for trial in trials if trial.advice]
    # A plan that comes out complete cannot fail, so it proves nothing.
    trials, swept = ([each for each in group if not each.complete] for group in (trials, swept))

    sizes = [trial.bases for trial in trials]
    columns = ["Pairs", "Failed", "Median parity, planned ÷ exact"]
    ratios = {
        "All parity ÷ needed": [each.suggested / each.least for each in advice],
        "All parity ÷ exact": [each.suggested / each.exact for each in advice],
        "The top-up alone ÷ (needed − the first archive)": [
            (each.suggested - each.first) / max(each.least - each.first, SYMBOL.itemsize)
            for each in advice
        ],
    }
    at_once = 100 * sum(each.asks == 1 for each in advice) / len(advice)
    return [
        f"Seeded simulated pairs of {min(sizes):,} to {max(sizes):,} bases (`bench/pairs.py`), "
        "with 0.003% to 2% edits and up to 15% new sequence. An eighth of the edits are indels, "
        "and in the indel-rich style half or all. Each is compressed with its own "
        "`-p` and `--novel`, and restored from its reference. This is evidence and no proof: only "
        "the `hamming` scheme's promise is a theorem. A pair's *exact* parity is what `--like` "
        "keeps for it.",
        table(["Style", *columns], [[style, *_tally(trials, style)] for style in STYLES]),
        "The sweep takes each kind of difference that [tree.md]"
        "(internals/tree.md#planning-without-the-"
        "reference) names, at lengths on both sides of its boundaries, and counts it as that page "
        "says. A pair has one kind at one length, and half of the pairs have substitutions too.",
        table(
            ["Difference", "Lengths", *columns],
            [
                [kind, ", ".join(map(str, lengths)), *_tally(swept, kind)]
                for kind, lengths in BOUNDARIES.items()
            ],
        ),
        f"To try the advice on exit code 3, the first {advised} pairs are compressed again, with "
        "`-p` and `--novel` each divided by a log-uniform factor from 2 to 50. "
        f"{len(advice)} of those archives do not open, and are topped up as the error says. "
        f"{at_once:.1f}% open at the first top-up, and all "
        f"in the end, after at most {max(each.asks for each in advice)} top-ups. *Needed* is "
        "the parity of the least plan that opens: the best `-p` and `--novel` of two digits that "
        "a search finds with both genomes in hand. *All parity* is that of the first archive and "
        "the first top-up together.",
        table(
            ["Bytes", "Median", "90th percentile"],
            [[name, median(each), quantiles(each, n=10)[-1]] for name, each in ratios.items()],
        ),
        targets(
            Target("Pairs tried", len(trials), 1000, at_least=True),
            Target("Pairs that failed", sum(not trial.opened for trial in trials), 0),
            Target("Pairs of the sweep that failed", sum(not trial.opened for trial in swept), 0),
            Target("Median of suggested ÷ needed", median(ratios["All parity ÷ needed"]), 2),
            Target("Opened at the first suggestion", at_once, 90, "%", at_least=True),
        ),
    ]


def _tally(trials: Sequence[Trial], style: str) -> list[float]:
    group = [trial for trial in trials if trial.style == style]
    surplus = median([trial.surplus for trial in group] or [0])
    return [len(group), sum(not trial.opened for trial in group), surplus]
