"""Options that several commands share."""

from typing import Annotated

import typer

BackendName = Annotated[
    str, typer.Option("--backend", metavar="auto|cuda|cpu|numpy", help="Where the kernels run.")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", min=1, metavar="N", help="Cores to use. [default: every usable core]"
    ),
]
Device = Annotated[int | None, typer.Option("--device", min=0, metavar="N", help="The GPU to use.")]
Devices = Annotated[
    list[int] | None,
    typer.Option(
        "--device", min=0, metavar="N", help="A GPU to use. Repeatable. [default: all visible]"
    ),
]
Force = Annotated[bool, typer.Option("--force", "-f", help="Overwrite an existing output.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Refs = Annotated[
    list[str] | None,
    typer.Option(
        "--ref", "-r", metavar="PATH", help="A similar genome, or a folder of them. Repeatable."
    ),
]

FilesFrom = Annotated[
    str | None,
    typer.Option("--files-from", metavar="LIST", help="More inputs, one a line; - for a pipe."),
]
ReportPath = Annotated[
    str | None,
    typer.Option("--report", metavar="PATH", help="Write a JSON line for each input."),
]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume",
        help="Skip outputs that are whole and match their input; compress replaces the others.",
    ),
]
MaxMemory = Annotated[
    str | None,
    typer.Option(
        "--max-memory",
        metavar="SIZE",
        help="A batch's memory budget, as 4G or 512M. [default: 3/4 of what there is]",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on Dask, as tcp://host:8786."),
]
