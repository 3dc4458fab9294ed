"""What became of one file among many."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Status: TypeAlias = Literal["ok", "skipped", "failed", "planned"]


@dataclass(frozen=True, kw_only=True)
class FileResult:
    """A line of a batch's report. A field is None where it does not apply or is not known."""

    input: str
    output: str | None
    status: Status
    size: int | None = None
    archive_size: int | None = None
    seconds: float = 0.0
    backend: str | None = None
    device: int | None = None
    needs_reference: bool | None = None
    bytes_read: int | None = None
    requests: int | None = None
    wire_bytes: int | None = None
    error: str | None = None
    exit_code: int = 0
