"""What mirrors have written into a folder, kept in a hidden SQLite file there.

A file is `expected` before it is written, and enters `kept` once it is on the disk. So wherever a
mirror is killed, the ledger has the digest of every file that it wrote.

An index cannot serve instead. It is public, is read by ranges and is replaced whole, while the
ledger is private, says which site may replace a file, and changes a few rows at a time.
"""

import os
import re
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote

from gpucomp.errors import DataError, printable
from gpucomp.files.metadata import FileState
from gpucomp.files.naming import LEDGER_NAME, has_scheme
from gpucomp.files.writing import DiskFullError
from gpucomp.library.index.entries import DIGEST_BYTES, SEED_BYTES, Entry

FOUND = 0
"""The `site` of a file that was right already, so that no mirror wrote it."""
_UNRECORDED = -1  # a mirror wrote it, before ledgers recorded which

_TABLES = {
    "sources": "id INTEGER PRIMARY KEY, address BLOB UNIQUE, state BLOB",
    "kept": "path BLOB PRIMARY KEY, digest BLOB, site INTEGER, heir INTEGER, suffix TEXT, "
    "size INTEGER, modified INTEGER, inode_changed INTEGER",
    "expected": "path BLOB, digest BLOB, site INTEGER, suffix TEXT",
    "sketches": "digest BLOB PRIMARY KEY, sketch BLOB",
    "doubted": "digest BLOB PRIMARY KEY",
    "others": "path BLOB PRIMARY KEY, digests BLOB, size INTEGER, modified INTEGER, "
    "inode_changed INTEGER",
}
_FIRST_TYPES = [bytes, bytes, int, bytes, int, int, int]  # of a row of the first ledgers' `files`
_IF_DAMAGED = "If it is damaged, delete it: the files there are then checked, and kept."
_MAKE_ROOM = "Make room on the disk, and run the mirror again."
_ADVICE = {
    "SQLITE_FULL": _MAKE_ROOM,
    "SQLITE_IOERR_WRITE": _MAKE_ROOM,
    "SQLITE_READONLY_ROLLBACK": "A mirror was killed while writing it. Run that mirror again.",
    "SQLITE_CANTOPEN": "Check that the folder may be written, and that the disk has room.",
    "SQLITE_READONLY": "Check that it may be written.",
    "SQLITE_READONLY_DIRECTORY": "Check that the folder may be written.",
    "SQLITE_BUSY": "Another program is using it. Try again.",
}


class Known(NamedTuple):
    """A file as it was last seen."""

    digest: bytes
    site: int
    """Whose mirror wrote it."""
    heir: int
    """Another address of that site, which may also replace it; or 0."""
    suffix: str
    """What --compress added to its name."""
    state: FileState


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

    def files(self) -> dict[str, Known]:
        rows = self._rows("kept")
        names = os.fsdecode(b"\0".join([row[0] for row in rows])).split("\0") if rows else []
        if len(names) != len(rows):
            raise self._error("it has an impossible row")
        known = (Known(row[1], row[2], row[3], row[4], row[5:]) for row in rows)
        return dict(zip(names, known, strict=True))

    def sketches(self) -> dict[bytes, bytes]:
        """By digest. That of a file that is no genome is empty."""
        sketches = dict(self._rows("sketches"))
        if any(len(sketch) % SEED_BYTES for sketch in sketches.values()):
            raise self._error("it has an impossible row")
        return sketches

    def doubted(self) -> set[bytes]:
        """The digests whose sketches come from the first release, which could mix them up."""
        return {digest for (digest,) in self._rows("doubted")}

    def correct(self, sketches: Mapping[bytes, bytes]) -> None:
        with self._transaction() as database:
            database.executemany("REPLACE INTO sketches VALUES (?, ?)", sketches.items())
            database.executemany("DELETE FROM doubted WHERE digest = ?", zip(sketches))

    def keep(self, files: Mapping[str, Known], sketches: Mapping[bytes, bytes]) -> None:
        rows = [(os.fsencode(name), *known[:4], *known.state) for name, known in files.items()]
        with self._transaction() as database:
            database.executemany("REPLACE INTO kept VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
            database.executemany("REPLACE INTO sketches VALUES (?, ?)", sketches.items())

    def forget(self, names: Iterable[str]) -> None:
        with self._transaction() as database:
            database.executemany(
                "DELETE FROM kept WHERE path = ?", [(os.fsencode(name),) for name in names]
            )

    def expect(self, site: int, files: Iterable[tuple[str, bytes, str]]) -> None:
        """Note the name, digest and suffix of each file that is about to be written."""
        rows = [(os.fsencode(name), digest, site, suffix) for name, digest, suffix in files]
        with self._transaction() as database:
            database.executemany("INSERT INTO expected VALUES (?, ?, ?, ?)", rows)

    def expected(self) -> dict[str, list[Known]]:
        """The files that a mirror may have written without living to say so."""
        files: dict[str, list[Known]] = {}
        for path, digest, site, suffix in self._rows("expected"):
            known = Known(digest, site, 0, suffix, (-1, 0, 0))
            files.setdefault(os.fsdecode(path), []).append(known)
        return files

    def settle(self) -> None:
        """For when every file that was written has been kept."""
        with self._transaction() as database:
            database.execute("DELETE FROM expected")
            database.execute("DELETE FROM sketches WHERE digest NOT IN (SELECT digest FROM kept)")

    def others(self) -> dict[str, tuple[FileState, bytes]]:
        """The digests, end to end, of files that were searched for content to copy."""
        return {os.fsdecode(row[0]): (row[2:], row[1]) for row in self._rows("others")}

    def keep_others(self, files: Mapping[str, tuple[FileState, bytes]]) -> None:
        rows = [(os.fsencode(path), digests, *state) for path, (state, digests) in files.items()]
        with self._transaction() as database:
            database.execute("DELETE FROM others")
            database.executemany("INSERT INTO others VALUES (?, ?, ?, ?, ?)", rows)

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
        if any([*map(type, row)] != _FIRST_TYPES for row in files) or any(
            [*map(type, row)] != [bytes, bytes] for row in sites
        ):
            raise self._error("it has an impossible row")
        listed: dict[int, set[bytes]] = {}
        for name, names in sites:
            ends = range(len(names), DIGEST_BYTES - 1, -DIGEST_BYTES)  # the digests come last
            site = _keep_site(database, os.fsdecode(name), names)
            listed.setdefault(site, set()).update(names[end - DIGEST_BYTES : end] for end in ends)
        for path, digest, is_ours, sketch, *state in files:
            owners = [site for site in listed if len(listed) == 1 or digest in listed[site]]
            site, heir = [*(owners or [_UNRECORDED]), 0][:2] if is_ours else (FOUND, 0)
            if state[0] < 0:
                database.execute("INSERT INTO expected VALUES (?, ?, ?, '')", (path, digest, site))
            else:
                row = path, digest, site, heir, *state
                # An older gpucomp may have run here since, and taken our files for strangers.
                verb = "REPLACE" if is_ours else "INSERT OR IGNORE"
                database.execute(f"{verb} INTO kept VALUES (?, ?, ?, ?, '', ?, ?, ?)", row)
            database.execute("REPLACE INTO sketches VALUES (?, ?)", (digest, sketch))
            database.execute("REPLACE INTO doubted VALUES (?)", (digest,))
        database.execute("DROP TABLE files")
        database.execute("DROP TABLE IF EXISTS sites")

    def _rows(self, table: str, condition: str = "", *values: object) -> list[Any]:
        columns = (column.split()[:2] for column in _TABLES[table].split(", "))
        wrong = " OR ".join(f"typeof({name}) != '{kind.lower()}'" for name, kind in columns)
        with self._transaction() as database:
            if database.execute(f"SELECT 1 FROM {table} WHERE {wrong}").fetchone():
                raise self._error("it has an impossible row")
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

    def _error(self, cause: str, advice: str = _IF_DAMAGED) -> DataError:
        kind = DiskFullError if advice == _MAKE_ROOM else DataError
        return kind(f"cannot use {printable(self._path)}: {cause}.\n{advice}")


def _keep_site(database: sqlite3.Connection, name: str, state: bytes) -> int:
    address = _address(name)
    database.execute("INSERT OR IGNORE INTO sources VALUES (NULL, ?, x'')", (address,))
    database.execute("UPDATE sources SET state = ? WHERE address = ?", (state, address))
    (site,) = database.execute("SELECT id FROM sources WHERE address = ?", (address,)).fetchone()
    return int(site)


def _address(name: str) -> bytes:
    """The same for the usual spellings of one site."""
    if not has_scheme(name):
        return os.fsencode(os.path.abspath(name))
    scheme, _, rest = name.partition("://")
    if scheme.lower() in ("http", "https"):
        host, _, path = rest.partition("/")
        scheme, rest = "", f"{re.sub(':(80|443)$', '', host.lower())}/{path}"
    return os.fsencode(f"{scheme.lower()}://{rest}".removeprefix("://").rstrip("/"))


def hints_in(folder: str) -> dict[str, Entry]:
    """The digests and sketches of a mirror's files, so that it serves as a library unread."""
    with closing(Ledger(folder, writes=False)) as ledger:
        files, sketches = ledger.files(), ledger.sketches()
    return {
        name: Entry(name, False, size, size, digest, sketches[digest], modified, inode_changed)
        for name, (digest, _, _, _, (size, modified, inode_changed)) in files.items()
        if digest in sketches
    }
