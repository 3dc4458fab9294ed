"""The record of a run: a JSON line for each input, and the counts for its summary."""

import json
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import BinaryIO

from gpucomp.batch.request import Command
from gpucomp.errors import DataError, UsageError, exit_code_of, printable
from gpucomp.files.naming import cause_of, shown
from gpucomp.jobs.results import FileResult
from gpucomp.progress import Notify, Progress

_REMEMBERED_REMARKS = 256
_LINE_START = b'{"input": '
_DONE = {"compress": "compressed", "decompress": "restored", "test": "OK", "pull": "pulled"}


class Report:
    """Takes results from any thread. Failures go to `notify`, unless all go to `hand_over`."""

    def __init__(
        self,
        command: Command,
        progress: Progress,
        notify: Notify,
        hand_over: Callable[[FileResult], None] | None = None,
    ) -> None:
        self._command, self._progress, self._notify = command, progress, notify
        self._hand_over = hand_over or self._say_failure
        self._notify_once = lru_cache(_REMEMBERED_REMARKS)(notify)
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._statuses: Counter[str] = Counter()
        self._sums: Counter[str] = Counter()
        self._exit_codes: set[int] = set()
        self._said: set[str] = set()
        self._inputs = self._size = 0

    @contextmanager
    def recording(self, paths: Sequence[str], inputs: int, size: int) -> Iterator[None]:
        """Begin a run whose jobs add up to `size`, with lines going to each of `paths`."""
        with lines_to(paths) as self._record:
            self._inputs, self._size = inputs, size
            yield

    def add(self, results: Sequence[FileResult], size: int = 0) -> None:
        """`size` is that of their jobs."""
        with self._lock:
            for result in results:
                self._count(result)
            self._record(results)
            self._sums["estimate"] += size
            done = self._statuses.total()
            share = (self._sums["estimate"] + done) / (self._size + self._inputs)
            self._progress(f"{done:,} of {self._inputs:,} files", share)
            for result in results:
                self._hand_over(result)

    def remark(self, remark: str) -> None:
        """Workers make the same remarks. An error among them is not said again for each file."""
        if remark.startswith("error: "):
            self._said.add(remark)
        self._notify_once(remark)

    @property
    def has_results(self) -> bool:
        return bool(self._statuses)

    @property
    def exit_code(self) -> int:
        return exit_code_of(self._exit_codes)

    def summary(self) -> str:
        statuses, sums = self._statuses, self._sums
        counts = (
            f"{statuses['ok']:,} {_DONE[self._command]}, {statuses['skipped']:,} skipped, "
            f"{statuses['failed']:,} failed"
        )
        if waiting := self._inputs - statuses.total():
            counts += f", {waiting:,} not done"
        if self._command == "compress":
            sizes = f"{sums['size']:,} -> {sums['archive']:,} bytes"
        elif self._command == "pull":
            sizes = f"read {sums['read']:,} of {sums['archive']:,} bytes"
        else:
            sizes = f"{sums['archive']:,} -> {sums['size']:,} bytes"
        summary = f"{counts}; {sizes} in {time.monotonic() - self._started:.1f} s"
        if sums["needs_reference"]:
            summary += f"; a reference will be needed for {sums['needs_reference']:,}"
        return summary

    def _count(self, result: FileResult) -> None:
        self._statuses[result.status] += 1
        self._sums["needs_reference"] += bool(result.needs_reference)
        if result.status == "ok":
            self._sums["size"] += result.size or 0
            self._sums["archive"] += result.archive_size or 0
            self._sums["read"] += result.bytes_read or 0
        if result.error is not None:
            self._exit_codes.add(result.exit_code)

    def _say_failure(self, result: FileResult) -> None:
        if result.error is not None and f"error: {result.error}" not in self._said:
            name = shown(result.input)
            self._notify(f"error: {'' if name in result.error else f'{name}: '}{result.error}")


@contextmanager
def lines_to(paths: Sequence[str]) -> Iterator[Callable[[Iterable[FileResult]], None]]:
    """Gives a function that adds results to the report at each of `paths`."""

    def record(results: Iterable[FileResult]) -> None:
        text = "".join(json.dumps(vars(result)) + "\n" for result in results) if files else ""
        for path, file in files:
            lines = text.encode("ascii")
            with _writing(path):
                while lines:
                    lines = lines[file.write(lines) :]

    files: list[tuple[str, BinaryIO]] = []
    with ExitStack() as stack:
        for path in paths:
            with _writing(path):
                files.append((path, stack.enter_context(_create(path))))
        yield record


def refuse_to_replace(path: str) -> None:
    """A report replaces an earlier report, and never another kind of file."""
    if os.path.isfile(path):
        with _writing(path), open(path, "rb") as file:
            if not _LINE_START.startswith(file.read(len(_LINE_START))):
                raise UsageError(
                    f"{printable(path)} exists and is not a report; choose another --report"
                )


def _create(path: str) -> BinaryIO:
    if path == "-":
        return open(sys.stdout.fileno(), "wb", buffering=0, closefd=False)
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    return open(path, "wb", buffering=0)


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"cannot write the report {printable(path)}: {cause_of(error)}") from None
