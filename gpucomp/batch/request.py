"""What a user asks of a batch: what to do, with which files, and on how much of the machine."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from gpucomp.errors import UsageError, printable
from gpucomp.files.naming import archive_name, restored_name
from gpucomp.jobs.options import CompressOptions, opens_archives
from gpucomp.library.references import References

Command: TypeAlias = Literal["compress", "decompress", "test", "pull"]

_SIZE = re.compile(r"(\d{1,20}(?:\.\d{1,20})?) ?(?:([KMGT])I?)?B?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class BatchRequest:
    """What to do with each input."""

    command: Command
    options: CompressOptions = field(default_factory=CompressOptions)
    """The options of compress, but for its genomes."""
    like: References = field(default_factory=References)
    references: References = field(default_factory=References)
    """To decode with: --ref, or the --verify of compress."""
    parts: tuple[str, ...] = ()
    """Other archives of the one input: --after or --with."""
    force: bool = False
    resume: bool = False
    uppercase: bool = False
    lone: bool = False
    """Whether the command named just one file."""

    @property
    def compress_options(self) -> CompressOptions:
        return {**self.options, "like": self.like, "verify": self.references, "after": self.parts}

    def output_name(self, name: str) -> str:
        if self.command == "compress":
            return archive_name(name, opens_archives(self.compress_options))
        return restored_name(name)


class Files(NamedTuple):
    """The paths on the command line."""

    inputs: Sequence[str]
    output: str | None = None
    """A folder, unless `output_is_file`. With none, outputs go to their defaults."""
    output_is_file: bool = False
    files_from: str | None = None
    reports: Sequence[str] = ()


class Resources(NamedTuple):
    """What the user allows. An empty field means all that there is."""

    backend: str = "auto"
    jobs: int | None = None
    devices: Sequence[int] = ()
    memory: int | None = None
    scheduler: str | None = None


def parse_size(text: str) -> int:
    """Bytes from 4G, 512M or 1.5GiB. The units are powers of 1024."""
    if match := _SIZE.fullmatch(text.strip()):
        size = int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper()))
        if size > 0:
            return size
    raise UsageError(f"--max-memory takes a size such as 4G or 512M, not '{printable(text)}'")
