"""The list of commands. Their modules import nothing heavy until a command runs."""

from collections.abc import Sequence

import typer

from gpucomp.cli import collections, compress, distance, inspect, regions, restore, vectors
from gpucomp.cli.filter import as_filter, is_filter
from gpucomp.cli.options import Version

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def root(version: Version = False) -> None:
    """Compress genomes with no reference; restore them exactly from any similar genome.

    With no command it is a filter like gzip: -d restores and -t tests. See `gpucomp -d --help`.

    Exit codes: 0 done, 1 damaged or unreadable data, 2 usage, 3 reference missing or too far.
    """


app.command()(compress.compress)
app.command()(restore.decompress)
app.command()(restore.pull)
app.command()(collections.index)
app.command()(collections.mirror)
app.command("list")(regions.list_records)
app.command()(regions.extract)
app.command()(restore.test)
app.command()(inspect.info)
app.command()(distance.distance)
app.add_typer(vectors.app, name="vectors")
app.command()(vectors.rates)
app.command()(inspect.doctor)


def app_for(arguments: Sequence[str]) -> typer.Typer:
    commands = [
        each.name or each.callback.__name__ for each in app.registered_commands if each.callback
    ]
    if not is_filter(arguments, [*commands, *(str(each.name) for each in app.registered_groups)]):
        return app
    alone = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    alone.command(context_settings=app.info.context_settings)(as_filter)
    return alone
