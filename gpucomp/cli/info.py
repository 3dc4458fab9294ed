"""gpucomp info"""

from __future__ import annotations

import sys
from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument

from gpucomp.cli.console import for_each, is_terminal, print_json
from gpucomp.cli.options import AsJson
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files.naming import describe


def info(
    archives: Annotated[
        list[str] | None, Argument(metavar="ARCHIVE...", help=".gpz files; - for a pipe.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check archives' checksums and describe them."""
    from gpucomp.jobs.inspecting import inspect

    if not archives and is_terminal(sys.stdin):
        raise UsageError("there is no input: give archives or a pipe")
    names = archives or ["-"]
    is_first = True

    def show(name: str) -> None:
        nonlocal is_first
        try:
            members = inspect(name)
        except DataError as error:
            if len(names) == 1 or describe(name) in str(error):
                raise
            raise DataError(f"{describe(name)}: {error}") from None
        for number, member in enumerate(members, 1):
            fields = asdict(member)
            fields["like"] = list(fields["like"]) or ([] if as_json else None)
            if len(names) > 1 or len(members) > 1:
                fields = {"archive": name, "member": number if members[1:] else None} | fields
            if as_json:
                print_json(fields)
            else:
                print(end="" if is_first else "\n")
                _print_fields(fields)
            is_first = False

    for_each(names, show)


def _print_fields(fields: dict[str, Any]) -> None:
    plan = fields.pop("plan")
    for name, value in (fields | plan).items():
        if value is not None:
            print(f"{name.replace('_', ' '):<16} {_shown(value)}", flush=True)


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
