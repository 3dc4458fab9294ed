"""gpucomp index and mirror"""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated, get_args

import typer

import gpucomp
from gpucomp.cli.console import print_json, running, say, set_quiet
from gpucomp.cli.options import AsJson, BackendName, Device, Jobs, Quiet, Refs
from gpucomp.errors import exit_code_of, printable


def index(
    folder: Annotated[
        str, typer.Argument(metavar="FOLDER", help="Archives, or genomes in any form.")
    ],
    as_json: AsJson = False,
    quiet: Quiet = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Index a folder, so that it can be mirrored, or serve as a library for --ref."""
    set_quiet(quiet)
    with running(backend, jobs, device) as options:
        made = gpucomp.index(folder, **options)
    for error in made.errors:
        say(f"error: left out: {error}")
    if as_json:
        print_json(asdict(made))
    else:
        say(
            f"{printable(folder)}: {made.files:,} files, {made.genomes:,} genomes; "
            f"read {made.read:,} new or changed"
        )
    raise typer.Exit(1 if made.errors else 0)


def mirror(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="An indexed folder: a path, or an HTTP(S) or s3:// URL."
        ),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="DIR", help="The folder to fill.")
    ],
    ref: Refs = None,
    include: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Only files whose path or name matches. Repeatable."),
    ] = None,
    archives: Annotated[
        bool,
        typer.Option("--archives", help="Keep complete .gpz files and an index, to serve in turn."),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would be fetched, and against what.")
    ] = False,
    force: Annotated[
        bool,
        typer.Option("--force", "-f", help="Overwrite files that were edited, or not mirrored."),
    ] = False,
    connections: Annotated[
        int, typer.Option(min=1, metavar="N", help="Files to fetch at once.")
    ] = 16,
    report: Annotated[
        str | None, typer.Option(metavar="PATH", help="Write a JSON line for each file.")
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Fetch a whole collection. Each genome is pulled against those that came before it."""
    from gpucomp.batch.report import lines_to, refuse_to_replace
    from gpucomp.jobs.options import Library, start
    from gpucomp.jobs.results import Status
    from gpucomp.mirroring.run import Wish, run

    set_quiet(quiet)
    started, statuses = time.monotonic(), Counter[str]()
    if report is not None:
        refuse_to_replace(report)

    def tell(result: "gpucomp.FileResult", leans_on: Sequence[str]) -> None:
        statuses[result.status] += 1
        record([result])
        if result.error is not None:
            say(f"error: {result.error}")
        elif result.status == "planned" and not as_json and report != "-":
            print(printable(result.output or ""), *map(printable, leans_on), sep="\t", flush=True)

    def counts() -> str:
        done = f"{statuses['planned']:,} to fetch" if dry_run else f"{statuses['ok']:,} fetched"
        return f"{done}, {statuses['skipped']:,} up to date, {statuses['failed']:,} failed"

    wish = Wish(source, output, include or None, archives, dry_run, force, connections)
    try:
        with ExitStack() as stack:
            record = stack.enter_context(lines_to([report] if report else []))
            runtime = start(stack.enter_context(running(backend, jobs, device)))
            made = run(wish, Library(ref, runtime), runtime, tell)
    except KeyboardInterrupt:
        say(f"interrupted: {counts()}; run it again to go on")
        raise typer.Exit(130) from None
    if as_json:
        totals = {name: value for name, value in vars(made).items() if name != "files"}
        print_json(totals | {status: statuses[status] for status in get_args(Status)})
    elif dry_run:
        size = sum(each.size or 0 for each in made.files if each.status == "planned")
        say(f"{counts()}; {size:,} bytes to restore")
    else:
        share = f" ({made.bytes_read / made.size:.2%})" if made.size else ""
        seconds = time.monotonic() - started
        say(
            f"{counts()}; moved {made.bytes_read:,} bytes to restore {made.size:,}{share} "
            f"in {seconds:.1f} s"
        )
    raise typer.Exit(exit_code_of({each.exit_code for each in made.files if each.error}))
