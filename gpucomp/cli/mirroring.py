"""gpucomp index and mirror"""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated, get_args

from typer import Argument, Exit, Option

import gpucomp
from gpucomp.cli.console import INTERRUPTED, print_json, running, say
from gpucomp.cli.options import AsJson, BackendName, Device, Jobs, Quiet, Refs
from gpucomp.errors import UsageError, exit_code_of, printable


def index(
    folder: Annotated[str, Argument(metavar="FOLDER", help="Archives, or genomes in any form.")],
    no_rehearsal: Annotated[
        bool,
        Option("--no-rehearsal", help="Make no starters: quicker here, slower to mirror."),
    ] = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Index a folder, to be mirrored or to be a library for --ref."""
    with running(backend, jobs, device) as options:
        made = gpucomp.index(folder, rehearse=not no_rehearsal, **options)
    for error in made.errors:
        say(f"error: left out: {error}")
    if as_json:
        print_json(asdict(made))
    else:
        say(
            f"{printable(folder)}: {made.files:,} files, {made.genomes:,} genomes; "
            f"read {made.read:,} new or changed"
        )
    raise Exit(1 if made.errors else 0)


def mirror(
    source: Annotated[
        str,
        Argument(metavar="SOURCE", help="An indexed folder: a path, or an HTTP(S) or s3:// URL."),
    ],
    output: Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder to fill.")],
    ref: Refs = None,
    include: Annotated[
        list[str] | None,
        Option(metavar="GLOB", help="Only files whose path or name matches. Repeatable."),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="GLOB", help="Leave out files that match. Repeatable."),
    ] = None,
    files_from: Annotated[
        list[str] | None,
        Option(metavar="LIST", help="Only the names, accessions or globs in a file, or -."),
    ] = None,
    compress: Annotated[
        str | None, Option(metavar="gz|bgz|zst", help="Keep the genomes compressed.")
    ] = None,
    archives: Annotated[
        bool,
        Option("--archives", help="Keep complete .gpz files and an index, to serve in turn."),
    ] = False,
    delete: Annotated[
        bool, Option("--delete", help="Remove unedited files that the publisher withdrew.")
    ] = False,
    verify: Annotated[
        bool,
        Option("--verify", help="Read every file and name those that differ; -f repairs."),
    ] = False,
    wait: Annotated[
        bool, Option("--wait", help="Wait for another mirror of this folder to end.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print what would be fetched, and against what.")
    ] = False,
    force: Annotated[
        bool,
        Option("--force", "-f", help="Overwrite files that were edited, or came from elsewhere."),
    ] = False,
    connections: Annotated[int, Option(min=1, metavar="N", help="Files to fetch at once.")] = 16,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Share species out on Dask, as tcp://host:8786."),
    ] = None,
    report: Annotated[
        str | None, Option(metavar="PATH", help="Write a JSON line for each file.")
    ] = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Fetch a whole collection. Each genome is pulled against those that came before it."""
    from gpucomp.mirroring.address import head_start

    # Round trips pass while the rest of the program is loaded.
    pool = head_start(source, output, not (include or exclude or files_from), connections, say)
    from gpucomp.batch.report import lines_to, refuse_to_replace
    from gpucomp.mirroring.receiver.report import MirrorReport
    from gpucomp.mirroring.receiver.request import MirrorRequest
    from gpucomp.mirroring.receiver.run import Mirror
    from gpucomp.mirroring.receiver.selection import Selection, read_list

    started = time.monotonic()
    if report is not None:
        refuse_to_replace(report)
    listed = [line for path in files_from or () for line in read_list(path)]
    request = MirrorRequest(
        source=source,
        output=output,
        selection=Selection(include or None, listed, exclude or ()),
        archives=archives,
        compress=compress,
        delete=delete,
        verify=verify,
        wait=wait,
        dry_run=dry_run,
        force=force,
        connections=connections,
        scheduler=scheduler,
    )
    prints_plan = dry_run and not as_json and report != "-"

    def tell(results: Sequence["gpucomp.FileResult"], references: Sequence[str]) -> None:
        record(results)
        for result in results:
            if result.error is not None:
                say(f"error: {result.error}")
            elif prints_plan and result.status == "planned":
                print(*map(printable, [result.output or "", *references]), sep="\t", flush=True)

    results = MirrorReport(request, tell, lists_skipped=report is not None)
    try:
        with ExitStack() as stack:
            record = stack.enter_context(lines_to([report] if report else []))
            options = stack.enter_context(running(backend, jobs, device))
            made = Mirror(request, pool, ref, options, results).run()
    except KeyboardInterrupt:
        say(f"interrupted: {_counts(results.counts, dry_run)}; run it again to go on")
        raise Exit(INTERRUPTED) from None
    for path in made.deleted if prints_plan else ():
        print(printable(path), "(to delete)", sep="\t", flush=True)
    for error in made.errors:
        say(f"error: {error}")
    _summarise(made, results.counts, dry_run, as_json, time.monotonic() - started)
    codes = {each.exit_code for each in made.files if each.error}
    raise Exit(exit_code_of(codes | {UsageError.exit_code} if made.errors else codes))


def _counts(statuses: Counter[str], dry_run: bool) -> str:
    done = f"{statuses['planned']:,} to fetch" if dry_run else f"{statuses['ok']:,} fetched"
    return f"{done}, {statuses['skipped']:,} up to date, {statuses['failed']:,} failed"


def _summarise(
    made: "gpucomp.Mirrored", statuses: Counter[str], dry_run: bool, as_json: bool, seconds: float
) -> None:
    from gpucomp.jobs.results import Status

    counts = _counts(statuses, dry_run)
    if made.withdrawn:
        counts += f", {len(made.withdrawn):,} withdrawn"
    if made.deleted:
        counts += f", {len(made.deleted):,} {'to delete' if dry_run else 'deleted'}"
    if as_json:
        totals = {name: value for name, value in vars(made).items() if name != "files"}
        print_json(totals | {status: statuses[status] for status in get_args(Status)})
    elif dry_run:
        size = sum(each.size or 0 for each in made.files if each.status == "planned")
        say(f"{counts}; {size:,} bytes to restore")
    else:
        share = f" ({made.wire_bytes / made.size:.2%})" if made.size else ""
        requests = f"{made.requests:,} request{'' if made.requests == 1 else 's'}"
        say(
            f"{counts}; moved {made.wire_bytes:,} bytes on the wire ({made.bytes_read:,} in "
            f"bodies, {requests}) to restore {made.size:,}{share} in {seconds:.1f} s"
        )
