"""What passes between the command and its workers."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from gpucomp.api.options import CompressOptions, References
from gpucomp.errors import GpucompError, printable

Command: TypeAlias = Literal["compress", "decompress", "test", "pull"]


@dataclass(frozen=True)
class Request:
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


class Job(NamedTuple):
    source: str
    output: str | None = None
    size: int = 0
    """Of the original, or an estimate of that."""
    existed: bool = False
    """Whether the output was there before the run."""


class Task(NamedTuple):
    """Jobs that go to a worker together."""

    jobs: list[Job]
    upcoming: tuple[str, ...] = ()
    """Inputs of a later task, which the system can fetch meanwhile."""
    losses: int = 0
    """Workers that have died holding these jobs."""

    @property
    def size(self) -> int:
        return sum(job.size for job in self.jobs)


@dataclass
class Result:
    """How a job ended. The fields are those of the report."""

    status: Literal["ok", "skipped", "failed"]
    size: int | None = None
    archive_size: int | None = None
    seconds: float = 0.0
    backend: str | None = None
    device: int | None = None
    needs_reference: bool | None = None
    bytes_read: int | None = None
    requests: int | None = None
    error: str | None = None
    exit_code: int = 0


class Reply(NamedTuple):
    results: list[Result | None]
    """One for each job of the task; None where the worker was stopped first."""
    remarks: list[str]


class Stopped(BaseException):
    """Unwinds a job when the run is ending."""


def explained(error: Exception) -> GpucompError:
    """Any error as one that a user can read, and that can be sent between processes."""
    if isinstance(error, GpucompError):
        return error
    if isinstance(error, MemoryError):
        return GpucompError("out of memory; lower --max-memory or -j")
    return GpucompError(printable(f"{type(error).__name__}: {error}"))


def failure(error: Exception) -> Result:
    error = explained(error)
    return Result("failed", error=str(error), exit_code=error.exit_code)
