"""Options that several commands share."""

from typing import Annotated

from typer import Exit, Option

import gpucomp
from gpucomp.cli.console import set_quiet


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpucomp {gpucomp.__version__}")
        raise Exit


Version = Annotated[
    bool,
    Option("--version", "-V", callback=_print_version, is_eager=True, help="Show the version."),
]
BackendName = Annotated[
    str, Option("--backend", metavar="auto|cuda|cpu|numpy", help="Where the kernels run.")
]
Jobs = Annotated[
    int | None,
    Option(
        "--jobs",
        "--threads",
        "-j",
        min=1,
        metavar="N",
        help="Cores to use. [default: every usable core]",
    ),
]
Device = Annotated[int | None, Option("--device", min=0, metavar="N", help="The GPU to use.")]
Force = Annotated[bool, Option("--force", "-f", help="Overwrite an existing output.")]
Quiet = Annotated[
    bool, Option("--quiet", "-q", callback=set_quiet, help="Print no remarks, only errors.")
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Uppercase = Annotated[
    bool,
    Option("--uppercase", help="Write sequence in upper case; never fetch the soft mask."),
]
Refs = Annotated[
    list[str] | None,
    Option(
        "--ref", "-r", metavar="PATH", help="A similar genome, or a folder of them. Repeatable."
    ),
]
TopUps = Annotated[
    list[str] | None,
    Option("--with", metavar="ARCHIVE", help="A top-up made with --after. Repeatable."),
]
