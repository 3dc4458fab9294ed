"""A pair the size of the human genome, and one record whose positions need more than 32 bits."""

from bench import cases, inputs
from bench.harness import Bench, table, targets
from bench.tree import memory_targets
from bench.trip import Trip

TITLE = "Very large inputs"
ORDER = 45

INPUTS = {
    "3.1 Gb in 25 records": [124_000_000] * 25,
    "one record of 2^32 + 10^7 bases": [2**32 + 10**7],
}


def run(bench: Bench) -> list[str]:
    rows, goals = [], []
    for name, lengths in INPUTS.items():
        pair = inputs.generated(bench, [n // 1000 for n in lengths] if bench.quick else lengths)
        trip = Trip(bench, *pair, *cases.CHRX.options)
        runs = trip.compress(), trip.decompress()
        bases = trip.info["bases"]
        figures = [figure for run in runs for figure in (run.seconds, run.peak_bytes / 1e6)]
        rows.append([name, bases, trip.size, *figures])
        goals += memory_targets(name, bases, *runs)
    header = ["Input", "Bases", "Archive, bytes", "Compress, s", "Peak MB", "Decompress, s"]
    return [
        "Simulated pairs: the reference is random bases, and the input has the changes of mutated "
        "chrX. Unlike a real genome they hold no repeats. Each was compressed with "
        f"`{' '.join(cases.CHRX.options)}` and restored once. Files of this size may not stay in "
        "the page cache, so the times include the disk's.",
        table([*header, "Peak MB"], rows),
        targets(*goals),
    ]
