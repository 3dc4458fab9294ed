"""One record whose positions need more than 32 bits."""

from bench import cases, inputs
from bench.harness import ZSTD, Bench, Block, Target, averaged, race, targets, timings
from bench.trip import Trip

TITLE = "A record of more than 2^32 bases"
ORDER = 45
TOOLS = ("zstd",)

_BASES = 2**32 + 10**7


def run(bench: Bench) -> list[Block]:
    pair = inputs.generated(bench, [_BASES // (1000 if bench.quick else 1)])
    trip = Trip(bench, *pair, *cases.CHRX.options)
    runs = race({ZSTD: trip.zstd, **trip.steps("planned")}, 1)
    _, compress, decompress = runs.values()
    return [
        f"One simulated record of {trip.info['bases']:,} random bases, with the changes of mutated "
        f"chrX. With `{' '.join(cases.CHRX.options)}` its archive has {trip.size:,} bytes. "
        + averaged(1),
        timings(runs),
        targets(
            Target("Peak memory to compress", compress.peak_bytes / _BASES, 1, "bytes a base"),
            Target("Peak memory to restore", decompress.peak_bytes / _BASES, 3, "bytes a base"),
        ),
    ]
