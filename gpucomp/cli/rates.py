"""`gpucomp rates`."""

from typing import Annotated

import typer

from gpucomp.cli.console import print_json
from gpucomp.cli.options import AsJson, Force

_LINES = {
    "c1": "Construction 1, Theorem 1: H(p) + H(p')",
    "converse": "Lower bound for simple hashing, Theorem 2: H(p + p')",
    "c2": "Construction 2, Theorem 3, nearest reference pn away: 2H(p') + H(p)",
    "c2_least": "Construction 2, Theorem 3, y itself a reference: 2H(p')",
    "c3": "Construction 3: H(2p)",
    "c4": "Construction 4, Proposition 6",
    "c5": "Construction 5, Proposition 8",
}


def rates(
    p: Annotated[
        str, typer.Option("-p", metavar="P", help="The distance fraction: 0.001, 0.1% or 3/7.")
    ],
    spread: Annotated[
        str | None, typer.Option(metavar="P2", help="The set's spread p'. [default: P]")
    ] = None,
    levels: Annotated[
        int, typer.Option(metavar="M", help="Inner codes in Constructions 4 and 5.")
    ] = 20_000,
    plot: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also draw the paper's figure: .png, .svg or .pdf."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Evaluate the paper's rate bounds, in bits sent for each bit of input."""
    from dataclasses import asdict

    from gpucomp.schemes.rates import rates as evaluate

    bounds = asdict(evaluate(p, spread, levels=levels))
    if plot is not None:
        from gpucomp.files import write_output
        from gpucomp.vectors.figure import draw, image_format

        image = image_format(plot)
        with write_output(plot, force=force) as write:
            write(draw(image, levels))
    if as_json:
        print_json(bounds)
        return
    print(f"p = {bounds['p']:.6g}, p' = {bounds['spread']:.6g}, m = {levels:,}")
    for key, meaning in _LINES.items():
        print(f"{key:<9} {bounds[key]:.5f}  {meaning}")
