"""The keyword arguments of the public functions. docs/reference.md describes them."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Literal, NamedTuple, TypeAlias, TypedDict

from gpucomp.archive.scheme import Runtime
from gpucomp.device.kinds import HAMMING, SEARCH, WorkKind
from gpucomp.device.select import choose_backend, has_driver
from gpucomp.errors import UsageError
from gpucomp.files import Location
from gpucomp.files.inputs import Inputs
from gpucomp.files.naming import BytesLike
from gpucomp.fraction import Share
from gpucomp.library.references import References, as_references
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
    format: int | None


def opens_archives(options: CompressOptions) -> bool:
    """Whether an input that is an archive stands for its content, or is only bytes to store."""
    return (
        options.get("scheme", "auto") != "auto"
        or (options.get("distance"), options.get("novel")) != (None, None)
        or bool(options.get("like") or options.get("after") or options.get("format"))
    )


def reject_unknown(options: Mapping[str, object], known: type) -> None:
    """A misspelt keyword must not quietly give another kind of archive."""
    for name in options.keys() - known.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")


def references_in(options: CompressOptions, name: Literal["like", "verify"]) -> References:
    """A glob that matched nothing must not pass for an option that was left out."""
    references = as_references(given := options.get(name))
    if given is not None and not references:
        raise UsageError(f"`{name}` names no reference; pass None to do without")
    return references


def kind_of(options: CompressOptions, searches: bool) -> WorkKind | None:
    """A job `searches` if it has references, or genomes to fit or to verify with."""
    if searches:
        return SEARCH
    return HAMMING if options.get("construction") in (4, 5) else None


def start(
    options: RunOptions, kind: WorkKind | None = None, work: Callable[[], int] = lambda: 0
) -> Runtime:
    """Resolve the options. `work` gives the job's size, and is called only if that can matter."""
    name, device = options.get("backend", "auto"), options.get("device")
    is_open = kind is not None and name == "auto" and device is None and has_driver()
    backend = choose_backend(
        name,
        threads=options.get("jobs"),
        device=device,
        work=work() if is_open else 0,
        kind=kind or SEARCH,
        notify=options.get("notify") or quiet,
    )
    return Runtime(backend, options.get("progress") or silent, options.get("notify") or quiet)


Sink: TypeAlias = Callable[[Iterator[BytesLike]], None]
"""Takes a result in place of an `Output`."""


class Output(NamedTuple):
    """Where a result goes, and what becomes of a file that is there already."""

    path: Location
    force: bool = False
    resume: bool = False
    """Keep it if it is right, and replace it if that loses nothing."""
    retry: bool = False
    """Keep it if it is right: it may be the work of a worker that then died."""
    durable: bool = False
    """Wait until the result is on the disk."""

    @property
    def may_stay(self) -> bool:
        return (self.resume or self.retry) and os.path.isfile(self.path)
