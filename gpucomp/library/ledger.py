"""What a mirror has written into its folder, kept in a hidden file there."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote

from gpucomp.errors import DataError, printable
from gpucomp.files.naming import LEDGER_NAME
from gpucomp.library.index import SEED_BYTES, Entry

# A file is entered before it is written, and stamped after. So whenever a mirror is killed, the
# ledger knows the digest of each file that it wrote. Nothing is flushed: a file that is lost from
# the ledger is only kept more carefully.
_SCHEMA = """
    PRAGMA synchronous = OFF;
    CREATE TABLE IF NOT EXISTS files (
        path, digest, is_ours, marks, stored, changed, touched, PRIMARY KEY (path, digest)
    );
    CREATE TABLE IF NOT EXISTS sites (source PRIMARY KEY, names);
"""
_TYPES = [bytes, bytes, int, bytes, int, int, int]  # of a row of `files`
_IF_DAMAGED = "If it is damaged, delete it: the files there are then checked, and kept."
_ADVICE = {
    "SQLITE_FULL": "Make room on the disk, and run the mirror again.",
    "SQLITE_IOERR_WRITE": "Make room on the disk, and run the mirror again.",
    "SQLITE_READONLY_ROLLBACK": "A mirror was killed while writing it. Run that mirror again.",
}


class Known(NamedTuple):
    """One version of a file. Only the one that was last seen there has a stamp."""

    entry: Entry
    is_ours: bool


class Ledger:
    """May be used from any thread. Unless it `writes`, it leaves the folder as it is."""

    def __init__(self, folder: str, writes: bool) -> None:
        self._path = os.path.join(folder, LEDGER_NAME)
        self._writes = writes
        self._lock = threading.Lock()
        if os.path.islink(self._path):
            raise DataError(f"{printable(self._path)} is a link, which mirror does not follow")
        is_empty = not writes and not os.path.exists(self._path)
        address = f"file:{quote(os.fsencode(os.path.realpath(self._path)))}"
        address += "?mode=rwc" if writes else "?mode=ro"
        with self._explained():
            self._database = sqlite3.connect(
                ":memory:" if is_empty else address, uri=True, check_same_thread=False
            )
            if writes or is_empty:
                self._database.executescript(_SCHEMA)
        # A mirror may have been stopped before it made them.
        self._tables = {name for (name,) in self._read("SELECT name FROM sqlite_master")}

    def close(self) -> None:
        self._database.close()

    def files(self) -> dict[str, list[Known]]:
        files: dict[str, list[Known]] = {}
        for row in self._read("SELECT * FROM files") if "files" in self._tables else ():
            if [*map(type, row)] != _TYPES or len(row[3]) % SEED_BYTES:
                raise self._error("it has an impossible row")
            path, digest, is_ours, marks, stored, changed, touched = row
            entry = Entry(os.fsdecode(path), False, stored, stored, digest, marks, changed, touched)
            files.setdefault(entry.path, []).append(Known(entry, bool(is_ours)))
        return files

    def expect(self, path: str, entry: Entry) -> None:
        """Note that `path` is about to be written."""
        row = os.fsencode(path), entry.digest, entry.sketch
        self._write(("INSERT OR REPLACE INTO files VALUES (?, ?, 1, ?, -1, 0, 0)", row))

    def confirm(
        self, path: str, entry: Entry, status: os.stat_result, is_ours: bool = True
    ) -> None:
        row = os.fsencode(path), entry.digest, is_ours, entry.sketch
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        self._write(
            ("DELETE FROM files WHERE path = ?", row[:1]),
            ("INSERT INTO files VALUES (?, ?, ?, ?, ?, ?, ?)", (*row, *stamp)),
        )

    def names_of(self, source: str) -> bytes:
        """The names in a site's index when it was last read."""
        rows = self._read("SELECT names FROM sites WHERE source = ?", os.fsencode(source))
        return rows[0][0] if rows and isinstance(rows[0][0], bytes) else b""

    def keep_names(self, source: str, names: bytes) -> None:
        self._write(("INSERT OR REPLACE INTO sites VALUES (?, ?)", (os.fsencode(source), names)))

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._lock, self._explained():
            return self._database.execute(query, values).fetchall()

    def _write(self, *statements: tuple[str, tuple[object, ...]]) -> None:
        with self._lock, self._explained(), self._database:
            for statement in statements if self._writes else ():
                self._database.execute(*statement)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            advice = _ADVICE.get(getattr(error, "sqlite_errorname", ""), _IF_DAMAGED)
            raise self._error(printable(str(error)), advice) from None

    def _error(self, cause: str, advice: str = _IF_DAMAGED) -> DataError:
        return DataError(f"cannot use {printable(self._path)}: {cause}.\n{advice}")
