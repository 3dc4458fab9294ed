"""gpucomp decompress, pull and test"""

from dataclasses import asdict
from typing import Annotated

import typer

import gpucomp
from gpucomp.cli.console import print_json, running, say
from gpucomp.cli.options import AsJson, BackendName, Device, Force, Jobs, Refs
from gpucomp.errors import printable
from gpucomp.naming import restored_name

ArchivePath = Annotated[str, typer.Argument(metavar="ARCHIVE", help="A .gpz file; - for a pipe.")]
Output = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="The restored file; BGZF if it ends in .gz. [default: the name without .gpz]",
    ),
]
TopUps = Annotated[
    list[str] | None,
    typer.Option("--with", metavar="ARCHIVE", help="A top-up made with --after. Repeatable."),
]


def decompress(
    archive: ArchivePath,
    ref: Refs = None,
    output: Output = None,
    top_ups: TopUps = None,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
    force: Force = False,
) -> None:
    """Restore the exact original."""
    output = output or (archive if archive == "-" else restored_name(archive))
    with running(backend, jobs, device) as options:
        gpucomp.decompress_file(archive, output, ref, top_ups=top_ups, force=force, **options)


def pull(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A complete archive: an HTTP(S) URL or a path.")
    ],
    ref: Refs = None,
    output: Output = None,
    as_json: AsJson = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
    force: Force = False,
) -> None:
    """Restore an archive, reading only what the reference lacks."""
    output = output or restored_name(source.partition("?")[0].rpartition("/")[2])
    with running(backend, jobs, device) as options:
        pulled = gpucomp.pull(source, output, ref, force=force, **options)
    if as_json:
        print_json(asdict(pulled), to_stderr=output == "-")
    else:
        say(
            f"read {pulled.bytes_read:,} of {pulled.archive_size:,} bytes "
            f"({pulled.bytes_read / pulled.archive_size:.1%}) in {pulled.requests} requests"
        )


def test(
    archive: ArchivePath,
    ref: Refs = None,
    top_ups: TopUps = None,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Decode an archive and check its digest, writing nothing."""
    with running(backend, jobs, device) as options:
        gpucomp.verify(archive, ref, top_ups=top_ups, **options)
    say(f"{printable(archive)}: OK")
