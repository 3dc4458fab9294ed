"""The public functions that list an archive's records and extract regions of them."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Unpack, overload

from gpucomp.archive.container import members
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import UsageError, printable
from gpucomp.files import Location, describe, write_output
from gpucomp.files.inputs import Input, Inputs, listed, refuse_clashes
from gpucomp.files.naming import packing_for
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.jobs.regions.contents import Contents
from gpucomp.jobs.regions.excerpts import Excerpts
from gpucomp.jobs.regions.notation import RecordsByName, Region
from gpucomp.library.references import Library, References, as_references
from gpucomp.progress import Notify
from gpucomp.transport.source import open_source

_MOST_REMARKS = 10


@dataclass(frozen=True, slots=True)
class Record:
    """A sequence in an archive. Later versions may add fields."""

    name: str
    """The header's first word, unescaped. `os.fsencode` gives its bytes."""
    length: int


def list_records(source: Input, **options: Unpack[RunOptions]) -> list[Record]:
    """Every record of an archive at a path or a URL, in order. No reference is needed."""
    with _opened(source, None, None, None, options) as (contents, _):
        return [Record(os.fsdecode(record.name), record.length) for record in contents.records()]


@overload
def extract(
    source: Input,
    regions: str | Iterable[str],
    output: None = None,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    uppercase: bool = False,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> bytes: ...


@overload
def extract(
    source: Input,
    regions: str | Iterable[str],
    output: Location,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    uppercase: bool = False,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> None: ...


def extract(
    source: Input,
    regions: str | Iterable[str],
    output: Location | None = None,
    ref: Inputs | References | None = None,
    *,
    top_ups: Inputs | None = None,
    uppercase: bool = False,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> bytes | None:
    """Regions such as "chr1:1,000-2,000", as `samtools faidx` prints them.

    They are written to `output`, or returned if there is none. From a complete archive, only the
    frames that hold them are read. With `uppercase` the soft mask is not.
    """
    texts = [_encoded(region) for region in ([regions] if isinstance(regions, str) else regions)]
    with _opened(source, output, ref, top_ups, options) as (contents, runtime):
        found = list(map(RecordsByName(contents.records(), describe(source)).find, texts))
        _remark_on(found, runtime.notify)
        if output == "-" and sys.stdout is not None and sys.stdout.isatty():
            found = [r._replace(text=os.fsencode(printable(os.fsdecode(r.text)))) for r in found]
        excerpts, backend = Excerpts(found), runtime.backend
        pieces = contents.pieces(excerpts.wants, masked=not uppercase)
        chunks = excerpts.chunks(pieces, backend, uppercase)
        if output is None:
            return b"".join(chunks)
        packing = packing_for(os.fspath(output))
        with write_output(output, force=force, packing=packing, threads=backend.threads) as write:
            for chunk in chunks:
                write(chunk)
        return None


@contextmanager
def _opened(
    source: Input,
    output: Location | None,
    ref: Inputs | References | None,
    top_ups: Inputs | None,
    options: RunOptions,
) -> Iterator[tuple[Contents, Runtime]]:
    reject_unknown(options, RunOptions)
    references, others = as_references(ref), listed(top_ups)
    runtime = start(options)  # a few frames never repay a GPU
    library = Library(references, runtime)
    refuse_clashes(output, [source, *others, *library.given])
    with ExitStack() as stack:
        opened = stack.enter_context(open_source(source, runtime.notify))
        parts = [
            part for each in others for part in members(stack.enter_context(open_source(each)))
        ]
        yield Contents(opened, parts, library, runtime), runtime


def _encoded(region: object) -> bytes:
    if not isinstance(region, str):
        raise TypeError('expected a region such as "chr1:1-100", or a list of them')
    try:
        return os.fsencode(region)
    except UnicodeEncodeError:
        raise UsageError(f'"{printable(region)}" is not a region: it is not valid text') from None


def _remark_on(regions: Sequence[Region], notify: Notify) -> None:
    remarks = [region.remark for region in regions if region.remark]
    for remark in remarks[:_MOST_REMARKS]:
        notify(remark)
    if more := len(remarks[_MOST_REMARKS:]):
        notify(f"regions with such remarks that are not shown: {more:,}")
