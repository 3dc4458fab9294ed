"""The list of a batch's jobs, checked as a whole before any of them runs.

It is no record of files done, and ends with the run: --resume asks the outputs themselves.
"""

import os
import sqlite3
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from gpucomp.batch.jobs import BatchJob
from gpucomp.errors import GpucompError, UsageError, printable
from gpucomp.files.naming import is_url, shown
from gpucomp.jobs.results import FileResult

# Paths are stored as bytes, since they need not be UTF-8. A place is a path with its folder
# resolved, so that two spellings of one file are equal.
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -1024;
    CREATE TABLE jobs (source, output, size, existed, error, exit_code);
    CREATE TABLE written (place PRIMARY KEY, job) WITHOUT ROWID;
    CREATE TABLE read (place PRIMARY KEY) WITHOUT ROWID;
"""


class Totals(NamedTuple):
    """The number of jobs that can run, and their sizes."""

    jobs: int
    size: int
    largest: int


class Manifest:
    """SQLite sorts the jobs and finds clashes on disk, so memory does not grow with the jobs."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)  # one at a time
        self._database.executescript(_SCHEMA)
        self._resolved = lru_cache(maxsize=256)(os.path.realpath)
        self.count = 0

    def close(self) -> None:
        self._database.close()

    def add(self, job: BatchJob, error: GpucompError | None) -> None:
        self.count += 1
        output = None if job.output is None else os.fsencode(job.output)
        refusal = (None, 0) if error is None else (str(error), error.exit_code)
        row = self._database.execute(
            "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?)",
            (os.fsencode(job.source), output, job.size, job.existed, *refusal),
        ).lastrowid
        if not is_url(job.source):
            self.protect(job.source)
        if job.output is None:
            return
        place = self._place(job.output)
        try:
            self._database.execute("INSERT INTO written VALUES (?, ?)", (place, row))
        except sqlite3.IntegrityError:
            raise UsageError(
                f"{shown(self._writer_of(place) or '')} and {shown(job.source)} would both be "
                f"written to {printable(job.output)}"
            ) from None

    def rival_of(self, job: BatchJob) -> str | None:
        """The input that already has this job's output."""
        return None if job.output is None else self._writer_of(self._place(job.output))

    def merge(self, twin: BatchJob) -> None:
        """Of two inputs with one content, keep the first by name, whichever was found first."""
        self.protect(twin.source)
        source = os.fsencode(twin.source)
        self._database.execute(
            "UPDATE jobs SET source = ?, size = ?"
            " WHERE rowid = (SELECT job FROM written WHERE place = ?) AND source > ?",
            (source, twin.size, self._place(twin.output or ""), source),
        )

    def protect(self, path: str) -> None:
        """Note a file that the run reads, and so must not replace."""
        for name in [path, os.path.realpath(path)] if os.path.islink(path) else [path]:
            self._database.execute("INSERT OR IGNORE INTO read VALUES (?)", (self._place(name),))

    def refuse_clashes(self, report: str | None) -> None:
        clash = self._database.execute(
            "SELECT source, output FROM written JOIN read USING (place)"
            " JOIN jobs ON jobs.rowid = job"
        ).fetchone()
        if clash is not None:
            source, output = map(os.fsdecode, clash)
            raise UsageError(
                f"{shown(source)} would be written to {printable(output)}, which is also an "
                "input; choose another output with -o"
            )
        if report is not None:
            place = os.fsencode(os.path.realpath(report))
            read = self._database.execute("SELECT 1 FROM read WHERE place = ?", (place,))
            if read.fetchone() or self._writer_of(place):
                raise UsageError(f"the report {printable(report)} is also an input or an output")

    def totals(self) -> Totals:
        count, size, largest = self._database.execute(
            "SELECT count(*), sum(size), max(size) FROM jobs WHERE error IS NULL"
        ).fetchone()
        return Totals(count, size or 0, largest or 0)

    def refused(self) -> Iterator[tuple[BatchJob, FileResult]]:
        for *row, error, exit_code in self._database.execute(
            "SELECT * FROM jobs WHERE error IS NOT NULL ORDER BY source"
        ):
            job = _job(*row)
            yield job, job.result("failed", error=error, exit_code=exit_code)

    def runnable(self) -> Iterator[BatchJob]:
        """The largest come first, so that no worker is left alone with one at the end."""
        for row in self._database.execute(
            "SELECT source, output, size, existed FROM jobs WHERE error IS NULL"
            " ORDER BY size DESC, source"
        ):
            yield _job(*row)

    def _place(self, path: str) -> bytes:
        folder, name = os.path.split(path)
        return os.fsencode(os.path.join(self._resolved(folder), name))

    def _writer_of(self, place: bytes) -> str | None:
        row = self._database.execute(
            "SELECT source FROM written JOIN jobs ON jobs.rowid = job WHERE place = ?", (place,)
        ).fetchone()
        return None if row is None else os.fsdecode(row[0])


def _job(source: bytes, output: bytes | None, size: int, existed: int) -> BatchJob:
    return BatchJob(
        os.fsdecode(source), os.fsdecode(output) if output else None, size, bool(existed)
    )
