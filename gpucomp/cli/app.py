"""The list of commands. Their modules import nothing heavy until a command runs."""

from typing import Annotated

import typer

import gpucomp
from gpucomp.cli import compress, distance, inspect, restore, vectors

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpucomp {gpucomp.__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compress genomes with no reference; restore them exactly from any similar genome.

    Exit codes: 0 done, 1 damaged or unreadable data, 2 usage, 3 reference missing or too far.
    """


app.command()(compress.compress)
app.command()(restore.decompress)
app.command()(restore.pull)
app.command()(restore.test)
app.command()(inspect.info)
app.command()(distance.distance)
app.add_typer(vectors.app, name="vectors")
app.command()(vectors.rates)
app.command()(inspect.doctor)
