"""Sending one way: what an archive costs, by how much the sender knows of the reference."""

import json
from decimal import Decimal

from bench import cases, inputs
from bench.harness import Bench, BenchError, Block, Target, gpucomp, measure, table, targets
from bench.trip import Trip
from gpucomp.tree.format.planner import DEFAULT_DISTANCE, DEFAULT_NOVEL

TITLE = "One way: the tree scheme"
ORDER = 20

_SHORT = ("-p", "0.0001%", "--novel", "0")  # too little for any of the pairs


def run(bench: Bench) -> list[Block]:
    pairs = {case: inputs.named(bench, case.source, case.reference) for case in cases.ONE_WAY}
    if bench.quick:
        pairs = {case: pairs[case] for case in cases.ONE_WAY[2:3]}
    return [*_sizes(bench, pairs), *_top_ups(bench, pairs), *_set_of_references(bench)]


def _options(distance: float, novel: float) -> tuple[str, ...]:
    p, new = (f"{(100 * Decimal(str(share))).normalize():f}%" for share in (distance, novel))
    return "-p", p, "--novel", new


def _size_if_it_opens(trip: Trip, pair: inputs.Pair) -> int | str:
    try:
        return trip.checked_size()
    except BenchError:
        trip.fall_short(pair.reference)  # any other failure is an error here too
        return f"{trip.size:,}, falls short"


def _sizes(bench: Bench, pairs: dict[cases.OneWay, inputs.Pair]) -> list[Block]:
    defaults = _options(float(DEFAULT_DISTANCE), float(DEFAULT_NOVEL))
    rows = []
    for case, pair in pairs.items():
        found = json.loads(
            measure(gpucomp("distance", pair.source, "-r", pair.reference, "--json")).stdout
        )
        suggested = _options(found["distance"], found["novel"])
        rows.append(
            [
                f"{case.source} ← {case.reference}",
                Trip(bench, pair.source).checked_size(),
                _size_if_it_opens(Trip(bench, *pair, *defaults), pair),
                Trip(bench, *pair, *suggested).checked_size(),
                f"`{' '.join(suggested)}`",
            ]
        )
    header = ["Input ← reference", "Complete", "Planned, defaults", "Planned, as suggested"]
    return [
        "Whole archives in bytes. A complete archive opens with no reference. A planned one is "
        "made without seeing the reference, and opened with it. The defaults, "
        f"`{' '.join(defaults)}`, need no knowledge of the pair; where they fall short, the "
        "archive opens only after a top-up. The suggestion is that of `gpucomp distance`, which "
        "sees both genomes, and finds options that are just enough.",
        table([*header, "`distance` suggests"], rows),
    ]


def _top_ups(bench: Bench, pairs: dict[cases.OneWay, inputs.Pair]) -> list[Block]:
    rows, goals = [], []
    for case, pair in pairs.items():
        first, direct = Trip(bench, *pair, *_SHORT), Trip(bench, *pair, *case.options)
        more = Trip(bench, *pair, *case.options, "--after", first.archive)
        for trip in (first, direct, more):
            trip.compress()
        first.fall_short(pair.reference)
        first.decompress("--with", more.archive)
        extra = first.size + more.size - direct.size
        options = f"`{' '.join(case.options)}`"
        rows.append([case.source, options, first.size, more.size, direct.size, extra])
        goals += [
            Target(f"{case.source}, {options}", direct.size, case.limit, "bytes"),
            Target(
                f"{case.source}: a top-up's overhead", extra, cases.MAX_TOP_UP_OVERHEAD, "bytes"
            ),
        ]
    return [
        f"Guessing too low costs little. An archive made with `{' '.join(_SHORT)}` falls short, "
        "and opens after a top-up to options chosen for the pair.",
        table(["Input", "Topped up to", "First", "Top-up", "Made directly", "Extra bytes"], rows),
        targets(*goals),
    ]


def _set_of_references(bench: Bench) -> list[Block]:
    source, col, n315 = map(bench.genome, ["USA300_FPR3757", "COL", "N315"])
    singles = [Trip(bench, source, one, "--like", one).checked_size() for one in (col, n315)]
    either = Trip(bench, source, None, "--like", col, "--like", n315)
    either.compress()
    for reference in (col, n315):
        either.decompress("--ref", reference)
    return [
        f"USA300_FPR3757 takes {singles[0]:,} bytes `--like` COL, {singles[1]:,} `--like` N315, "
        f"and {either.size:,} as one archive that opens with either.",
        targets(
            Target(
                "For both, against the larger single archive",
                either.size / max(singles),
                cases.MAX_SET_RATIO,
                "×",
            )
        ),
    ]
