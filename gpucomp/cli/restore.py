"""gpucomp decompress, pull and test"""

from dataclasses import asdict
from typing import Annotated

import typer

import gpucomp
from gpucomp.cli.batch import Shared, run_batch, with_shared_flags
from gpucomp.cli.console import print_json, running, say
from gpucomp.cli.options import AsJson, Refs
from gpucomp.errors import printable
from gpucomp.files.naming import base_name, restored_name

Archives = Annotated[
    list[str] | None,
    typer.Argument(metavar="ARCHIVE...", help=".gpz files, or folders of them; - for a pipe."),
]
Output = Annotated[
    str | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="The restored file, BGZF if it ends in .gz; or a folder for the files. "
        "[default: the name without .gpz]",
    ),
]
TopUps = Annotated[
    list[str] | None,
    typer.Option("--with", metavar="ARCHIVE", help="A top-up made with --after. Repeatable."),
]


@with_shared_flags
def decompress(
    archives: Archives = None,
    ref: Refs = None,
    output: Output = None,
    top_ups: TopUps = None,
    *,
    shared: Shared,
) -> None:
    """Restore the exact originals."""
    given = shared(archives or [], output)
    if (archive := given.only_input()) is None:
        run_batch("decompress", given, ref, top_ups)
    output = given.only_output(archive, restored_name)
    output = output or (archive if archive == "-" else restored_name(archive))
    with running(given.backend, given.jobs, given.device) as options:
        gpucomp.decompress_file(archive, output, ref, top_ups=top_ups, force=given.force, **options)


@with_shared_flags
def pull(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...", help="Complete archives: HTTP(S) URLs, paths or folders."
        ),
    ] = None,
    ref: Refs = None,
    output: Output = None,
    as_json: AsJson = False,
    *,
    shared: Shared,
) -> None:
    """Restore archives, reading only what the reference lacks."""
    given = shared(sources or [], output)
    if (source := given.only_input()) is None:
        run_batch("pull", given, ref, None, prints_report=as_json)
    output = given.only_output(source, restored_name) or restored_name(base_name(source))
    with running(given.backend, given.jobs, given.device) as options:
        pulled = gpucomp.pull(source, output, ref, force=given.force, **options)
    if as_json:
        print_json(asdict(pulled), to_stderr=output == "-")
    else:
        say(
            f"read {pulled.bytes_read:,} of {pulled.archive_size:,} bytes "
            f"({pulled.bytes_read / pulled.archive_size:.1%}) in {pulled.requests} "
            + ("request" if pulled.requests == 1 else "requests")
        )


@with_shared_flags
def test(
    archives: Archives = None,
    ref: Refs = None,
    top_ups: TopUps = None,
    *,
    shared: Shared,
) -> None:
    """Decode archives and check their digests, writing nothing."""
    given = shared(archives or [], None)
    if (archive := given.only_input()) is None:
        run_batch("test", given, ref, top_ups)
    with running(given.backend, given.jobs, given.device) as options:
        gpucomp.verify(archive, ref, top_ups=top_ups, **options)
    say(f"{printable(archive)}: OK")
