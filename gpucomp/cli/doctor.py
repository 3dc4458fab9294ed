"""gpucomp doctor"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from gpucomp.cli.console import print_json, say
from gpucomp.cli.options import AsJson, Device
from gpucomp.errors import UsageError, printable

if TYPE_CHECKING:
    from gpucomp.device.trial import Trial
    from gpucomp.doctor.machine import BreakEven, Machine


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
    """Test every kernel on every back end of this machine against numpy, and time it."""
    from gpucomp.doctor.machine import BreakEven, examine, survey, weigh
    from gpucomp.doctor.report import results_of, writing

    if report == "-" and as_json:
        raise UsageError("--json and --report - would both write to standard output")
    shows_table = not as_json and report != "-"
    with writing(report) as write_report:
        found = survey(device)
        if found.refusal:
            trials, weighed = [], BreakEven()
        else:
            trials = _print_table(found) if shows_table else list(examine(found))
            weighed = weigh(found, trials)
        write_report(found, trials, weighed)
    if report not in (None, "-"):
        say(f"wrote {printable(report or '')}")
    if found.refusal:
        raise found.refusal

    if as_json:
        kernels = [results_of(each) for each in trials]
        result = {"ok": not found.problems, "machine": found.facts, "kernels": kernels}
        print_json(result | {"break_even": asdict(weighed)})
    if shows_table and weighed.bytes:
        _print_break_even(weighed)
    if shows_table and not found.problems and (others := list(found.backends)[1:]):
        print(f"\nEvery kernel agrees with numpy on: {', '.join(others)}")
    for problem in found.problems:
        say(f"error: {problem}")
    if found.problems:
        raise typer.Exit(1)


def _print_table(found: Machine) -> list[Trial]:
    """Run the checks, and show each as it ends."""
    from gpucomp.doctor.machine import examine

    for topic, fact in found.facts.items():
        print(f"{topic:<9}" + fact.replace("\n", "\n" + " " * 9))
    print("\n" + _row("Kernel", "Million a second", list(found.backends)), flush=True)
    trials = []
    for result in examine(found):
        trials.append(result)
        cells = [_cell(result, name) for name in found.backends]
        print(_row(result.kernel, result.unit, cells), flush=True)
    return trials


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
