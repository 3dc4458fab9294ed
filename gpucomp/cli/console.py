"""What the commands show. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

    from gpucomp.api.options import RunOptions

_PATIENCE = 0.5  # seconds of work before a bar is worth drawing


def say(message: str) -> None:
    if sys.stderr is not None:
        print(f"gpucomp: {message}", file=sys.stderr, flush=True)


def print_json(result: Mapping[str, object], to_stderr: bool = False) -> None:
    print(
        json.dumps(result, default=float), file=sys.stderr if to_stderr else sys.stdout, flush=True
    )


class Bar:
    """A `Progress` that draws on a terminal once the work has proved long."""

    def __init__(self) -> None:
        self._wanted = sys.stderr is not None and sys.stderr.isatty()
        self._started = time.monotonic()
        self._display: rich.progress.Progress | None = None

    def __call__(self, stage: str, done: float) -> None:
        if not self._wanted or time.monotonic() - self._started < _PATIENCE:
            return
        if self._display is None:
            self._display = _start_display()
        self._display.update(self._display.task_ids[0], description=stage, completed=done)

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()


def _start_display() -> rich.progress.Progress:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
    display.add_task("", total=1)
    display.start()
    return display


@contextmanager
def running(backend: str, jobs: int | None, device: int | None) -> Iterator[RunOptions]:
    """The options that every command passes on, with a progress bar and remarks."""
    bar = Bar()
    try:
        yield {"backend": backend, "jobs": jobs, "device": device, "progress": bar, "notify": say}
    finally:
        bar.close()
