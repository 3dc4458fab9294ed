"""gpucomp compress"""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import gpucomp
from gpucomp.cli.arguments import Arguments, with_shared_flags
from gpucomp.cli.batch import run_batch
from gpucomp.cli.console import for_each, is_terminal, running, say
from gpucomp.errors import UsageError, printable
from gpucomp.files.naming import archive_name

if TYPE_CHECKING:
    from gpucomp.jobs.options import CompressOptions

Distance = Annotated[
    str | None,
    Option("--distance", "-p", metavar="SHARE", help="Small edits per base, as 0.001 or 0.1%."),
]
Novel = Annotated[
    str | None,
    Option(
        metavar="SHARE",
        help="Bases with no counterpart in the reference. [default with -p: 5%]",
    ),
]
Like = Annotated[
    list[str] | None,
    Option(metavar="PATH", help="Open with this genome, or any in this folder. Repeatable."),
]
After = Annotated[
    list[str] | None,
    Option(metavar="ARCHIVE", help="Write a top-up: the parity that this archive lacks."),
]
Verify = Annotated[
    list[str] | None,
    Option(metavar="REF", help="Decode with this reference before writing. Repeatable."),
]
Format = Annotated[
    int | None,
    Option(
        "--format",
        metavar="1|2|3",
        help="1 and 2 are for receivers that have not upgraded. [default: 3]",
    ),
]
Scheme = Annotated[
    str, Option(metavar="auto|tree|hamming", help="hamming takes substitutions only.")
]


@with_shared_flags
def compress(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="INPUT...",
            help="FASTA files, plain or compressed, or folders of them; - for a pipe.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="PATH",
            help="The archive, or a folder for the archives. [default: INPUT.gpz]",
        ),
    ] = None,
    distance: Distance = None,
    novel: Novel = None,
    like: Like = None,
    after: After = None,
    verify: Verify = None,
    scheme: Scheme = "auto",
    construction: Annotated[
        int | None, Option(metavar="4|5", help="Hold hamming to the paper's construction.")
    ] = None,
    block: Annotated[
        int | None, Option(metavar="K", min=1, help="hamming's sub-block length, in bits.")
    ] = None,
    version: Format = None,
    *,
    shared: Arguments,
) -> None:
    """Compress genomes without seeing a reference.

    With -p, --novel or --like, the archive is small and needs a similar genome to open. With none
    of them it is complete and needs nothing.
    """
    options: CompressOptions = {"distance": distance, "novel": novel, "scheme": scheme}
    options.update({"construction": construction, "block": block, "format": version})
    run(shared.with_files(sources, output), options, like, after, verify)


def run(
    given: Arguments,
    options: "CompressOptions",
    like: list[str] | None,
    after: list[str] | None,
    verify: list[str] | None,
    as_filter: bool = False,
) -> None:
    if (sources := given.in_turn(after, like, verify)) is None:
        run_batch("compress", given, verify, after, like, options)
    from gpucomp.jobs import compressing
    from gpucomp.jobs.options import Output, opens_archives
    from gpucomp.library.references import References

    cuts = opens_archives({**options, "like": like, "after": after})
    rename = partial(archive_name, opens_archives=cuts)
    output = given.only_output(sources[0], rename) or _default_output(sources[0], rename)
    if output == "-" and is_terminal(sys.stdout):
        raise UsageError(
            "an archive is binary and is not written to a terminal; name a file with -o"
        )
    options = {
        **options,
        "like": References(like) if like else None,
        "verify": References(verify) if verify else None,
        "after": after,
    }
    target = Output(output, given.force, durable=True)

    def compress_one(source: str) -> None:
        # A program that runs a filter expects its very bytes back, and no remarks.
        is_filtered = as_filter and source == "-"
        is_exact = is_filtered and not cuts
        with running(given.backend, given.jobs, given.device) as runtime:
            if is_exact:
                runtime["notify"] = None
            lone = len(sources) == 1 and not is_filtered
            made = compressing.compress(
                source, target, {**options, **runtime}, lone, expand=not is_exact
            )
        if not is_exact:
            name = "standard output" if output == "-" else printable(output)
            say(f"{name}: {made.size:,} -> {made.archive_size:,} bytes; {_needs(made, bool(like))}")

    for_each(sources, compress_one)


def _default_output(source: str, rename: Callable[[str], str]) -> str:
    if source == "-":
        return source
    if os.path.exists(source) and not os.path.isfile(source) and not os.path.isdir(source):
        raise UsageError(f"{printable(source)} is a pipe; name the output with -o")
    return rename(source)


def _needs(made: "gpucomp.ArchiveInfo", like: bool) -> str:
    from gpucomp.tree.format.planner import Allowance

    lead = "a top-up; with the earlier parts, " if made.top_up else ""
    if not made.needs_reference:
        if made.distance is None or made.novel is None:
            return f"{lead}complete, opens on its own"
        return f"{lead}complete at {Allowance(made.distance, made.novel)}, opens on its own"
    limits = ["one of the --like genomes"] if like else []
    if made.distance is not None and made.novel is not None:
        limits.append(f"within {Allowance(made.distance, made.novel)}")
    if made.scheme == "hamming":
        limits.append(f"at most {made.plan['budget']:,} differences")
    return f"{lead}a reference will be needed ({', or '.join(limits)})"
