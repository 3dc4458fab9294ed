"""What mirrors have written into a folder, kept in a hidden SQLite file there.

A file is `expected` before it is written, and enters `kept` once it is on the disk. So wherever a
mirror is killed, the ledger has the digest of every file that it wrote.

docs/internals/format-index.md says why an index cannot serve instead.
"""

import os
import re
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

from gpucomp.errors import DataError, printable
from gpucomp.files.metadata import FileState
from gpucomp.files.naming import LEDGER_NAME, has_scheme
from gpucomp.files.writing import DiskFullError
from gpucomp.library.index.entries import DIGEST_BYTES, SEED_BYTES, Entry

FOUND = 0
"""The `site` of a file that was right already, so that no mirror wrote it."""
_UNRECORDED = -1  # a mirror wrote it, before ledgers recorded which

_RECORD = (
    "digest BLOB, site INTEGER, alias INTEGER, suffix TEXT, "
    "size INTEGER, modified INTEGER, inode_changed INTEGER"
)
_TABLES = {
    "sources": "id INTEGER PRIMARY KEY, address BLOB UNIQUE, state BLOB",
    "kept": f"path BLOB PRIMARY KEY, {_RECORD}",
    "expected": f"path BLOB, {_RECORD}",
    "searched": f"path BLOB, {_RECORD}",
    "sketches": "digest BLOB PRIMARY KEY, sketch BLOB, is_confirmed INTEGER",
}
_FIRST_TYPES = [bytes, bytes, int, bytes, int, int, int]  # of a row of the first ledgers' `files`
_IF_DAMAGED = "If it is damaged, delete it: the files there are then checked, and kept."
MAKE_ROOM = "Make room on the disk, and run the mirror again."
_ADVICE = {
    "SQLITE_FULL": MAKE_ROOM,
    "SQLITE_IOERR_WRITE": MAKE_ROOM,
    "SQLITE_READONLY_ROLLBACK": "A mirror was killed while writing it. Run that mirror again.",
    "SQLITE_CANTOPEN": "Check that the folder may be written, and that the disk has room.",
    "SQLITE_READONLY": "Check that it may be written.",
    "SQLITE_READONLY_DIRECTORY": "Check that the folder may be written.",
    "SQLITE_BUSY": "Another program is using it. Try again.",
}


class FileRecord(NamedTuple):
    """A file as it was last seen."""

    digest: bytes
    site: int = FOUND
    """Whose mirror wrote it."""
    alias: int = 0
    """The same site at another address, which may also replace it; or 0."""
    suffix: str = ""
    """What --compress added to its name."""
    state: FileState = (-1, 0, 0)


Records: TypeAlias = Iterable[tuple[str, FileRecord]]
"""With their paths."""


class Ledger:
    """May be used from any thread. Unless it `writes`, it works on a copy in memory."""

    def __init__(self, folder: str, writes: bool) -> None:
        self._path = os.path.join(folder, LEDGER_NAME)
        self._lock = threading.Lock()
        if os.path.islink(self._path):
            raise DataError(f"{printable(self._path)} is a link, which mirror does not follow")
        address = f"file:{quote(os.fsencode(os.path.realpath(self._path)))}"
        with self._explained():
            self._database = sqlite3.connect(
                f"{address}?mode=rwc" if writes else ":memory:", uri=True, check_same_thread=False
            )
            try:
                if not writes and os.path.exists(self._path):
                    with closing(sqlite3.connect(f"{address}?mode=ro", uri=True)) as stored:
                        stored.execute("BEGIN")
                        # A read gives up on a locked file, where a backup would wait for ever.
                        stored.execute("SELECT * FROM sqlite_master").fetchall()
                        stored.backup(self._database)
                self._prepare()
            except BaseException:
                self._database.close()
                raise

    def close(self) -> None:
        self._database.close()

    def site(self, name: str) -> tuple[int, bytes] | None:
        """The number of a site that has been mirrored here, and the state of its index then."""
        rows = self._rows("sources", "WHERE address = ?", _address(name))
        return (rows[0][0], rows[0][2]) if rows else None

    def keep_site(self, name: str, state: bytes) -> int:
        with self._transaction() as database:
            return _keep_site(database, name, state)

    def address_of(self, site: int) -> str | None:
        rows = self._rows("sources", "WHERE id = ?", site)
        return os.fsdecode(rows[0][1]) if rows else None

    def files(self) -> dict[str, FileRecord]:
        return dict(self._records("kept"))

    def keep(self, files: Mapping[str, FileRecord], sketches: Mapping[bytes, bytes]) -> None:
        with self._transaction() as database:
            _put(database, "kept", files.items())
            database.executemany("REPLACE INTO sketches VALUES (?, ?, 1)", sketches.items())

    def forget(self, names: Iterable[str]) -> None:
        with self._transaction() as database:
            database.executemany("DELETE FROM kept WHERE path = ?", zip(map(os.fsencode, names)))

    def sketches(self) -> dict[bytes, bytes]:
        """By digest. That of a file that is no genome is empty."""
        sketches = {digest: sketch for digest, sketch, _ in self._rows("sketches")}
        self._require(not any(len(sketch) % SEED_BYTES for sketch in sketches.values()))
        return sketches

    def unconfirmed(self) -> set[bytes]:
        """The digests whose sketches come from the first release, which could mix them up."""
        return {row[0] for row in self._rows("sketches", "WHERE NOT is_confirmed")}

    def expect(self, files: Records) -> None:
        """Note the files that are about to be written."""
        with self._transaction() as database:
            _put(database, "expected", files)

    def expected(self) -> dict[str, list[FileRecord]]:
        """The files that a mirror may have written without living to say so."""
        return _by_path(self._records("expected"))

    def settle(self) -> None:
        """For when every file that was written has been kept."""
        with self._transaction() as database:
            database.execute("DELETE FROM expected")
            database.execute("DELETE FROM sketches WHERE digest NOT IN (SELECT digest FROM kept)")

    def searched(self) -> dict[str, list[FileRecord]]:
        """Files anywhere that were read for content to copy, with a record for each digest."""
        return _by_path(self._records("searched"))

    def keep_searched(self, files: Records) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM searched")
            _put(database, "searched", files)

    def _prepare(self) -> None:
        database = self._database
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if tables >= _TABLES.keys() and "files" not in tables:
            return
        with database:
            database.execute("BEGIN")
            for table, columns in _TABLES.items():
                database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
            if "files" in tables:
                sites = database.execute("SELECT * FROM sites") if "sites" in tables else ()
                self._migrate(database.execute("SELECT * FROM files").fetchall(), list(sites))

    def _migrate(self, files: Sequence[Any], sites: Sequence[Any]) -> None:
        """The first ledgers have no site for a file, but they have the digests that each listed."""
        database = self._database
        self._require(all([*map(type, row)] == _FIRST_TYPES for row in files))
        self._require(all([*map(type, row)] == [bytes, bytes] for row in sites))
        listed: dict[int, set[bytes]] = {}
        for name, names in sites:
            ends = range(len(names), DIGEST_BYTES - 1, -DIGEST_BYTES)  # the digests come last
            site = _keep_site(database, os.fsdecode(name), names)
            listed.setdefault(site, set()).update(names[end - DIGEST_BYTES : end] for end in ends)
        for path, digest, is_ours, sketch, *state in files:
            owners = [site for site in listed if len(listed) == 1 or digest in listed[site]]
            site, alias = [*(owners or [_UNRECORDED]), 0][:2] if is_ours else (FOUND, 0)
            table = "expected" if state[0] < 0 else "kept"
            # An older gpucomp may have run here since, and taken our files for strangers.
            verb = "REPLACE" if is_ours else "INSERT OR IGNORE"
            row = path, digest, site, alias, *state
            database.execute(f"{verb} INTO {table} VALUES (?, ?, ?, ?, '', ?, ?, ?)", row)
            database.execute("REPLACE INTO sketches VALUES (?, ?, 0)", (digest, sketch))
        database.execute("DROP TABLE files")
        database.execute("DROP TABLE IF EXISTS sites")

    def _records(self, table: str) -> Records:
        rows = self._rows(table)
        paths = os.fsdecode(b"\0".join([row[0] for row in rows])).split("\0") if rows else []
        self._require(len(paths) == len(rows))
        records = (FileRecord(row[1], row[2], row[3], row[4], row[5:]) for row in rows)
        return zip(paths, records, strict=True)

    def _rows(self, table: str, condition: str = "", *values: object) -> list[Any]:
        columns = (column.split()[:2] for column in _TABLES[table].split(", "))
        wrong = " OR ".join(f"typeof({name}) != '{kind.lower()}'" for name, kind in columns)
        with self._transaction() as database:
            self._require(not database.execute(f"SELECT 1 FROM {table} WHERE {wrong}").fetchone())
            return database.execute(f"SELECT * FROM {table} {condition}", values).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._database:
            yield self._database

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            advice = _ADVICE.get(getattr(error, "sqlite_errorname", ""), _IF_DAMAGED)
            raise self._error(printable(str(error)), advice) from None

    def _require(self, is_possible: bool) -> None:
        if not is_possible:
            raise self._error("it has an impossible row")

    def _error(self, cause: str, advice: str = _IF_DAMAGED) -> DataError:
        kind = DiskFullError if advice == MAKE_ROOM else DataError
        return kind(f"cannot use {printable(self._path)}: {cause}.\n{advice}")


def _put(database: sqlite3.Connection, table: str, files: Records) -> None:
    rows = [(os.fsencode(path), *record[:4], *record.state) for path, record in files]
    database.executemany(f"REPLACE INTO {table} VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)


def _by_path(files: Records) -> dict[str, list[FileRecord]]:
    grouped: dict[str, list[FileRecord]] = {}
    for path, record in files:
        grouped.setdefault(path, []).append(record)
    return grouped


def _keep_site(database: sqlite3.Connection, name: str, state: bytes) -> int:
    statement = "REPLACE INTO sources VALUES ((SELECT id FROM sources WHERE address = ?), ?, ?)"
    site = database.execute(statement, (address := _address(name), address, state)).lastrowid
    assert site is not None
    return site


def _address(name: str) -> bytes:
    """The same for the usual spellings of one site."""
    if not has_scheme(name):
        return os.fsencode(os.path.abspath(name))
    scheme, _, rest = name.partition("://")
    if scheme.lower() in ("http", "https"):
        host, _, path = rest.partition("/")
        scheme, rest = "", f"{re.sub(':(80|443)$', '', host.lower())}/{path}"
    return os.fsencode(f"{scheme.lower()}://{rest}".removeprefix("://").rstrip("/"))


def entries_in(folder: str) -> dict[str, Entry]:
    """The digests and sketches of a mirror's files, so that it serves as a library unread."""
    with closing(Ledger(folder, writes=False)) as ledger:
        files, sketches = ledger.files(), ledger.sketches()
    return {
        name: Entry(name, False, size, size, digest, sketches[digest], modified, inode_changed)
        for name, (digest, _, _, _, (size, modified, inode_changed)) in files.items()
        if digest in sketches
    }
