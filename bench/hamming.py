"""The hamming scheme: rates, sizes on genomes, and speed."""

from fractions import Fraction
from functools import partial

import numpy as np

from bench import inputs, simulate
from bench.harness import ZSTD, Bench, Block, Target, averaged, race, table, targets, timings
from bench.trip import Trip

TITLE = "Substitutions only: the hamming scheme"
ORDER = 30
TOOLS = ("zstd",)

OPTIONS = ("--scheme", "hamming", "-p")
_FILE_BITS = 2**23
# The limits: the rates that the paper gives for each construction.
_PAPER_RATES = {
    "0.001": {"4": 0.1209, "5": 0.0990},
    "0.0025": {"4": 0.2221, "5": 0.1845},
}
_MAX_BITS_PER_DIFFERENCE = 50


def run(bench: Bench) -> list[Block]:
    return [*_rates(bench), *_sizes(bench), *_speed(bench)]


def _rates(bench: Bench) -> list[Block]:
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, _FILE_BITS, np.uint8)
    source, reference = bench.scratch / "random", bench.scratch / "flipped"
    np.packbits(bits).tofile(source)
    rows, goals = [], []
    for p, paper_rates in _PAPER_RATES.items():
        flipped = bits.copy()
        flipped[rng.choice(_FILE_BITS, int(Fraction(p) * _FILE_BITS), replace=False)] ^= 1
        np.packbits(flipped).tofile(reference)
        for construction, paper in paper_rates.items():
            trip = Trip(bench, source, reference, *OPTIONS, p, "--construction", construction)
            rate = 8 * trip.checked_size() / _FILE_BITS
            plan = f"`--construction {construction}`"
            rows.append([p, plan, f"{rate:.4f}"])
            goals.append(Target(f"The rate of {plan} at p = {p}", rate, paper))
        rate = 8 * Trip(bench, source, reference, *OPTIONS, p).checked_size() / _FILE_BITS
        rows.append([p, "default", f"{rate:.4f}"])
    return [
        "The rate is the whole archive's size over the input's, on a random file of 2^23 bits. "
        "Each archive was opened with a reference that differs in exactly floor(p·n) bits.",
        table(["p", "Plan", "Rate"], rows),
        targets(*goals),
    ]


def _sizes(bench: Bench) -> list[Block]:
    pairs = [
        (f"{name} ← COL", inputs.named(bench, name, "COL"), p)
        for name, p in [("N315_on_COL", "0.8%"), ("USA300_on_COL", "0.04%")]
    ]
    substitute = partial(simulate.substitute, rate=0.001, seed=2)
    for name in ["DH1", "H1", "Klebs_Kp1084"]:
        genome = bench.genome(name)
        relative = inputs.derived(bench, genome, "substituted", substitute)
        pairs.append((f"{name} ← simulated", inputs.Pair(genome, relative), "0.1%"))
    pairs.append(("simulated ← chrX_70M", inputs.substituted_chrx(bench), "0.1%"))

    rows, goals = [], []
    for name, pair, p in pairs:
        trip = Trip(bench, *pair, *OPTIONS, p)
        size = trip.checked_size()
        side, allowed = trip.info["side_size"], trip.info["plan"]["budget"]
        bits = 8 * (size - side) / allowed
        rows.append([name, p, allowed, size, side, bits])
        goals.append(Target(name, bits, _MAX_BITS_PER_DIFFERENCE, "bits a difference"))
    header = ["Input ← reference", "-p", "Allowed differences", "Archive", "Side stream"]
    return [
        "The default plan on genomes. The bits per allowed difference leave the "
        "side stream aside. The `_on_COL` files are real genomes aligned to COL's coordinates; "
        '"simulated" is the other genome with 0.1% substitutions. Sizes are in bytes.',
        table([*header, "Bits per difference"], rows),
        targets(*goals),
    ]


def _speed(bench: Bench) -> list[Block]:
    trip = Trip(bench, *inputs.substituted_chrx(bench), *OPTIONS, "0.1%")
    jobs = {ZSTD: trip.zstd, "compress": trip.compress, "decompress": trip.decompress}
    runs = race(jobs, bench.rounds())
    ratios = {name: run.seconds / runs[ZSTD].seconds for name, run in runs.items()}
    return [
        "Speed on uncompressed chrX_70M with 0.1% simulated substitutions at `-p 0.1%`. "
        + averaged(bench.rounds()),
        timings(runs),
        targets(
            Target("Compress, against zstd", ratios["compress"], 2.5, "×"),
            Target("Decompress, against zstd's compress", ratios["decompress"], 8, "×"),
        ),
    ]
