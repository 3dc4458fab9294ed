"""What a file's status says: whether it has changed, and what an output takes from its input."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from gpucomp.files.naming import Location, is_descriptor, is_url

FileState: TypeAlias = tuple[int, int, int]
"""Size, mtime and ctime. While these stay the same, so does a file's content."""


def state_of(status: os.stat_result) -> FileState:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Metadata(NamedTuple):
    mode: int
    group: int
    times_ns: tuple[int, int]

    def apply(self, descriptor: int) -> None:
        """Some file systems keep none of this, and the data is still worth having there."""
        mode = self.mode
        try:
            if os.fstat(descriptor).st_gid != self.group:
                os.fchown(descriptor, -1, self.group)
        except OSError:
            mode &= 0o707 | (mode & 0o007) << 3  # another group gets no more than everyone does
        with suppress(OSError):
            os.fchmod(descriptor, mode)
        with suppress(OSError):
            os.utime(descriptor, ns=self.times_ns)


def metadata_of(source: Location | bytes) -> Metadata | None:
    """Only a regular file that is given by name has one."""
    if isinstance(source, bytes) or is_descriptor(source) or is_url(source):
        return None
    try:
        status = os.stat(source)
    except (OSError, ValueError):  # reading it will say why
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return Metadata(status.st_mode & 0o777, status.st_gid, (status.st_atime_ns, status.st_mtime_ns))
