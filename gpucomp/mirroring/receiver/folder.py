"""The folder that a mirror fills: its lock, where a file may go, and what is known to be there."""

import fcntl
import os
import stat
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files.metadata import FileState, state_of
from gpucomp.files.naming import INDEX_NAME, STAGING_NAME, cause_of, packing_for, shown
from gpucomp.files.writing import sync_files, write_error
from gpucomp.library.holdings import digests_of, sketch_or_nothing
from gpucomp.library.ledger import FOUND, FileRecord, Ledger
from gpucomp.limits import MAX_PATH_BYTES
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.receiver.request import MirrorRequest
from gpucomp.progress import Notify

# A group of files is flushed after this long, or once it is this large.
_GROUP_SECONDS, _GROUP_BYTES = 1.0, 1 << 25


@contextmanager
def locked(folder: str, waits: bool, notify: Notify) -> Iterator[None]:
    try:
        os.makedirs(folder, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise DataError(f"cannot make the folder {printable(folder)}: {cause_of(error)}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            busy = f"another mirror is writing to {printable(folder)}"
            if not waits:
                raise UsageError(f"{busy}; use --wait to wait for it") from None
            notify(f"{busy}; waiting")
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:  # a file system without locks
            pass
        yield
    finally:
        os.close(descriptor)


class Folder:
    """Unless the request `writes`, nothing on the disk changes. Any thread may `keep` a record."""

    def __init__(self, request: MirrorRequest, ledger: Ledger, runtime: Runtime) -> None:
        self.request, self.ledger, self.runtime = request, ledger, runtime
        self.path = request.output
        self.records = ledger.files()
        self.edited: set[str] = set()
        """Files that were read, and are neither what the ledger says nor what the index does."""
        self.site = FOUND
        """The ledger's number for the site that it follows."""
        self.failure: Exception | None = None
        """Why nothing more can be stored."""
        self._prefix = os.path.join(self.path, "")
        self._real_folders = {""}
        self._group: dict[str, FileRecord] = {}
        self._sketches: dict[bytes, bytes] = {}
        self._group_bytes = 0
        self._grouping, self._flushing = threading.Lock(), threading.Lock()
        self._is_due = threading.Event()

    def path_of(self, name: str) -> str:
        return self._prefix + name

    def state_of(self, name: str) -> FileState | None:
        """Of the file, if there is one. Raises unless the name stays inside the folder."""
        parent, _, last = name.rpartition("/")
        # Hidden names are never indexed, and could be .ssh or .git as well as "..".
        if (
            last in ("", INDEX_NAME)
            or name[0] in "./"
            or "/." in name
            or "//" in name
            or (len(name) > MAX_PATH_BYTES // 4 and len(os.fsencode(name)) > MAX_PATH_BYTES)
        ):
            raise DataError(
                f"the index names '{shown(name)}', which is no plain path inside the folder"
            )
        if parent not in self._real_folders and not self._is_real_folder(parent):
            return None
        if (status := self._status_of(name)) is None:
            return None
        if not stat.S_ISREG(status.st_mode):
            path = printable(self.path_of(name))
            raise DataError(f"cannot write {path}: it exists and is not a regular file")
        return state_of(status)

    def look_again(self) -> None:
        """Forget which folders were found not to be links."""
        self._real_folders = {""}

    def _is_real_folder(self, name: str) -> bool:
        missing = []
        while name not in self._real_folders:
            missing.append(name)
            name = name.rpartition("/")[0]
        for name in reversed(missing):
            if self._status_of(name) is None:
                return False
            self._real_folders.add(name)
        return True

    def _status_of(self, name: str) -> os.stat_result | None:
        path = self._prefix + name
        try:
            status = os.lstat(path)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise DataError(f"cannot write {shown(path)}: {cause_of(error)}") from None
        if stat.S_ISLNK(status.st_mode):
            raise DataError(f"{printable(path)} is a link, which mirror does not follow")
        return status

    def digests_of(self, name: str) -> list[bytes]:
        return digests_of(self.path_of(name), packing_for(name) is not None)

    def sketch_of(self, name: str) -> bytes:
        return sketch_or_nothing(self.path_of(name), self.runtime)

    def unedited(self, name: str) -> FileState | None:
        """The state of a file, if it still has the content that the ledger says."""
        with suppress(DataError):
            record, state = self.records.get(name), self.state_of(name)
            if (
                record
                and state
                and (state == record.state or record.digest in self.digests_of(name))
            ):
                return state
        return None

    def has(self, job: MirrorJob) -> bool:
        """Whether the job's content is in its place."""
        record = self.records.get(job.name)
        is_recorded = record is not None and record.digest == job.entry.digest
        return is_recorded and job.name not in self.edited and bool(self.unedited(job.name))

    def follow(self, site_name: str, index_state: bytes) -> bool:
        """Note the site, and the edition of its index. True if the site is new here."""
        self.site, before = self.ledger.site(site_name) or (FOUND, None)
        if before != index_state:
            self.site = self.ledger.keep_site(site_name, index_state)
        return before is None

    def owns(self, record: FileRecord) -> bool:
        """Whether the site that it follows may replace the file."""
        return self.site in (record.site, record.alias)

    def keep(self, name: str, record: FileRecord, sketch: bytes | None = None) -> None:
        """The ledger hears of the file once the disk has it."""
        with self._grouping:
            self.records[name] = self._group[name] = record
            self.edited.discard(name)
            if sketch is not None:
                self._sketches[record.digest] = sketch
            self._group_bytes += record.state[0]
            if self._group_bytes >= _GROUP_BYTES:
                self._is_due.set()

    def flush(self) -> None:
        with self._flushing:
            with self._grouping:
                group, sketches = self._group, self._sketches
                self._group, self._sketches, self._group_bytes = {}, {}, 0
            try:
                if group and self.request.writes:
                    sync_files(self.path, list(group))
                if group:
                    self.ledger.keep(group, sketches)
            except OSError as error:
                self.failure = self.failure or write_error(error, self.path)
            except GpucompError as error:
                self.failure = self.failure or error
            if self.failure is not None:
                raise self.failure

    @contextmanager
    def flushing(self) -> Iterator[None]:
        """Flushes groups in the background, and the last one however the block ends."""
        has_ended = False

        def keep_flushing() -> None:
            with suppress(GpucompError):  # it stays in `failure`
                while not has_ended:
                    self._is_due.wait(_GROUP_SECONDS)
                    self._is_due.clear()
                    self.flush()

        (thread := threading.Thread(target=keep_flushing, daemon=True)).start()
        try:
            yield
        finally:
            has_ended = True
            self._is_due.set()
            thread.join()
            with suppress(GpucompError):
                self.flush()
        self.flush()

    def recover(self) -> None:
        """Enter the files that a mirror wrote just before it was killed, and drop its staging."""
        if self.request.writes and os.path.isdir(staging := self.path_of(STAGING_NAME)):
            from shutil import rmtree

            rmtree(staging, ignore_errors=True)
        if not (expected := self.ledger.expected()):
            return
        written = {}
        for name in expected:
            with suppress(DataError):
                state, record = self.state_of(name), self.records.get(name)
                if state and not (record and record.state == state):
                    written[name] = state

        def enter(name: str) -> None:
            state, digests = written[name], self.digests_of(name)
            for record in expected[name]:
                if record.digest in digests:
                    self.keep(name, record._replace(state=state), self.sketch_of(name))
                elif digests and not state[0]:  # a power cut kept its name but not its content
                    self.keep(name, record._replace(digest=digests[0], state=state), b"")

        list(self.runtime.map("recovering", enter, list(written)))
        self.flush()
        self.ledger.settle()

    def remove(self, files: Mapping[str, FileState]) -> list[str]:
        """Those that are still in the state given, and the folders that this leaves empty."""
        if not self.request.writes or not files:
            return list(files)
        self.flush()  # whatever takes their place
        removed = []
        try:
            for name, state in files.items():
                with suppress(FileNotFoundError):
                    if state_of(os.lstat(self.path_of(name))) == state:
                        os.unlink(self.path_of(name))
                        removed.append(name)
                with suppress(OSError):
                    while name := name.rpartition("/")[0]:
                        os.rmdir(self.path_of(name))
        except OSError as error:
            path = printable(self.path_of(name))
            raise DataError(f"cannot delete {path}: {cause_of(error)}") from None
        finally:
            self.forget(removed)
            self.look_again()
        return removed

    def forget(self, names: Sequence[str]) -> None:
        if names:
            self.flush()
            self.ledger.forget(names)
            for name in names:
                del self.records[name]
