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
from gpucomp.library.index import Entry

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

    def close(self) -> None:
        self._database.close()

    def files(self) -> dict[str, list[Known]]:
        files: dict[str, list[Known]] = {}
        for path, digest, is_ours, marks, stored, changed, touched in self._read(
            "SELECT * FROM files"
        ):
            entry = Entry(
                os.fsdecode(path), False, stored, stored, digest, marks, (changed, touched)
            )
            files.setdefault(entry.path, []).append(Known(entry, bool(is_ours)))
        return files

    def expect(self, path: str, entry: Entry) -> None:
        """Note that `path` is about to be written."""
        row = os.fsencode(path), entry.digest, entry.marks
        self._write(("INSERT OR REPLACE INTO files VALUES (?, ?, 1, ?, -1, 0, 0)", row))

    def confirm(
        self, path: str, entry: Entry, status: os.stat_result, is_ours: bool = True
    ) -> None:
        row = os.fsencode(path), entry.digest, is_ours, entry.marks
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        self._write(
            ("DELETE FROM files WHERE path = ?", row[:1]),
            ("INSERT INTO files VALUES (?, ?, ?, ?, ?, ?, ?)", (*row, *stamp)),
        )

    def names_of(self, source: str) -> bytes:
        """The names in a site's index when it was last read."""
        rows = self._read("SELECT names FROM sites WHERE source = ?", os.fsencode(source))
        return bytes(rows[0][0]) if rows else b""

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
        except sqlite3.Error as error:
            raise DataError(
                f"cannot use {printable(self._path)}: {error}.\n"
                "If it is damaged, delete it: the files there are then checked, and kept."
            ) from None
