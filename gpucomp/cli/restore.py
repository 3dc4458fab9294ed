"""gpucomp decompress, pull and test"""

from dataclasses import asdict
from typing import Annotated, Literal

from typer import Argument, Option

import gpucomp
from gpucomp.cli.arguments import Arguments, with_shared_flags
from gpucomp.cli.batch import run_batch
from gpucomp.cli.console import for_each, print_json, running, say
from gpucomp.cli.options import AsJson, Refs, TopUps, Uppercase
from gpucomp.errors import printable
from gpucomp.files.naming import base_name, restored_name

Archives = Annotated[
    list[str] | None,
    Argument(metavar="ARCHIVE...", help=".gpz files, or folders of them; - for a pipe."),
]
OutputPath = Annotated[
    str | None,
    Option(
        "--output",
        "-o",
        metavar="PATH",
        help="The restored file, compressed if it ends in .gz, .zst, .xz or .bz2; or a folder for "
        "the files. [default: the name without .gpz]",
    ),
]


@with_shared_flags
def decompress(
    archives: Archives = None,
    ref: Refs = None,
    output: OutputPath = None,
    top_ups: TopUps = None,
    *,
    shared: Arguments,
) -> None:
    """Restore the exact originals."""
    run("decompress", shared.with_files(archives, output), ref, top_ups)


@with_shared_flags
def pull(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="SOURCE...", help="Complete archives: HTTP(S) or s3:// URLs, paths or folders."
        ),
    ] = None,
    ref: Refs = None,
    output: OutputPath = None,
    as_json: AsJson = False,
    uppercase: Uppercase = False,
    *,
    shared: Arguments,
) -> None:
    """Restore archives, reading only what the reference lacks."""
    run("pull", shared.with_files(sources, output), ref, None, as_json, uppercase)


@with_shared_flags
def test(
    archives: Archives = None,
    ref: Refs = None,
    top_ups: TopUps = None,
    *,
    shared: Arguments,
) -> None:
    """Decode archives and check their digests, writing nothing."""
    run("test", shared.with_files(archives, None), ref, top_ups)


def run(
    command: Literal["decompress", "pull", "test"],
    given: Arguments,
    ref: list[str] | None,
    top_ups: list[str] | None,
    as_json: bool = False,
    uppercase: bool = False,
) -> None:
    if (sources := given.in_turn(top_ups, ref)) is None:
        run_batch(command, given, ref, top_ups, prints_report=as_json, uppercase=uppercase)
    from gpucomp.jobs.options import Output
    from gpucomp.jobs.restoring import restore

    references, pulls = gpucomp.References(ref), command == "pull"

    def output_for(source: str) -> Output:
        if not (path := given.only_output(source, restored_name)):
            path = "-" if source == "-" else restored_name(base_name(source) if pulls else source)
        return Output(path, given.force)

    def restore_one(source: str) -> None:
        output = None if command == "test" else output_for(source)
        with running(given.backend, given.jobs, given.device) as options:
            made = restore(source, output, references, top_ups, options, pulls, uppercase)
        if output is None:
            say(f"{printable(source)}: OK")
        elif as_json:
            print_json(asdict(made), to_stderr=output.path == "-")
        elif pulls:
            say(_traffic(made))

    for_each(sources, restore_one)


def _traffic(pulled: "gpucomp.Restored") -> str:
    is_remote = pulled.wire_bytes > pulled.bytes_read
    return (
        f"read {pulled.bytes_read:,} of {pulled.archive_size:,} bytes "
        f"({pulled.bytes_read / pulled.archive_size:.1%}) in {pulled.requests} "
        + ("request" if pulled.requests == 1 else "requests")
        + (f"; {pulled.wire_bytes:,} bytes on the wire" if is_remote else "")
    )
