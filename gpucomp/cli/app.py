"""The list of commands. Their modules import nothing heavy until a command runs."""

from collections.abc import Sequence
from importlib import import_module

import typer

from gpucomp.cli.options import Version

# The module and the function of each, in the order of --help.
COMMANDS = {
    "compress": ("compress", "compress"),
    "decompress": ("restore", "decompress"),
    "pull": ("restore", "pull"),
    "index": ("mirroring", "index"),
    "mirror": ("mirroring", "mirror"),
    "list": ("regions", "list_records"),
    "extract": ("regions", "extract"),
    "test": ("restore", "test"),
    "info": ("info", "info"),
    "distance": ("distance", "distance"),
    "rates": ("vectors", "rates"),
    "doctor": ("doctor", "doctor"),
    "vectors": ("vectors", "app"),
}
_SETTINGS = {"help_option_names": ["-h", "--help"]}


def root(version: Version = False) -> None:
    """Compress genomes with no reference; restore them exactly from any similar genome.

    With no command it is a filter like gzip: -d restores and -t tests. See `gpucomp -d --help`.

    Exit codes: 0 done, 1 damaged or unreadable data, 2 usage, 3 reference missing or too far.
    """


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """typer builds every command that it is given, so it gets only the one that is named."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings=_SETTINGS,
    )
    names = [name for name in arguments[:1] if name in COMMANDS]
    if not names:
        from gpucomp.cli.filter import as_filter, is_filter

        if is_filter(arguments, COMMANDS):
            app.command(context_settings=_SETTINGS)(as_filter)
            return app
    app.callback(no_args_is_help=True)(root)
    for name in names or COMMANDS:
        module, attribute = COMMANDS[name]
        command = getattr(import_module(f"gpucomp.cli.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app
