"""What the commands show. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from gpucomp.errors import GpucompError, exit_code_of

if TYPE_CHECKING:
    import rich.progress

    from gpucomp.jobs.options import RunOptions

INTERRUPTED = 130
"""The exit code after Ctrl-C."""
_PATIENCE = 0.5  # seconds of work before a bar is worth drawing
_quiet = False


def set_quiet(quiet: bool) -> None:
    global _quiet
    _quiet = quiet


def say(message: str) -> None:
    if sys.stderr is not None and (not _quiet or message.startswith("error: ")):
        print(f"gpucomp: {message}", file=sys.stderr, flush=True)


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def for_each(names: Iterable[str], run: Callable[[str], None]) -> None:
    """One failure does not stop the rest. The exit code is chosen as a batch's is."""
    codes, said = set(), set()
    for name in names:
        try:
            run(name)
        except GpucompError as error:
            if str(error) not in said:  # a wrong flag fails every input alike
                say(f"error: {error}")
            said.add(str(error))
            codes.add(error.exit_code)
    if codes:
        sys.exit(exit_code_of(codes))


def print_json(result: Mapping[str, object], to_stderr: bool = False) -> None:
    import json

    print(
        json.dumps(result, default=float), file=sys.stderr if to_stderr else sys.stdout, flush=True
    )


class Bar:
    """A `Progress` that draws on a terminal once the work has proved long."""

    def __init__(self) -> None:
        self._wanted = is_terminal(sys.stderr) and not _quiet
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
