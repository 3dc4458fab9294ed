"""The public functions that list an archive's records and extract regions of them."""

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Unpack, overload

from gpucomp.errors import UsageError, printable
from gpucomp.files import Location
from gpucomp.files.inputs import Input, Inputs, listed, refuse_clashes
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.jobs.regions.contents import Contents, open_contents
from gpucomp.jobs.regions.excerpts import extract_into
from gpucomp.library.references import ReferenceReader, References, as_references


@dataclass(frozen=True, slots=True)
class Record:
    """A sequence in an archive. Later versions may add fields."""

    name: str
    """The header's first word, unescaped. `os.fsencode` gives its bytes."""
    length: int


def list_records(source: Input, **options: Unpack[RunOptions]) -> list[Record]:
    """Every record of an archive at a path or a URL, in order. No reference is needed."""
    with _opened(source, None, None, None, options) as contents:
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
    with _opened(source, output, ref, top_ups, options) as contents:
        return extract_into(output, contents, texts, uppercase=uppercase, force=force)


def _opened(
    source: Input,
    output: Location | None,
    ref: Inputs | References | None,
    top_ups: Inputs | None,
    options: RunOptions,
) -> AbstractContextManager[Contents]:
    reject_unknown(options, RunOptions)
    references, others = as_references(ref), listed(top_ups)
    runtime = start(options)  # a few frames never repay a GPU
    library = ReferenceReader(references, runtime)
    refuse_clashes(output, [source, *others, *library.given])
    return open_contents(source, others, library, runtime)


def _encoded(region: object) -> bytes:
    if not isinstance(region, str):
        raise TypeError('expected a region such as "chr1:1-100", or a list of them')
    try:
        return os.fsencode(region)
    except UnicodeEncodeError:
        raise UsageError(f'"{printable(region)}" is not a region: it is not valid text') from None
