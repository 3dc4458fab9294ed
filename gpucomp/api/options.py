"""The keyword arguments of the public functions. docs/api.md describes them."""

from collections.abc import Iterable, Mapping
from typing import TypedDict

from gpucomp.api.content import Input, Inputs, stored_size
from gpucomp.device import Backend
from gpucomp.device.select import choose_backend
from gpucomp.fraction import Share
from gpucomp.library.references import Reader, References, as_references
from gpucomp.progress import Notify, Progress, quiet, silent


class RunOptions(TypedDict, total=False):
    """How a job runs. None of these changes a byte of the result."""

    backend: str
    jobs: int | None
    device: int | None
    progress: Progress | None
    notify: Notify | None


class CompressOptions(RunOptions, total=False):
    """What archive to make."""

    distance: Share | None
    novel: Share | None
    scheme: str
    construction: int | None
    block: int | None
    like: Inputs | References | None
    after: Inputs | None
    verify: Inputs | References | None


def opens_archives(options: CompressOptions) -> bool:
    """Whether an input that is an archive stands for its content, or is only bytes to store."""
    return (
        options.get("scheme", "auto") != "auto"
        or (options.get("distance"), options.get("novel")) != (None, None)
        or bool(options.get("like") or options.get("after"))
    )


def reject_unknown(options: Mapping[str, object], known: type) -> None:
    """A misspelt keyword must not quietly give another kind of archive."""
    for name in options.keys() - known.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")


class Runtime:
    """`RunOptions`, resolved."""

    def __init__(self, options: RunOptions, sources: Iterable[Input] = ()) -> None:
        self.progress = options.get("progress") or silent
        self.notify = options.get("notify") or quiet
        self.backend: Backend = choose_backend(
            options.get("backend", "auto"),
            threads=options.get("jobs"),
            device=options.get("device"),
            work=sum(map(stored_size, sources)),
        )

    def reader(self, references: Inputs | References | None) -> Reader:
        return Reader(as_references(references), self.progress, self.notify)
