"""Writing and reading hamming archives, whose reference is lined up position by position."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial
from math import floor
from typing import Protocol

import numpy as np

from gpucomp.archive.container import Archive, Fingerprint, Header, Kind, Packed, pack_pieces
from gpucomp.archive.scheme import (
    ArchiveInfo,
    Original,
    Render,
    Runtime,
    TooFarError,
    described,
    no_reference,
    refuse_unused,
    with_records,
)
from gpucomp.arrays import Indices, Words, ceil_div
from gpucomp.device import Backend
from gpucomp.files.naming import BytesLike
from gpucomp.hamming import planner
from gpucomp.hamming.engine import decode, encode
from gpucomp.hamming.layout import Plan
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.layout import Layout
from gpucomp.sequence.parsing import Bases


class HammingReferences(Protocol):
    @property
    def given(self) -> Sequence[object]: ...
    def genomes(self) -> list[Bases]: ...
    def bits(self) -> list[Words]: ...


def write(
    content: Bases | Words,
    side: bytes,
    fingerprint: Fingerprint,
    runtime: Runtime,
    *,
    distance: Fraction,
    construction: int | None,
    block: int | None,
    version: int,
) -> Packed:
    """Protect the bases of DNA, or the bits of anything else."""
    if isinstance(content, Bases):
        words, count, width, positions = content.words, content.count, 2, content.positions
    else:
        words, count, width, positions = content, 8 * fingerprint.size, 1, 8 * fingerprint.size
    budget = floor(distance * positions)
    plan = planner.plan(count, width, budget, construction=construction, block=block)
    return pack_pieces(
        Kind.HAMMING,
        version=version,
        digest=fingerprint.digest,
        size=fingerprint.size,
        parameters=plan.to_bytes(),
        side=side,
        parity=[encode(words, plan, runtime.backend, runtime.progress)],
    )


def describe(header: Header) -> ArchiveInfo:
    refuse_unused(header.table_length)
    plan = Plan.from_bytes(header.parameters)
    return described(header, "hamming")(
        needs_reference=plan.budget < plan.length,
        bases=plan.length if plan.width == 2 else None,
        plan=plan.describe(),
    )


def examine(archive: Archive) -> ArchiveInfo:
    info = describe(archive.header)
    return (
        info
        if info.bases is None
        else with_records(info, [Layout(archive.side, info.size, info.bases)])
    )


def sketch(archive: Archive) -> None:
    """It has no seeds."""


def restore(
    archives: Sequence[Archive], references: HammingReferences, runtime: Runtime, metered: bool
) -> Original:
    (archive,) = archives
    backend, header = runtime.backend, archive.header
    plan = Plan.from_bytes(header.parameters)
    side, parity = archive.side, archive.parity
    is_bits = plan.width == 1
    if len(parity) != plan.parity_bytes or (is_bits and (side or plan.length != 8 * header.size)):
        raise archive.damaged("its plan disagrees with its header")
    layout = None if is_bits else Layout(side, header.size, plan.length)

    # What a reference lacks counts as differences, so a forged length allocates nothing.
    shortest = plan.length - plan.budget
    guesses: Iterable[Words]
    if shortest <= 0:
        guesses = [np.zeros(ceil_div(plan.length * plan.width, 32), dtype=np.uint32)]
    elif not references.given:
        raise no_reference(archive)
    elif layout is None:
        guesses = (
            _fitted(bits, header.size) for bits in references.bits() if 32 * len(bits) >= shortest
        )
    else:
        guesses = (
            project(bases, layout, backend)
            for bases in references.genomes()
            if bases.positions >= shortest
        )

    for guess in guesses:
        words = decode(parity, plan, guess, backend, runtime.progress)
        if words is None:
            continue
        render: Render = partial(_bytes_of, words, header.size)
        if layout is not None:
            render = partial(layout.restore, words, backend)
        # Past the budget the outer code may settle on another word, and only the digest can tell.
        if Fingerprint.of(render()).digest == header.digest:
            return Original(archive, render, runtime, checked=True)
    if shortest <= 0:
        raise archive.damaged("what it restores fails its digest")
    raise _too_far(archive.name, plan, layout, references)


def _too_far(
    name: str, plan: Plan, layout: Layout | None, references: HammingReferences
) -> TooFarError:
    if layout is None:
        unit, length = "bytes", plan.length // 8
        lengths = [_size_of(bits, length) for bits in references.bits()]
        remedy = "Use a reference of the same length, or ask the sender for a larger -p."
    else:
        unit, length = "positions", layout.positions
        lengths = [bases.positions for bases in references.genomes()]
        remedy = "Use a reference aligned to the original, or ask the sender for --scheme tree."
    if length not in lengths:
        nearest = min(lengths, key=lambda other: abs(other - length))
        which = "the reference" if len(lengths) == 1 else "the nearest reference"
        about = "about " if layout is None else ""
        return TooFarError(
            f"the lengths differ: the original of {name} has {length:,} {unit} and {which} has "
            f"{about}{nearest:,}, and the hamming scheme allows no shifts.\n{remedy}"
        )
    return TooFarError(
        f"the reference is too far from the original for {name}, which allows "
        f"{plan.budget:,} changed {'bits' if layout is None else 'bases'} and no shifts.\n"
        "Ask the sender for a larger -p" + ("." if layout is None else ", or for --scheme tree.")
    )


def _size_of(bits: Words, expected: int) -> int:
    """Zeros at the end may be padding to a whole word, so take the size nearest the expected."""
    padding = 3 - len(bits.view(np.uint8)[-3:].tobytes().rstrip(b"\0"))
    return min(max(expected, bits.nbytes - padding), bits.nbytes)


def _fitted(bits: Words, size: int) -> Words:
    """Cut or pad with zeros to `size` bytes."""
    words = np.zeros(ceil_div(size, 4), dtype=np.uint32)
    shared = bits.view(np.uint8)[:size]
    words.view(np.uint8)[: len(shared)] = shared
    return words


def _bytes_of(words: Words, size: int) -> list[BytesLike]:
    return [words.view(np.uint8)[:size].data]


def project(reference: Bases, layout: Layout, backend: Backend) -> Words:
    """The reference's base at each position where the input has one, and A where it has none."""
    ours, theirs = _Stretches(layout), _Stretches(reference)
    # Between two neighbouring edges, each side is all bases or has none.
    edges = np.union1d(ours.edges, theirs.edges)
    targets, sources = ours.bases_before(edges), theirs.bases_before(edges)
    shared = np.flatnonzero((np.diff(targets) > 0) & (np.diff(sources) > 0))
    return text_kernels(backend).copy_bases(
        reference.words, sources[shared], targets[shared], np.diff(edges)[shared], layout.count
    )


class _Stretches:
    """The stretches of bases between the gaps of a sequence."""

    def __init__(self, sequence: Bases | Layout) -> None:
        self._starts = np.append(0, sequence.gap_starts + sequence.gap_lengths)
        self._ends = np.append(sequence.gap_starts, sequence.positions)
        self._skipped = np.append(0, np.cumsum(sequence.gap_lengths))
        self.edges = np.append(self._starts, self._ends)

    def bases_before(self, positions: Indices) -> Indices:
        stretch = np.searchsorted(self._starts, positions, "right") - 1
        before: Indices = np.minimum(positions, self._ends[stretch]) - self._skipped[stretch]
        return before
