"""Options that several commands share."""

from typing import Annotated

import typer

import gpucomp


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpucomp {gpucomp.__version__}")
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option(
        "--version", "-V", callback=_print_version, is_eager=True, help="Show the version."
    ),
]
BackendName = Annotated[
    str, typer.Option("--backend", metavar="auto|cuda|cpu|numpy", help="Where the kernels run.")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs",
        "--threads",
        "-j",
        min=1,
        metavar="N",
        help="Cores to use. [default: every usable core]",
    ),
]
Device = Annotated[int | None, typer.Option("--device", min=0, metavar="N", help="The GPU to use.")]
Force = Annotated[bool, typer.Option("--force", "-f", help="Overwrite an existing output.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print no remarks, only errors.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Uppercase = Annotated[
    bool,
    typer.Option("--uppercase", help="Write sequence in upper case; never fetch the soft mask."),
]
Refs = Annotated[
    list[str] | None,
    typer.Option(
        "--ref", "-r", metavar="PATH", help="A similar genome, or a folder of them. Repeatable."
    ),
]
