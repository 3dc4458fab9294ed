"""The folder that a mirror fills: where a file may go, and what may be replaced there."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple

from gpucomp.archive.container import Fingerprint, open_archive
from gpucomp.errors import DataError, UsageError, printable
from gpucomp.files import read_chunks
from gpucomp.files.naming import INDEX_NAME, SUFFIX, cause_of, is_archive_name, packing_for, shown
from gpucomp.library.index import DIGEST_BYTES, Entry
from gpucomp.library.ledger import Known, Ledger
from gpucomp.library.readers import opens_alone
from gpucomp.limits import MAX_PATH_BYTES


class Found(NamedTuple):
    """What is there under an entry's name."""

    status: os.stat_result | None = None
    is_current: bool = False
    known: Known | None = None


class Folder:
    def __init__(self, path: str, ledger: Ledger, keeps_archives: bool, force: bool) -> None:
        self._path = path
        self.keeps_archives = keeps_archives
        self.force = force
        self.known = ledger.files()

    def name_of(self, entry: Entry) -> str:
        is_restored = entry.is_archive and not self.keeps_archives and is_archive_name(entry.path)
        return entry.path[: -len(SUFFIX)] if is_restored else entry.path

    def path_of(self, name: str) -> str:
        return os.path.join(self._path, name)

    def examine(self, entry: Entry) -> Found:
        """Raises unless the entry is there already, or may be written."""
        name = self.name_of(entry)
        if (status := self.status_of(name)) is None:
            return Found()
        versions = self.known.get(name, [])
        known = next((each for each in versions if is_stamped(each.entry, status)), None)
        digest = known.entry.digest if known else self._digest_of(self.path_of(name), entry)
        known = next((each for each in versions if each.entry.digest == digest), None)
        if digest != entry.digest and not (self.force or (known and known.is_ours)):
            why = (
                "was edited since it was mirrored"
                if any(each.is_ours for each in versions)
                else "exists and differs"
            )
            raise UsageError(f"{printable(self.path_of(name))} {why}; use -f to overwrite it")
        return Found(status, digest == entry.digest, known)

    def status_of(self, name: str) -> os.stat_result | None:
        """Of the file, if there is one. Raises unless the name stays inside the folder."""
        parts = name.split("/")
        # Hidden names are never indexed, and could be .ssh or .git as well as "..".
        is_plain = all(part and not part.startswith(".") for part in parts)
        if not is_plain or parts[-1] == INDEX_NAME or len(os.fsencode(name)) > MAX_PATH_BYTES:
            raise DataError(
                f"the index names '{shown(name)}', which is no plain path inside the folder"
            )
        for depth in range(1, len(parts) + 1):
            path = self.path_of("/".join(parts[:depth]))
            try:
                status = os.lstat(path)
            except FileNotFoundError:
                return None
            except OSError as error:
                raise DataError(f"cannot write {shown(path)}: {cause_of(error)}") from None
            if stat.S_ISLNK(status.st_mode):
                raise DataError(f"{printable(path)} is a link, which mirror does not follow")
        if not stat.S_ISREG(status.st_mode):
            raise DataError(f"cannot write {printable(path)}: it exists and is not a regular file")
        return status

    def _digest_of(self, path: str, entry: Entry) -> bytes:
        """As the index would give it; empty for a file that is damaged."""
        with suppress(DataError):
            if not (entry.is_archive and self.keeps_archives):
                expand = entry.is_archive and packing_for(path) is not None
                return Fingerprint.of(read_chunks(path, expand=expand)).digest[:DIGEST_BYTES]
            with open_archive(path) as archive:
                archive.verify()
                return archive.header.digest[:DIGEST_BYTES] if opens_alone(archive.header) else b""
        return b""


def is_stamped(entry: Entry, status: os.stat_result) -> bool:
    return (entry.stored, entry.modified, entry.inode_changed) == stamp(status)


def stamp(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
