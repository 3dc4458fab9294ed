"""gpucomp info and doctor"""

from __future__ import annotations

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpucomp.cli.console import for_each, is_terminal, print_json, say
from gpucomp.cli.options import AsJson, Device
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files.naming import describe


def info(
    archives: Annotated[
        list[str] | None, typer.Argument(metavar="ARCHIVE...", help=".gpz files; - for a pipe.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check archives' checksums and describe them."""
    from gpucomp.jobs.readers import inspect_all

    if not archives and is_terminal(sys.stdin):
        raise UsageError("there is no input: give archives or a pipe")
    names = archives or ["-"]
    is_first = True

    def show(name: str) -> None:
        nonlocal is_first
        try:
            members = [member for group in inspect_all(name) for member in group]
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


if TYPE_CHECKING:
    from gpucomp.api.doctor import BreakEven
    from gpucomp.device.trial import Trial


def doctor(device: Device = None, as_json: AsJson = False) -> None:
    """Test every kernel on every back end of this machine against numpy, and time it."""
    from gpucomp.api.doctor import CHECKS, survey, weigh
    from gpucomp.device import trial

    found = survey(device)
    names = list(found.backends)
    if not as_json:
        for topic, fact in found.facts.items():
            print(f"{topic:<9}" + fact.replace("\n", "\n" + " " * 9))
        print("\n" + _row("Kernel", "Million a second", names), flush=True)

    trials, problems = [], found.problems
    for check in CHECKS:
        trials.append(result := trial.run(check, found.backends))
        problems += [f"{check.name} on {name}: {why}" for name, why in result.problems.items()]
        if not as_json:
            print(_row(check.name, check.unit, [_cell(result, name) for name in names]), flush=True)

    weighed = weigh(found, trials)
    if as_json:
        report = {"ok": not problems, "machine": found.facts, "kernels": [*map(asdict, trials)]}
        print_json(report | {"break_even": asdict(weighed)})
    elif weighed.bytes:
        _print_break_even(weighed)
    if not as_json and not problems and names[1:]:
        print(f"\nEvery kernel agrees with numpy on: {', '.join(names[1:])}")
    for problem in problems:
        say(f"error: {problem}")
    if problems:
        raise typer.Exit(1)


def _print_break_even(weighed: BreakEven) -> None:
    print("\nThe size of job from which a GPU repays its start:")
    for name, sizes in weighed.bytes.items():
        shown = (f"{k} {'never' if v is None else f'{v >> 20:,} MiB'}" for k, v in sizes.items())
        print(f"{name:<9}{', '.join(shown)}")
    if weighed.file:
        print(f"--backend auto will go by this. It is kept in {printable(weighed.file)}")
    else:
        print("This could not be kept, so --backend auto will not use it. Set XDG_CACHE_HOME.")


def _row(kernel: str, unit: str, cells: list[str]) -> str:
    return f"{kernel:<22}{unit:<17}" + "".join(f"{cell:>10}" for cell in cells)


def _cell(trial: Trial, backend: str) -> str:
    if backend in trial.problems:
        return "FAILED"
    if backend not in trial.per_second:
        return "on host"
    millions = trial.per_second[backend] / 1e6
    return f"{millions:,.0f}" if millions >= 99.95 else f"{millions:#.3g}"
