"""The genomes of one species that a GPU holds, as one reference that grows."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import cast

from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices, Words
from gpucomp.errors import GpucompError
from gpucomp.files.inputs import Input
from gpucomp.library.genomes import read_genome
from gpucomp.library.references import ReferenceReader
from gpucomp.tree.backends.kernels import LEAF_SIZE, tree_kernels
from gpucomp.tree.backends.on_cuda import CudaTree
from gpucomp.tree.rules.strands import PAD, Strands

MOST_BASES = 1 << 27
"""Both strands of these take 64 MiB, on the host and on the GPU, and each level scans them all."""


class ResidentReference(ReferenceReader):
    """It gives every archive the same reference."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(None, runtime)
        self._sources: list[Input] = []
        self._strands: Strands | None = None

    @property
    def given(self) -> list[Input]:
        return self._sources

    def best(self, sketch: Callable[[], Indices | None]) -> Strands | None:
        return self._strands

    def require(self, sources: Sequence[Input]) -> set[Input]:
        """Add these genomes, the most useful first. If there is no room, the others give way.

        Returns those that have gone or are spoiled, which never cost a pull.
        """
        old = self._strands
        held = dict(zip(self._sources, old.genomes(), strict=True)) if old else {}
        wanted: dict[Input, tuple[Words, int]] = {}
        spoiled, room = set(), MOST_BASES
        for source in dict.fromkeys(sources):
            if (genome := held.get(source) or self._read(source)) is None:
                spoiled.add(source)
                continue
            if (room := room - genome[1]) < 0 and wanted:
                break
            wanted[source] = genome
        if wanted.keys() <= held.keys():
            return spoiled
        grows = sum(count for _, count in (held | wanted).values()) <= MOST_BASES
        genomes = held | wanted if grows else wanted
        self._sources, self._strands = list(genomes), Strands(list(genomes.values()))
        if old and grows:
            kernels = cast(CudaTree, tree_kernels(self._runtime.backend))
            kernels.extend(old.words, self._strands.words, (PAD + old.length) // LEAF_SIZE)
        return spoiled

    def _read(self, source: Input) -> tuple[Words, int] | None:
        with suppress(GpucompError, OSError):
            if (genome := read_genome(source, self._runtime)).count:
                return genome.words, genome.count
        return None
