"""Writing and reading tree archives and their top-ups."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from gpucomp.archive.container import Archive, Fingerprint, Header, Kind, Packed, pack_pieces
from gpucomp.archive.scheme import (
    ArchiveInfo,
    Original,
    Runtime,
    TooFarError,
    described,
    no_reference,
)
from gpucomp.arrays import Symbols
from gpucomp.errors import ReferenceMismatchError
from gpucomp.fraction import percent, round_up
from gpucomp.sequence import Bases, Layout
from gpucomp.tree import codec
from gpucomp.tree.parts import SYMBOL, JoinedParts, TreePart, require_same_input
from gpucomp.tree.planner import Allowance, Shape, plan
from gpucomp.tree.shortfall import Shortfall, top_up_command
from gpucomp.tree.strands import Strands


class Genomes(Protocol):
    @property
    def given(self) -> Sequence[object]: ...
    def pooled(self) -> Strands: ...
    def each(self) -> Iterator[Strands]: ...


def shape_of(bases: Bases) -> Shape:
    return Shape(bases.count, max(bases.records - 1, 0) + len(bases.gap_starts))


def write(
    name: str,
    shape: Shape,
    side: bytes,
    fingerprint: Fingerprint,
    levels: Sequence[Symbols],
    earlier: Sequence[Archive],
    *,
    allowance: Allowance | None,
    like: Genomes,
    runtime: Runtime,
) -> Packed:
    """The parity that serves the allowance and each genome of `like`, less what was sent."""
    backend, progress, notify = runtime
    sent = []
    for archive in earlier:
        archive.verify()
        sent.append(require_same_input(archive, fingerprint.digest, shape, name).stops)

    needs = [] if allowance is None else [plan(shape, allowance)]
    if like.given:
        needs += (codec.measure(shape, levels, each, backend, progress) for each in like.each())

    stops = _largest([*(needs or [shape.lengths]), *sent])
    part = TreePart(shape, allowance, stops, _largest(sent) if sent else None)
    if part.starts == part.stops:
        notify("the earlier parts already hold this much, so this one adds nothing")
    parity = [
        symbols[start:].astype(SYMBOL, copy=False).view(np.uint8).data
        for symbols, (start, _) in zip(
            codec.encode(levels, stops, backend, progress), part.spans, strict=True
        )
    ]
    return pack_pieces(
        part.kind,
        digest=fingerprint.digest,
        size=fingerprint.size,
        parameters=part.to_bytes(),
        side=b"" if sent else side,
        parity=parity,
    )


def _largest(counts: Sequence[Sequence[int]]) -> tuple[int, ...]:
    return tuple(max(level) for level in zip(*counts, strict=True))


def is_planned_for(header: Header, allowance: Allowance | None) -> bool:
    """Whether this allowance alone would give the header's parameters again."""
    if header.kind != Kind.TREE:
        return False
    shape = TreePart.of(header).shape
    stops = shape.lengths if allowance is None else plan(shape, allowance)
    return TreePart(shape, allowance, stops).to_bytes() == header.parameters


def describe(header: Header) -> ArchiveInfo:
    part = TreePart.of(header)
    distance, novel = part.allowance or (None, None)
    return described(header, "tree")(
        needs_reference=not part.complete,
        top_up=part.starts is not None,
        bases=part.shape.count,
        distance=distance,
        novel=novel,
        plan={
            "level_symbols": list(part.shape.lengths),
            "parity_symbols": [stop - start for start, stop in part.spans],
        },
    )


def restore(
    archives: Sequence[Archive], references: Genomes, runtime: Runtime, metered: bool
) -> Original:
    def verify() -> None:
        for archive in archives:
            archive.verify()

    backend = runtime.backend
    parts = JoinedParts(archives, metered)
    if not metered:
        verify()
    layout = Layout(parts.base.side, parts.base.header.size, parts.shape.count)
    if not parts.complete and not references.given:
        raise no_reference(parts.base)
    reference = None
    if references.given and (metered or not parts.complete):
        reference = references.pooled()

    words = codec.decode(parts.shape, parts, reference, backend, runtime.progress)
    if isinstance(words, Shortfall):
        if metered:
            verify()
        if reference is not None and not reference.length:
            raise ReferenceMismatchError(
                f"the reference has no A, C, G or T, so it cannot open {parts.base.name}"
            )
        raise _too_far(parts, archives, words)
    return Original(parts.base, partial(layout.restore, words, backend), runtime)


def _too_far(parts: JoinedParts, archives: Sequence[Archive], shortfall: Shortfall) -> TooFarError:
    unmatched = round_up(shortfall.unmatched(parts.shape))
    in_order = sorted(archives, key=lambda archive: sum(TreePart.of(archive.header).stops))
    command = top_up_command(
        shortfall.suggest(parts.shape, parts.allowance), [archive.name for archive in in_order]
    )
    return TooFarError(
        f"the reference is too far from the original for {parts.base.name}: the parity ran out "
        f"with {percent(unmatched)} of the bases unmatched."
        + (" Is it the right reference?" if unmatched > 0.9 else "")
        + f"\nAsk the sender for a top-up, and add it with --with: {command}"
    )
