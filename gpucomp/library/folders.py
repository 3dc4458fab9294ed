"""Folders that are given as references: the sketches of their genomes, and choosing among them."""

import os
from collections.abc import Callable, Sequence

from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices
from gpucomp.errors import DataError, GpucompError, first_line
from gpucomp.files import describe
from gpucomp.files.inputs import Input
from gpucomp.files.naming import LEDGER_NAME
from gpucomp.library.choice import Catalogue
from gpucomp.library.index.entries import Entry
from gpucomp.library.survey import indexed_in, survey

_WORTH_AN_INDEX = 20
_FEW_SEEDS = 16  # a genome so short gains too little from a second relative to repay reading it


class Library:
    """`skip` hears of each file that is no reference, in a folder where some other is one."""

    def __init__(
        self, folders: Sequence[Input], runtime: Runtime, skip: Callable[[GpucompError], None]
    ) -> None:
        self.paths: list[str] = []
        self.sketches: list[bytes] = []
        for folder in map(os.fsdecode, folders):
            recorded = _recorded_in(folder, runtime)
            entries, read, problems = survey(folder, recorded, runtime, to_publish=False)
            genomes = [entry for entry in entries if entry.sketch]
            for error in problems.values() if genomes else ():
                skip(error)
            if read >= _WORTH_AN_INDEX:
                runtime.notify(
                    f"read {read:,} files for their seeds; "
                    f"`gpucomp index {describe(folder)}` keeps those"
                )
            prefix = os.path.join(folder, "")
            self.paths += [prefix + entry.path for entry in genomes]
            self.sketches += [entry.sketch for entry in genomes]
        self._catalogue = Catalogue(self.sketches)

    def choose(self, sketch: Callable[[], Indices | None], is_pulled: bool) -> list[str] | None:
        """None if there is nothing to choose from, or nothing to choose by."""
        if len(self.paths) < 2:
            return self.paths or None
        if (found := sketch()) is None:
            return None
        catalogue = self._catalogue
        choose = catalogue.relatives if is_pulled and len(found) > _FEW_SEEDS else catalogue.choose
        return [self.paths[number] for number in choose(found)]


def _recorded_in(folder: str, runtime: Runtime) -> dict[str, Entry]:
    """What its index says, or else its ledger. Damage to either only costs time."""
    try:
        if (known := indexed_in(folder)) or not os.path.isfile(os.path.join(folder, LEDGER_NAME)):
            return known
        from gpucomp.library.ledger import entries_in

        return entries_in(folder)
    except DataError as error:
        runtime.notify(first_line(error))
        return {}
