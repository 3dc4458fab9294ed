"""The jobs that a batch has to do, kept in a temporary database until the run ends."""

import os
import sqlite3
import weakref
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from gpucomp.batch.tasks import BatchJob
from gpucomp.errors import DataError, GpucompError
from gpucomp.files.naming import is_url
from gpucomp.jobs.results import FileResult

# Paths are stored as bytes, since they need not be UTF-8. A place is a path with its folder
# resolved, so that two spellings of one file are equal. A job's place is that of its output.
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -1024;
    CREATE TABLE jobs (source, output, size, existed, error, exit_code, place UNIQUE);
    CREATE TABLE read (place PRIMARY KEY) WITHOUT ROWID;
"""


class Totals(NamedTuple):
    """The number of jobs that can run, and their sizes."""

    jobs: int
    size: int
    largest: int


class JobList:
    """SQLite sorts the jobs and finds clashes on disk, so memory does not grow with the jobs."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)  # one at a time
        self._database.executescript(_SCHEMA)
        weakref.finalize(self, self._database.close).atexit = False
        self._resolved = lru_cache(maxsize=256)(os.path.realpath)
        self.count = 0

    def add(self, job: BatchJob, error: GpucompError | None = None) -> None:
        """`error` is why the job cannot run. No other job may have its output."""
        self.count += 1
        refusal = (None, 0) if error is None else (str(error), error.exit_code)
        place = job.output and self._place(job.output)
        self._first("INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?)", *job, *refusal, place)
        if not is_url(job.source):
            self.protect(job.source)

    def merge(self, twin: BatchJob, output: str) -> None:
        """Of two inputs with one content, keep the first by name, whichever was found first."""
        self.protect(twin.source)
        update = "UPDATE jobs SET source = ?, size = ? WHERE place = ? AND source > ?"
        self._first(update, twin.source, twin.size, self._place(output), twin.source)

    def protect(self, path: str) -> None:
        """Note a file that the run reads, and so must not replace."""
        for name in [path, os.path.realpath(path)] if os.path.islink(path) else [path]:
            self._first("INSERT OR IGNORE INTO read VALUES (?)", self._place(name))

    def is_protected(self, path: str) -> bool:
        return bool(self._first("SELECT 1 FROM read WHERE place = ?", self._place(path)))

    def writer_of(self, path: str) -> str | None:
        """The input that has this output."""
        row = self._first("SELECT source FROM jobs WHERE place = ?", self._place(path))
        return row[0] if row else None

    def clash(self) -> list[str]:
        """An input and its output, if that is a protected file."""
        return self._first("SELECT source, output FROM jobs JOIN read USING (place)")

    def totals(self) -> Totals:
        row = self._first("SELECT count(*), sum(size), max(size) FROM jobs WHERE error IS NULL")
        return Totals(*(number or 0 for number in row))

    def refused(self) -> Iterator[FileResult]:
        query = "SELECT source, output, error, exit_code FROM jobs WHERE error NOT NULL ORDER BY 1"
        for source, output, error, exit_code in self._rows(query):
            yield BatchJob(source, output).result("failed", error=error, exit_code=exit_code)

    def runnable(self) -> Iterator[BatchJob]:
        """The largest come first, so that no worker is left alone with one at the end."""
        for source, output, size, existed in self._rows(
            "SELECT source, output, size, existed FROM jobs WHERE error IS NULL"
            " ORDER BY size DESC, source"
        ):
            yield BatchJob(source, output, size, bool(existed))

    def _place(self, path: str) -> str:
        folder, name = os.path.split(path)
        return os.path.join(self._resolved(folder), name)

    def _first(self, statement: str, *values: object) -> list[Any]:
        """Its first row, or an empty one."""
        return next(self._rows(statement, *values), [])

    def _rows(self, statement: str, *values: object) -> Iterator[list[Any]]:
        encoded = [os.fsencode(value) if isinstance(value, str) else value for value in values]
        try:
            for row in self._database.execute(statement, encoded):
                yield [os.fsdecode(value) if isinstance(value, bytes) else value for value in row]
        except sqlite3.OperationalError as error:
            raise DataError(f"cannot keep the list of inputs under TMPDIR: {error}") from None
