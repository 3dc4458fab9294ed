"""gpucomp with no command, which takes its arguments as gzip does."""

import os
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gpucomp.cli import compress, restore
from gpucomp.cli.arguments import Arguments, with_shared_flags
from gpucomp.cli.console import is_terminal
from gpucomp.cli.options import Refs, TopUps, Version
from gpucomp.errors import UsageError
from gpucomp.files.naming import SUFFIX

if TYPE_CHECKING:
    from gpucomp.jobs.options import CompressOptions

_ROOT_FLAGS = ("-h", "--help", "-V", "--version")


def is_filter(arguments: Sequence[str], commands: Collection[str]) -> bool:
    if not arguments:
        return not (is_terminal(sys.stdin) or is_terminal(sys.stdout))
    first = arguments[0]
    if first in _ROOT_FLAGS:
        return False
    for word in arguments[1:2]:
        if first.startswith("-") and word in commands and not os.path.lexists(word):
            raise UsageError(f"the command comes before its flags: gpucomp {word} ...")
    # A bare word that names no file is more likely a mistyped command.
    return not first.isalpha() or os.path.lexists(first)


@with_shared_flags
def as_filter(
    files: Annotated[list[str] | None, Argument(metavar="[FILE]...")] = None,
    restores: Annotated[bool, Option("--decompress", "-d", help="Restore.")] = False,
    tests: Annotated[bool, Option("--test", "-t", help="Decode, writing nothing.")] = False,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="PATH", help="A file or a folder.")
    ] = None,
    ref: Refs = None,
    top_ups: TopUps = None,
    distance: compress.Distance = None,
    novel: compress.Novel = None,
    like: compress.Like = None,
    after: compress.After = None,
    verify: compress.Verify = None,
    scheme: compress.Scheme = "auto",
    format_version: compress.Format = None,
    version: Version = False,
    *,
    shared: Arguments,
) -> None:
    """Compress, or with -d restore. With no file, go from standard input to standard output.

    The flags of the other direction are ignored, since tar gives the same ones to both.
    """
    if not (restores or tests):
        options: CompressOptions = {"distance": distance, "novel": novel, "scheme": scheme}
        options["format"] = format_version
        compress.run(shared.with_files(files, output), options, like, after, verify, as_filter=True)
        return
    archives = [_with_suffix(name) for name in files or []]
    if tests:
        restore.run(
            "test", shared.with_files(archives, None)._replace(to_stdout=False), ref, top_ups
        )
    else:
        restore.run("decompress", shared.with_files(archives, output), ref, top_ups)


def _with_suffix(name: str) -> str:
    is_short = name != "-" and not os.path.lexists(name) and os.path.isfile(name + SUFFIX)
    return name + SUFFIX if is_short else name
