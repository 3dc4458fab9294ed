"""gpucomp info and distance"""

from dataclasses import asdict
from typing import Annotated

import typer

import gpucomp
from gpucomp.cli.console import print_json, running, say
from gpucomp.cli.options import AsJson, BackendName, Device, Jobs, Refs
from gpucomp.errors import printable


def info(
    archive: Annotated[str, typer.Argument(metavar="ARCHIVE", help="A .gpz file; - for a pipe.")],
    as_json: AsJson = False,
) -> None:
    """Check an archive's checksums and describe it."""
    fields = asdict(gpucomp.info(archive))
    if as_json:
        print_json(fields)
        return
    plan = fields.pop("plan")
    for name, value in (fields | plan).items():
        if value is not None:
            print(f"{name.replace('_', ' '):<16} {_shown(value)}", flush=True)


def distance(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="A FASTA file; - for a pipe.")],
    ref: Refs = None,
    as_json: AsJson = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Print the -p and --novel that are enough for a pair."""
    from gpucomp.schemes.tree import Allowance

    with running(backend, jobs, device) as options:
        found = gpucomp.distance(source, ref or [], **options)
    if as_json:
        print_json(asdict(found))
    else:
        print(Allowance(found.distance, found.novel), flush=True)
        say(f"that is {found.parity_size:,} bytes of parity; the pair needs {found.needed_size:,}")


def _shown(value: object) -> str:
    from fractions import Fraction

    from gpucomp.fraction import percent

    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, Fraction):
        return percent(value)
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(item)}" for name, item in value.items())
    if isinstance(value, list):
        separator = "\n" + " " * 17 if value and isinstance(value[0], dict) else " "
        return separator.join(map(_shown, value))
    return printable(str(value))
