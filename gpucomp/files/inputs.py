"""What a caller may give as inputs, and which files those stand for."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import TypeAlias

from gpucomp.errors import UsageError
from gpucomp.files.compression import packing_in
from gpucomp.files.naming import INDEX_NAME, PACKS_NAME, Location, describe, is_descriptor

Input: TypeAlias = Location | bytes
"""A path, "-" for standard input, or the content itself."""

Inputs: TypeAlias = Input | Iterable[Input]

EXPANSION = 4  # compressed DNA takes 2 bits a base or more


def listed(inputs: Inputs | None) -> list[Input]:
    if inputs is None:
        return []
    if isinstance(inputs, str | bytes | os.PathLike):
        return [inputs]
    if isinstance(inputs, io.IOBase):  # its lines would pass for so many inputs
        raise TypeError("expected a path or bytes, not an open file")
    sources = list(inputs)
    if not all(isinstance(source, str | bytes | os.PathLike) for source in sources):
        raise TypeError("expected a path or bytes, or a list of them")
    return sources


def stored_size(source: Input) -> int:
    """What a source takes before any decompression; 0 if that is not known."""
    try:
        return len(source) if isinstance(source, bytes) else os.stat(source).st_size
    except (OSError, ValueError):
        return 0


def content_size(path: str, stored: int) -> int:
    """An estimate of a file's size once it is uncompressed."""
    return stored * EXPANSION if packing_in(path) else stored


def is_pipe(source: Input) -> bool:
    """Whether only this process can read a source, and only once."""
    if isinstance(source, bytes):
        return False
    is_special = os.path.exists(source) and not (os.path.isfile(source) or os.path.isdir(source))
    return source == "-" or is_special or is_descriptor(source)


def files_under(folder: str | os.PathLike[str]) -> Iterator[str]:
    """The paths of the files that `walk` finds."""
    return (os.path.join(folder, name) for name, _ in walk(folder))


def walk(
    folder: str | os.PathLike[str],
    passed_over: Callable[[str, OSError | None], None] = lambda *_: None,
    below: str = "",
) -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Files by their relative names, in a fixed order, without hidden ones, indexes and packs.

    A link may stand for a file, but not for a folder. `passed_over` hears of hidden names, and with
    the error of folders that cannot be read. An entry serves until the next one is asked for.
    """
    folders = []
    try:
        # By descriptor, so that each file's status does not walk the whole path again.
        descriptor = os.open(os.path.join(folder, below), os.O_RDONLY | os.O_DIRECTORY)
        try:
            for each in sorted(os.scandir(descriptor), key=attrgetter("name")):
                name = below + each.name
                if each.name.startswith("."):
                    passed_over(name, None)
                elif each.is_dir(follow_symlinks=False):
                    if each.name != PACKS_NAME:
                        folders.append(f"{name}/")
                elif each.name != INDEX_NAME and (
                    os.path.isfile(os.path.join(folder, name))
                    if each.is_symlink()
                    else each.is_file()
                ):
                    yield name, each
        finally:
            os.close(descriptor)
    except OSError as error:
        passed_over(below, error)
    for name in folders:
        yield from walk(folder, passed_over, name)


def refuse_clashes(output: Location | None, sources: Iterable[Input]) -> None:
    """Inputs are never replaced, even with `force`, and standard input can be read only once."""
    paths = [source for source in sources if not isinstance(source, bytes)]
    if paths.count("-") > 1:
        raise UsageError('standard input ("-") can be given only once')
    if output is None or output == "-" or not os.path.isfile(output):
        return
    for path in paths:
        files = files_under(path) if os.path.isdir(path) else filter(os.path.exists, [path])
        if any(os.path.samefile(file, output) for file in files):
            raise UsageError(f"{describe(output)} is also an input; choose another output with -o")
