"""gpucomp decompress, pull and test"""

from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

import gpucomp
from gpucomp.cli.batch import Given, Shared, run_batch, with_shared_flags
from gpucomp.cli.console import for_each, print_json, running, say
from gpucomp.cli.options import AsJson, Refs, Uppercase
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
        help="The restored file, compressed if it ends in .gz, .zst, .xz or .bz2; or a folder for "
        "the files. [default: the name without .gpz]",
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
    run_decompress(shared(archives or [], output), ref, top_ups)


def run_decompress(given: Given, ref: list[str] | None, top_ups: list[str] | None) -> None:
    if (archives := given.in_turn(top_ups, ref)) is None:
        run_batch("decompress", given, ref, top_ups)
    references = gpucomp.References(ref)

    def decompress_one(archive: str) -> None:
        output = given.only_output(archive, restored_name)
        output = output or (archive if archive == "-" else restored_name(archive))
        with running(given.backend, given.jobs, given.device) as options:
            gpucomp.decompress_file(
                archive, output, references, top_ups=top_ups, force=given.force, **options
            )

    for_each(archives, decompress_one)


@with_shared_flags
def pull(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...", help="Complete archives: HTTP(S) or s3:// URLs, paths or folders."
        ),
    ] = None,
    ref: Refs = None,
    output: Output = None,
    as_json: AsJson = False,
    uppercase: Uppercase = False,
    *,
    shared: Shared,
) -> None:
    """Restore archives, reading only what the reference lacks."""
    given = shared(sources or [], output)
    if (in_turn := given.in_turn(None, ref)) is None:
        run_batch("pull", given, ref, None, prints_report=as_json, uppercase=uppercase)
    for_each(in_turn, partial(_pull_one, given, gpucomp.References(ref), as_json, uppercase))


def _pull_one(
    given: Given, ref: "gpucomp.References", as_json: bool, uppercase: bool, source: str
) -> None:
    output = given.only_output(source, restored_name)
    output = output or (source if source == "-" else restored_name(base_name(source)))
    with running(given.backend, given.jobs, given.device) as options:
        pulled = gpucomp.pull(
            source, output, ref, force=given.force, uppercase=uppercase, **options
        )
    if as_json:
        print_json(asdict(pulled), to_stderr=output == "-")
    else:
        is_remote = pulled.wire_bytes > pulled.bytes_read
        say(
            f"read {pulled.bytes_read:,} of {pulled.archive_size:,} bytes "
            f"({pulled.bytes_read / pulled.archive_size:.1%}) in {pulled.requests} "
            + ("request" if pulled.requests == 1 else "requests")
            + (f"; {pulled.wire_bytes:,} bytes on the wire" if is_remote else "")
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
    run_test(shared(archives or [], None), ref, top_ups)


def run_test(given: Given, ref: list[str] | None, top_ups: list[str] | None) -> None:
    if (archives := given.in_turn(top_ups, ref)) is None:
        run_batch("test", given, ref, top_ups)
    (archive,) = archives
    with running(given.backend, given.jobs, given.device) as options:
        gpucomp.verify(archive, ref, top_ups=top_ups, **options)
    say(f"{printable(archive)}: OK")
