"""What a mirror is asked to do. `gpucomp mirror --help` describes each field as a flag."""

import os
from dataclasses import dataclass

from gpucomp.errors import UsageError, printable
from gpucomp.mirroring.receiver.selection import Selection

COMPRESSED_SUFFIXES = {"gz": ".gz", "bgz": ".bgz", "zst": ".zst"}


@dataclass(frozen=True, kw_only=True)
class MirrorRequest:
    source: str
    output: str
    selection: Selection
    archives: bool
    compress: str | None
    delete: bool
    verify: bool
    wait: bool
    dry_run: bool
    force: bool
    connections: int
    scheduler: str | None

    def __post_init__(self) -> None:
        output = self.output
        if output in ("", "-") or (os.path.lexists(output) and not os.path.isdir(output)):
            raise UsageError(f"'{printable(output)}' is not a folder, so a mirror cannot go there")
        if self.compress is not None and self.compress not in COMPRESSED_SUFFIXES:
            raise UsageError(f"--compress is gz, bgz or zst, not '{printable(self.compress)}'")
        if self.compress and self.archives:
            raise UsageError("--archives keeps .gpz files, so it cannot go with --compress")

    @property
    def only_checks(self) -> bool:
        return self.verify and not self.force

    @property
    def writes(self) -> bool:
        return not (self.dry_run or self.only_checks)
