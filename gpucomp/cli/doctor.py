"""`gpucomp doctor`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import typer

from gpucomp.cli.console import print_json, say
from gpucomp.cli.options import AsJson, Device

if TYPE_CHECKING:
    from gpucomp.doctor.trial import Trial


def doctor(device: Device = None, as_json: AsJson = False) -> None:
    """Test every kernel on every back end of this machine against numpy, and time it."""
    from dataclasses import asdict

    from gpucomp.doctor import machine, trial

    found = machine.survey(device)
    names = list(found.backends)
    if not as_json:
        for topic, fact in found.facts.items():
            print(f"{topic:<9}" + fact.replace("\n", "\n" + " " * 9))
        print("\n" + _row("Kernel", "Million a second", names), flush=True)

    trials, problems = [], found.problems
    for check in trial.CHECKS:
        trials.append(result := trial.run(check, found.backends))
        problems += [f"{check.name} on {name}: {why}" for name, why in result.problems.items()]
        if not as_json:
            print(_row(check.name, check.unit, [_cell(result, name) for name in names]), flush=True)

    if as_json:
        kernels = [asdict(each) for each in trials]
        print_json({"ok": not problems, "machine": found.facts, "kernels": kernels})
    elif not problems and names[1:]:
        print(f"\nEvery kernel agrees with numpy on: {', '.join(names[1:])}")
    for problem in problems:
        say(f"error: {problem}")
    if problems:
        raise typer.Exit(1)


def _row(kernel: str, unit: str, cells: list[str]) -> str:
    return f"{kernel:<22}{unit:<17}" + "".join(f"{cell:>10}" for cell in cells)


def _cell(trial: Trial, backend: str) -> str:
    if backend in trial.problems:
        return "FAILED"
    if backend not in trial.per_second:
        return "on host"
    millions = trial.per_second[backend] / 1e6
    return f"{millions:,.0f}" if millions >= 99.95 else f"{millions:#.3g}"
