"""Constructions 1, 2 and 3: hashing speed, mean lengths, and the converse's threshold."""

from fractions import Fraction
from functools import partial
from math import exp, log2
from random import Random
from statistics import fmean

import numpy as np

from bench.clusters import adversarial_set, clustered_set, flipped
from bench.harness import Bench, BenchError, Block, Target, table, targets, time_call
from gpucomp import vectors
from gpucomp.cli import figure
from gpucomp.device import Backend
from gpucomp.vectors.archive import Construction
from gpucomp.vectors.bounds import PAPER_LEVELS, ball_rate
from gpucomp.vectors.kernels import NO_RANK, Balls, ball_kernels

TITLE = "Constructions 1, 2 and 3"
ORDER = 60


def run(bench: Bench) -> list[Block]:
    # Drawn here so that the figure in paper.md follows the planner.
    levels = 100 if bench.quick else PAPER_LEVELS
    (bench.figures / "rates.png").write_bytes(figure.draw("png", levels))
    return [*hashing_speed(bench.quick), *mean_lengths(bench.quick), *turnover(bench.quick)]


def hashing_speed(quick: bool) -> list[Block]:
    backends: dict[str, Backend] = {
        "numpy": Backend("numpy"),
        "cpu": Backend("cpu"),
        "portable": Backend("cpu", portable=True),
    }
    rows, goals = [], []
    for length, radius in [(64, 6), (256, 4)]:
        rng = np.random.default_rng(length)
        columns = rng.integers(1 << 32, size=(2, length), dtype=np.uint32)
        unreached = rng.integers(1 << 32, size=(1, 2), dtype=np.uint32)
        balls = Balls(columns, radius, unreached, np.full(1, NO_RANK))
        speeds = {}
        for name, backend in backends.items():
            count = balls.size // (100 if name == "numpy" else 1) // (20 if quick else 1)
            speeds[name] = count / time_call(partial(hash_last, backend, balls, count)) / 1e6
        ratio = speeds["cpu"] / speeds["numpy"]
        rows.append([length, radius, balls.size, *speeds.values(), ratio])
        if length == 64:
            what = "Candidates hashed on one core, n = 64"
            goals.append(Target(what, speeds["cpu"], 200, "million/s", at_least=True))
    return [
        "Millions of candidates a second on one core, searching a ball for a 64-bit hash that "
        "none of its vectors has. numpy unranks every candidate, and is timed on the last "
        "hundredth of the ball. Portable is `cpu` without AVX2.",
        table(["n", "Radius", "Candidates", "numpy", "cpu", "Portable", "cpu / numpy"], rows),
        targets(*goals),
    ]


def hash_last(backend: Backend, balls: Balls, count: int) -> None:
    if ball_kernels(backend).first_match(balls, balls.size - count, balls.size) is not None:
        raise BenchError("the search met a match, so it did not hash every candidate")


def mean_lengths(quick: bool) -> list[Block]:
    seeds = 3 if quick else 100
    rows = []
    # length, floor(pn), radius of a cluster, distance from y to a member
    for length, radius, cluster, offset in [
        (32, 4, 1, 2),
        (64, 4, 1, 0),
        (64, 4, 1, 2),
        (64, 4, 1, 4),
        (64, 4, 2, 2),
        (128, 3, 1, 1),
        (256, 3, 1, 1),
    ]:
        rng, p = Random(length), Fraction(radius, length)
        members = clustered_set(length, 2 if length == 32 else 8, 24, cluster, rng)
        references = vectors.ReferenceSet(members)
        lengths: dict[Construction, list[int]] = {1: [], 2: [], "best": [], 3: []}
        nearest = []
        for seed in range(seeds):
            z = rng.choice(members)
            y = flipped(z, offset, rng)
            nearest.append(min(sum(map(str.__ne__, y, member)) for member in members))
            for construction, measured in lengths.items():
                code = vectors.encode(
                    y, p, construction=construction, references=references, seed=seed
                )
                if vectors.decode(code, z, references=references) != y:
                    raise BenchError(f"Construction {construction} decoded wrongly")
                measured.append(len(code.bits))
        bounds = vectors.rates(p, references.spread(p), levels=1)
        theorem_3 = bounds.c2_least + fmean(ball_rate(d / length) for d in nearest)
        mean = {construction: fmean(measured) for construction, measured in lengths.items()}
        rows.append(
            [
                *(length, radius, references.d_p(p), offset),
                *(mean[1], length * bounds.c1, length * bounds.converse),
                *(mean[2], length * theorem_3, mean["best"], mean[3], length * bounds.c3),
            ]
        )
    header = ["n", "pn", "D_p", "y to z", "C1", "Theorem 1", "Theorem 2"]
    return [
        f"Mean bits in a code over {seeds} seeds, each with a new y and each decoded. The sets are "
        "simulated clusters of 24 vectors. The theorems are limits times n, at ε = 0; the measured "
        "codes include the flag and ceil(log2 n) spare bits. Theorem 2 bounds the worst set of a "
        "given spread, so a code for one of these sets may be shorter.",
        table([*header, "C2", "Theorem 3", "Best", "C3", "nH(2p)"], rows),
    ]


def turnover(quick: bool) -> list[Block]:
    length, radius, spread, seeds = 48, 3, 1, 10 if quick else 200
    y = f"{Random(0).getrandbits(length):0{length}b}"
    references, p = adversarial_set(y, spread), Fraction(radius, length)
    rivals = vectors.ball_size(length, radius + spread) - 1
    middle = round(log2(rivals))
    encode = partial(vectors.encode, y, p, construction=1, references=references)
    rows = [
        [
            width,
            fmean(encode(hash_bits=width, seed=seed).fallback for seed in range(seeds)),
            1 - exp(-rivals / 2**width),
        ]
        for width in range(middle - 4, middle + 7)
    ]
    return [
        f"How often Construction 1 collides on the set of Theorem 2's proof, Z = B_{spread}(y), at "
        f"n = {length} and pn = {radius}, over {seeds} seeds. The converse's exact width is "
        f"log2 |B_{radius + spread}| = {log2(rivals + 1):.1f} bits; its asymptotic form "
        f"nH(p + p′) is {length * ball_rate((radius + spread) / length):.1f}.",
        table(["Hash bits", "Share that collide", "A fully random hash would"], rows),
    ]
