"""gpucomp doctor"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from gpucomp.cli.console import print_json, say
from gpucomp.cli.options import AsJson, Device
from gpucomp.errors import UsageError, printable

if TYPE_CHECKING:
    from gpucomp.device.trial import Trial
    from gpucomp.doctor.machine import Machine


def doctor(
    device: Device = None,
    as_json: AsJson = False,
    report: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Write a file for a bug report. It holds no paths or names."
        ),
    ] = None,
) -> None:
    """Test this machine's back ends. Every kernel is checked against numpy, and timed."""
    from gpucomp.doctor.machine import examine, survey
    from gpucomp.doctor.report import results_of, writing

    if report == "-" and as_json:
        raise UsageError("--json and --report - would both write to standard output")
    shows_table = not as_json and report != "-"

    def show(trial: Trial) -> None:
        if shows_table:
            _print_row(trial.kernel, trial.unit, [_cell(trial, name) for name in found.backends])

    with writing(report) as write_report:
        found = survey(device)
        if not found.refusal:
            if shows_table:
                _print_head(found)
            examine(found, show)
        write_report(found)
    if report not in (None, "-"):
        say(f"wrote {printable(report or '')}")
    if found.refusal:
        raise found.refusal

    if as_json:
        kernels = [results_of(each) for each in found.trials]
        result = {"ok": not found.problems, "machine": found.facts, "kernels": kernels}
        break_even = {"bytes": found.break_even, "file": found.break_even_file}
        print_json(result | {"break_even": break_even})
    if shows_table and found.break_even:
        _print_break_even(found)
    if shows_table and not found.problems and (others := list(found.backends)[1:]):
        print(f"\nEvery kernel agrees with numpy on: {', '.join(others)}")
    for problem in found.problems:
        say(f"error: {problem}")
    if found.problems:
        raise typer.Exit(1)


def _print_head(found: Machine) -> None:
    for topic, fact in found.facts.items():
        print(f"{topic:<9}" + fact.replace("\n", "\n" + " " * 9))
    print()
    _print_row("Kernel", "Million a second", list(found.backends))


def _print_break_even(found: Machine) -> None:
    print("\nThe size of job from which a GPU repays its start:")
    for name, sizes in found.break_even.items():
        shown = (f"{k} {'never' if v is None else f'{v >> 20:,} MiB'}" for k, v in sizes.items())
        print(f"{name:<9}{', '.join(shown)}")
    if found.break_even_file:
        print(f"--backend auto will go by this. It is kept in {printable(found.break_even_file)}")
    else:
        print("This could not be kept, so --backend auto will not use it. Set XDG_CACHE_HOME.")


def _print_row(kernel: str, unit: str, cells: list[str]) -> None:
    print(f"{kernel:<22}{unit:<17}" + "".join(f"{cell:>10}" for cell in cells), flush=True)


def _cell(trial: Trial, backend: str) -> str:
    if backend in trial.problems:
        return "FAILED"
    if backend not in trial.per_second:
        return "on host"
    millions = trial.per_second[backend] / 1e6
    return f"{millions:,.0f}" if millions >= 99.95 else f"{millions:#.3g}"
