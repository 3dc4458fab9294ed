"""A pair the size of the human genome."""

import json

from bench import cases, inputs, nginx
from bench.harness import Bench, Block, Target, averaged, race, targets, timings
from bench.restoring import COMPRESS_PLANNED, PLANNED, PULL, against_zstd, round_trips
from bench.trip import Trip

TITLE = "Speed at the size of a human genome"
ORDER = 18
TOOLS = ("zstd", "nginx")


def run(bench: Bench) -> list[Block]:
    pair = inputs.generated(bench, [124_000 if bench.quick else 124_000_000] * 25)
    planned, complete = Trip(bench, *pair, *cases.CHRX.options), Trip(bench, pair.source)
    with nginx.serve(complete.archive.parent) as server:
        runs = race(round_trips(planned, complete, server, pair.reference), 1)
    pulled = json.loads(runs[PULL].stdout)["bytes_read"]
    return [
        f"A simulated pair of {planned.info['bases']:,} bases in 25 records: the reference is "
        "random bases, and the input has the changes of mutated chrX. Unlike a real genome it "
        "holds no repeats. Files of this size may not stay in the page cache, so the times "
        f"include the disk's. {averaged(1)}",
        timings(runs),
        f"`pull` reads {pulled:,} of the complete archive's {complete.size:,} bytes from nginx on "
        f"loopback. The planned archive, made with `{' '.join(cases.CHRX.options)}`, has "
        f"{planned.size:,}.",
        targets(
            against_zstd("3.1 Gb", runs, PULL, 1.5),
            against_zstd("3.1 Gb", runs, PLANNED, 2),
            *(
                Target(f"3.1 Gb: {job}, peak memory", runs[job].peak_bytes / 1e6, limit, "MB")
                for job, limit in [(PULL, 1500), (PLANNED, 3000), (COMPRESS_PLANNED, 3300)]
            ),
        ),
    ]
