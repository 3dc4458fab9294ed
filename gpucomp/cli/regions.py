"""gpucomp list and extract"""

import json
import os
import sys
from typing import Annotated

from typer import Argument, Option

import gpucomp
from gpucomp.cli.console import is_terminal, running
from gpucomp.cli.options import (
    AsJson,
    BackendName,
    Device,
    Force,
    Jobs,
    Quiet,
    Refs,
    TopUps,
    Uppercase,
)
from gpucomp.errors import UsageError, printable
from gpucomp.files import write_output
from gpucomp.files.inputs import refuse_clashes

Archive = Annotated[
    str,
    Argument(metavar="ARCHIVE", help="A .gpz file or an HTTP(S) or s3:// URL; - for a pipe."),
]


def list_records(archive: Archive, as_json: AsJson = False, quiet: Quiet = False) -> None:
    """Print each record's name and length. No reference is needed."""
    with running("auto", None, None) as options:
        records = gpucomp.list_records(archive, **options)
    if as_json:
        text = json.dumps([{"name": each.name, "length": each.length} for each in records]) + "\n"
    else:
        shown = printable if is_terminal(sys.stdout) else str
        text = "".join(f"{shown(each.name)}\t{each.length}\n" for each in records)
    with write_output("-", force=False) as write:
        write(os.fsencode(text))


def extract(
    archive: Archive,
    regions: Annotated[
        list[str] | None,
        Argument(metavar="REGION...", help="NAME, NAME:FROM or NAME:FROM-TO, from 1."),
    ] = None,
    listing: Annotated[
        str | None,
        Option("--regions", metavar="FILE", help="Regions, one a line; - for a pipe."),
    ] = None,
    ref: Refs = None,
    top_ups: TopUps = None,
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="PATH",
            show_default=False,
            help="A file, compressed if it ends in .gz, .zst, .xz or .bz2. "
            "[default: standard output]",
        ),
    ] = "-",
    uppercase: Uppercase = False,
    force: Force = False,
    quiet: Quiet = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Print regions as samtools faidx does. Only what holds them is read."""
    regions = regions or []
    if listing is not None:
        from gpucomp.jobs.name_lists import names_in

        refuse_clashes(output, [listing, archive, *(ref or []), *(top_ups or [])])
        regions = [*(line.strip(" \t") for line in names_in(listing, "regions")), *regions]
    elif not regions:
        raise UsageError("name a region, such as chr1:1-100, or a file of them with --regions")
    with running(backend, jobs, device) as options:
        if output == "-" and is_terminal(sys.stdout):
            options["progress"] = None  # a bar would be drawn over the sequence
        gpucomp.extract(
            archive,
            regions,
            output,
            ref,
            top_ups=top_ups,
            uppercase=uppercase,
            force=force,
            **options,
        )
