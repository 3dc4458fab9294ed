"""Running compress, decompress, test or pull as a batch."""

import os
from contextlib import closing
from typing import TYPE_CHECKING, NoReturn

from typer import Exit

from gpucomp.cli.arguments import Arguments
from gpucomp.cli.console import INTERRUPTED, Bar, say
from gpucomp.errors import GpucompError, printable

if TYPE_CHECKING:
    from gpucomp.batch.request import Command
    from gpucomp.jobs.options import CompressOptions


def run_batch(
    command: "Command",
    given: Arguments,
    references: list[str] | None,
    parts: list[str] | None,
    like: list[str] | None = None,
    options: "CompressOptions | None" = None,
    prints_report: bool = False,
    uppercase: bool = False,
) -> NoReturn:
    """Run a batch, close it with its summary, and exit with its code."""
    from gpucomp.batch.report import Report
    from gpucomp.batch.request import BatchRequest, Files, Resources, parse_size
    from gpucomp.batch.run import Batch
    from gpucomp.library.references import References

    output = given.output or None
    reports = list(filter(None, {given.report, "-" if prints_report else None}))
    is_file = bool(output) and given.names_one_file and not given.names_folder
    files = Files(given.inputs, output, is_file, given.files_from, reports)
    if output and not is_file and os.path.splitext(output)[1] and not os.path.lexists(output):
        say(
            f"{printable(output)} will be a folder, with an output for each input; "
            "-c joins them into one stream"
        )
    request = BatchRequest(
        command,
        options or {},
        References(like),
        References(references),
        tuple(parts or ()),
        given.force,
        given.resume,
        uppercase,
        lone=given.names_one_file,
    )
    budget = None if given.max_memory is None else parse_size(given.max_memory)
    resources = Resources(given.backend, given.jobs, given.devices or (), budget, given.scheduler)

    bar = Bar()
    report = Report(command, bar, say)
    try:
        with closing(bar):
            Batch(request, files, resources, report).run(owns_process=True)
    except KeyboardInterrupt:
        say(f"interrupted: {report.summary()}")
        raise Exit(INTERRUPTED) from None
    except (GpucompError, SystemExit):
        if report.has_results:
            say(f"stopped: {report.summary()}")
        raise
    say(report.summary())
    raise Exit(report.exit_code)
