"""How large a job is, in bytes of original, for the choice of a back end."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress

from gpucomp.errors import GpucompError
from gpucomp.files.inputs import Input, content_size, files_under, is_pipe, stored_size
from gpucomp.jobs.inspecting import original_size
from gpucomp.library.references import References, sources_of


def of_inputs(sources: Iterable[Input]) -> int:
    return sum(size for source in sources for size in sizes_of(source))


def of_archive(source: Input, references: References) -> int:
    """An archive that can be read only once, or at a cost, is taken to be like a reference."""
    if _is_at_hand(source):
        with suppress(GpucompError, OSError):  # the job will say why
            return original_size(source)
        return 0
    return max((size for each in sources_of(references) for size in sizes_of(each)), default=0)


def _is_at_hand(source: Input) -> bool:
    return isinstance(source, bytes) or (os.path.isfile(source) and not is_pipe(source))


def sizes_of(source: Input) -> Sequence[int]:
    """One for each file of a folder. A pipe, or a file that cannot be read, has none."""
    if isinstance(source, bytes):
        return [len(source)]
    sizes = []
    for path in filter(_is_at_hand, files_under(source) if os.path.isdir(source) else [source]):
        with suppress(OSError):
            sizes.append(content_size(os.fspath(path), stored_size(path)))
    return sizes
