"""The asymptotic rates of Cassuto and Ziv's paper, in bits sent for each bit of input."""

from dataclasses import dataclass
from itertools import pairwise
from math import log2

from gpucomp.errors import UsageError
from gpucomp.fraction import Share, parse_fraction

PAPER_LEVELS = 20_000
MAX_LEVELS = 10**6


@dataclass(frozen=True)
class Rates:
    """Limits as n grows and ε shrinks."""

    p: float
    spread: float
    """p′."""
    levels: int
    """m, the number of inner codes in Constructions 4 and 5."""
    c1: float
    """Theorem 1: H(p) + H(p′)."""
    converse: float
    """Theorem 2: H(p + p′), which no simple-hashing scheme beats."""
    c2: float
    """Theorem 3 at its worst, when the nearest reference is pn away: 2H(p′) + H(p)."""
    c2_least: float
    """Theorem 3 at its best, when y is itself a reference: 2H(p′)."""
    c3: float
    """H(2p), with a Gilbert-Varshamov code."""
    c4: float
    """Proposition 6."""
    c5: float
    """Proposition 8."""


def rates(p: Share, spread: Share | None = None, *, levels: int = PAPER_LEVELS) -> Rates:
    """Evaluate every bound. `spread` defaults to p, which is a set with no clustering."""
    share = parse_fraction(p, "-p")
    spread_share = share if spread is None else parse_fraction(spread, "--spread")
    if spread_share > share:
        raise UsageError(f"the spread is at most p, but {spread_share} is more than {share}")
    if not 1 <= levels <= MAX_LEVELS:
        raise UsageError(f"--levels takes a number from 1 to {MAX_LEVELS:,}, not {levels}")
    p, spread = float(share), float(spread_share)
    return Rates(
        p=p,
        spread=spread,
        levels=levels,
        c1=ball_rate(p) + ball_rate(spread),
        converse=ball_rate(p + spread),
        c2=2 * ball_rate(spread) + ball_rate(p),
        c2_least=2 * ball_rate(spread),
        c3=ball_rate(2 * p),
        c4=concatenated_rate(4 * p, levels),
        c5=concatenated_rate(3 * p, levels),
    )


def ball_rate(radius: float) -> float:
    """lim log2 |B_(radius n)| / n: the entropy H(radius) up to 1/2, and 1 from there on."""
    if radius >= 0.5:
        return 1.0
    return -radius * log2(radius) - (1 - radius) * log2(1 - radius) if radius else 0.0


def concatenated_rate(lowest: float, levels: int) -> float:
    """Propositions 6 and 8: inner distances d_i / k rise evenly from `lowest`, 4p or 3p, to 1/2.

    The first level is sent whole, and level i at an outer redundancy of lowest / (d_(i-1) / k).
    """
    if lowest >= 0.5:
        return 1.0
    distances = [lowest + i / levels * (0.5 - lowest) for i in range(1, levels + 1)]
    return ball_rate(distances[0]) + sum(
        (ball_rate(distance) - ball_rate(previous)) * lowest / previous
        for previous, distance in pairwise(distances)
    )
