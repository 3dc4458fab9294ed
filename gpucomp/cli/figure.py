"""The paper's figure, with the rates that the finite plans of the hamming scheme reach."""

from fractions import Fraction
from io import BytesIO
from math import floor
from pathlib import PurePath

from gpucomp import hamming
from gpucomp.errors import UsageError, printable
from gpucomp.vectors.bounds import rates

FORMATS = ("png", "svg", "pdf")
PLAN_LENGTH = 1 << 23  # bits: about a bacterial genome

_LAST_P = Fraction(25, 10_000)
_CURVE_POINTS = 40
_PLAN_POINTS = 10


def plan_rate(p: Fraction, construction: int | None) -> float:
    """Parity bits for each bit of input. None lets the planner also outer-code the first level."""
    budget = floor(p * PLAN_LENGTH)
    plan = hamming.plan(PLAN_LENGTH, 1, budget, construction=construction)
    return 8 * plan.parity_bytes / PLAN_LENGTH


def image_format(path: str) -> str:
    suffix = PurePath(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise UsageError(f"--plot takes a .png, .svg or .pdf file, not '{printable(path)}'")
    return suffix


def draw(image: str, levels: int) -> bytes:
    """The figure in one of `FORMATS`, with the paper's curves at m = `levels`."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise UsageError("--plot needs matplotlib: pip install 'gpucomp[plot]'") from None

    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    # The curves are steepest at 0, so their points crowd there.
    steps = (Fraction(i, _CURVE_POINTS) ** 2 for i in range(_CURVE_POINTS + 1))
    curves = [rates(step * _LAST_P, levels=levels) for step in steps]
    ps = [point.p for point in curves]
    for values, style, colour, label in [
        ([point.c4 for point in curves], "--", "C0", f"Construction 4, paper (m = {levels:,})"),
        ([point.c5 for point in curves], "-", "C1", f"Construction 5, paper (m = {levels:,})"),
        ([point.c3 for point in curves], ":", "0.3", "Construction 3, H(2p)"),
    ]:
        axes.plot(ps, values, style, color=colour, label=label)

    shares = [i * _LAST_P / _PLAN_POINTS for i in range(1, _PLAN_POINTS + 1)]
    plans: list[tuple[int | None, str, str, str]] = [
        (4, "s", "C0", "Construction 4, finite plan"),
        (5, "o", "C1", "Construction 5, finite plan"),
        (None, "^", "C2", "Default plan (first level outer-coded too)"),
    ]
    for construction, marker, colour, label in plans:
        reached = [plan_rate(share, construction) for share in shares]
        axes.plot(list(map(float, shares)), reached, marker, color=colour, label=label)

    axes.set_title(f"The paper's limits, and finite plans at n = {PLAN_LENGTH:,} bits")
    axes.set(xlabel="Distance fraction p", ylabel="Compression rate")
    axes.set(xlim=(0, 1.02 * _LAST_P), ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    output = BytesIO()
    figure.savefig(output, format=image, dpi=110)
    return output.getvalue()
