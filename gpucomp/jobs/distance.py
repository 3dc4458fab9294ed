"""Measuring inputs against a reference, to find the options that serve them all."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from gpucomp import sequence
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, UsageError, first_line
from gpucomp.files import describe, read_chunks
from gpucomp.files.inputs import Input, files_under
from gpucomp.library.references import ReferenceReader
from gpucomp.tree.backends.kernels import tree_kernels
from gpucomp.tree.format import planner
from gpucomp.tree.format.parts import SYMBOL
from gpucomp.tree.format.planner import Allowance, Need, calibrate
from gpucomp.tree.rules import decoder
from gpucomp.tree.small import shape_of


@dataclass(frozen=True, kw_only=True)
class Distance:
    """Options that are enough for every input, with one reference."""

    distance: Fraction
    novel: Fraction
    parity_size: int
    """Bytes of parity that those options give the farthest input."""
    needed_size: int
    """Bytes of parity that the farthest input needs."""
    inputs: int = 1
    """How many were measured."""
    farthest: str | None = None
    """The path of the one that needs the most parity for its length; None if given as bytes."""
    farthest_index: int = 0
    """Its place among those measured, from 0."""


def measure(sources: list[Input], library: ReferenceReader, runtime: Runtime) -> Distance:
    paths, needs = [], []
    for path, bases in _genomes(sources, runtime):
        shape, (levels,) = shape_of(bases), tree_kernels(runtime.backend).analyse([bases.words])
        counts = decoder.measure(shape, levels, library.pooled(), runtime.backend, runtime.progress)
        paths.append(path)
        needs.append(Need(shape, counts))
    allowance = calibrate([need.with_margin() for need in needs])
    index = max(range(len(needs)), key=lambda i: _remoteness(needs[i]))
    path, need = paths[index], needs[index]
    if allowance.novel == 1:
        which = f" on {describe(path)}" if path is not None and len(needs) > 1 else ""
        runtime.notify(f"the reference saves next to nothing{which}: is it the right one?")
    return Distance(
        distance=allowance.distance,
        novel=allowance.novel,
        parity_size=sum(planner.plan(need.shape, allowance)) * SYMBOL.itemsize,
        needed_size=sum(need.counts) * SYMBOL.itemsize,
        inputs=len(needs),
        farthest=path,
        farthest_index=index,
    )


def _remoteness(need: Need) -> tuple[bool, float]:
    """A short input needs much for its length, yet asks for nothing if every plan covers it."""
    free = need.is_met_by(Allowance(Fraction(0), Fraction(0)))
    return not free, sum(need.counts) / max(need.shape.count, 1)


def _genomes(sources: list[Input], runtime: Runtime) -> Iterator[tuple[str | None, sequence.Bases]]:
    """One at a time. A file that was named must be usable, while one in a folder need not."""
    for source in sources:
        if isinstance(source, bytes):
            yield None, _read(source, runtime)
        elif source == "-" or not os.path.isdir(source):
            yield os.fspath(source), _read(source, runtime)
        else:
            yield from _in_folder(os.fspath(source), runtime)


def _in_folder(folder: str, runtime: Runtime) -> Iterator[tuple[str, sequence.Bases]]:
    found = False
    for path in files_under(folder):
        try:
            bases = _read(path, runtime)
        except (DataError, UsageError) as error:
            runtime.notify(f"skipped: {first_line(error)}")
        else:
            found = True
            yield path, bases
    if not found:
        raise UsageError(f"found no genome to measure in {describe(folder)}")


def _read(source: Input, runtime: Runtime) -> sequence.Bases:
    other, chunks = sequence.sniff(read_chunks(source, runtime.progress, notify=runtime.notify))
    if other is not None:
        raise UsageError(f"{describe(source)} is {other}; only DNA in FASTA can be measured")
    return sequence.parse_reference(chunks, runtime.backend)
