"""Writing and reading small archives and their top-ups."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Protocol

import numpy as np
from blake3 import blake3

from gpucomp import sequence
from gpucomp.archive.container import Archive, Fingerprint, Header, Kind, Packed, pack_pieces
from gpucomp.archive.scheme import (
    ArchiveInfo,
    Like,
    Original,
    Runtime,
    TooFarError,
    described,
    no_reference,
    with_records,
)
from gpucomp.arrays import Indices, Symbols, Words
from gpucomp.errors import ReferenceMismatchError, printable
from gpucomp.fraction import percent, round_up
from gpucomp.sequence import Bases, Layout, side_stream
from gpucomp.tree.fast import joint
from gpucomp.tree.fast.hints import TELLING_SEEDS, is_colinear, locate
from gpucomp.tree.format import codec, seeds
from gpucomp.tree.format.parts import (
    LIKE_DIGEST_BYTES,
    RULES,
    SYMBOL,
    Extras,
    JoinedParts,
    TreePart,
    require_same_input,
)
from gpucomp.tree.format.planner import Allowance, Shape, plan
from gpucomp.tree.rules import decoder
from gpucomp.tree.rules.shortfall import Shortfall, top_up_command
from gpucomp.tree.rules.strands import Strands
from gpucomp.wire import varints

# Seeds, with all else that version 2 adds, take at most 3% of an archive or else 64 bytes.
_PARITY_PER_SEED_BYTE = 34
_FEWEST_SEEDS = 6
_TABLE_BYTES = 20
_NAMES_SHOWN = 3
_HINTED_BASES = 1 << 18  # a shorter sequence is found as quickly without its seeds


class TreeReferences(Protocol):
    @property
    def given(self) -> Sequence[object]: ...
    def best(self, sketch: Callable[[], Indices | None]) -> Strands | None: ...
    def in_turn(
        self, sketch: Callable[[], Indices | None], names: Sequence[str]
    ) -> Iterator[Strands]: ...
    def each(self) -> Iterator[Strands]: ...


def shape_of(bases: Bases) -> Shape:
    return Shape(bases.count, max(bases.records - 1, 0) + len(bases.gap_starts))


class TreeWriter:
    """An input that takes one codeword a level."""

    def __init__(self, chunks: Iterable[bytes], version: int, runtime: Runtime) -> None:
        bases, self._side = sequence.scan(chunks, runtime.backend)
        self._version, self._runtime, self._shape = version, runtime, shape_of(bases)
        self._seeds: list[seeds.Seeds] = []
        if version > 1:
            given = bases.words, bases.count
            sample = seeds.sample_of(*given, runtime.backend)
            self._seeds = seeds.choose(
                *given, sample, seeds.usual_count(bases.count), runtime.backend
            )
        self._words = [bases.words]

    def take_words(self) -> Words:
        """The bases, which are not kept here, since their tree takes as much room again."""
        return self._words.pop()

    def finish(
        self,
        fingerprint: Fingerprint,
        levels: Sequence[Symbols],
        earlier: Sequence[Archive],
        *,
        name: str,
        allowance: Allowance | None,
        like: TreeReferences,
    ) -> Packed:
        """The parity that serves the allowance and each genome of `like`, less what was sent."""
        shape, (backend, progress, notify) = self._shape, self._runtime
        sent = []
        for archive in earlier:
            archive.verify()
            held = require_same_input(archive, fingerprint.digest, shape, name)
            sent.append(held.stops if held else shape.lengths)

        needs = [] if allowance is None else [plan(shape, allowance)]
        served: dict[str, Like] = {}
        for genome in like.each() if like.given else ():
            if (digest := bases_digest(genome)) not in served:
                served[digest] = Like(genome.name, digest)
                needs.append(decoder.measure(shape, levels, genome, backend, progress))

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
        side, extras = (b"", Extras()) if sent else self._layout(sum(map(len, parity)))
        table = extras._replace(like=tuple(served.values())).to_bytes()
        return pack_pieces(
            part.kind,
            version=self._version,
            digest=fingerprint.digest,
            size=fingerprint.size,
            parameters=part.to_bytes(self._version),
            side=side,
            table=table if self._version > 1 else b"",
            parity=parity,
        )

    def _layout(self, parity_bytes: int) -> tuple[bytes, Extras]:
        level = side_stream.level_for(self._side, self._side.encoding, self._shape.count)
        if self._version == 1:
            return side_stream.encode(self._side, level), Extras()
        lines, runs, mask = side_stream.encode_apart(self._side, level)
        room = parity_bytes // _PARITY_PER_SEED_BYTE - 2 * len(self._seeds) - _TABLE_BYTES
        lowest = np.sort(np.concatenate(self._seeds))[
            : max(room // seeds.SEED.itemsize, _FEWEST_SEEDS)
        ]
        kept = [block[block <= lowest.max(initial=0)] for block in self._seeds]
        return lines, Extras(runs, mask, kept)


def bases_digest(genome: Strands) -> str:
    """It names a genome whatever its headers, wrapping, case or format."""
    ((words, count),) = genome.genomes()
    return blake3(varints(count)).update(words.view(np.uint8).data).hexdigest(LIKE_DIGEST_BYTES)


def _largest(counts: Sequence[Sequence[int]]) -> tuple[int, ...]:
    return tuple(max(level) for level in zip(*counts, strict=True))


def is_planned_for(header: Header, allowance: Allowance | None, version: int) -> bool:
    """Whether this allowance alone would give the header's parameters again."""
    if version > 1 and allowance is None:
        return header.kind is Kind.FRAMES and header.version <= version
    version = min(version, 2)  # version 3 adds only to frames
    if (header.version, header.kind) != (version, Kind.TREE):
        return False
    shape = TreePart.of(header).shape
    stops = shape.lengths if allowance is None else plan(shape, allowance)
    return TreePart(shape, allowance, stops).to_bytes(version) == header.parameters


def examine(archive: Archive) -> ArchiveInfo:
    info, extras = describe(archive.header), Extras.of(archive)
    info = replace(info, like=extras.like)
    return info if info.top_up else with_records(info, [_layout_of(archive)])


def sketch(archive: Archive) -> Indices | None:
    blocks = Extras.of(archive).seeds
    return seeds.as_sketch(np.concatenate(blocks)) if blocks else None


def _layout_of(archive: Archive) -> Layout:
    extras, count = Extras.of(archive), TreePart.of(archive.header).shape.count
    return Layout(archive.side, archive.header.size, count, extras.runs, extras.mask)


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
            "search_rules": RULES,
            "level_symbols": list(part.shape.lengths),
            "parity_symbols": [stop - start for start, stop in part.spans],
        },
    )


def restore(
    archives: Sequence[Archive], references: TreeReferences, runtime: Runtime, metered: bool
) -> Original:
    return _Tree(archives, references, runtime, metered)


class _Tree(Original):
    """Decoded when its bytes are first wanted: by the joint descent, or else by the rules."""

    def __init__(
        self,
        archives: Sequence[Archive],
        references: TreeReferences,
        runtime: Runtime,
        metered: bool,
    ) -> None:
        self._archives = archives
        self._parts = parts = JoinedParts(archives, metered)
        super().__init__(parts.base, None, runtime)
        if not metered:
            self._verify()
        self._layout = _layout_of(parts.base)
        self._references: Iterator[Strands | None] = iter([None])
        if not parts.complete:
            if not references.given:
                raise ReferenceMismatchError(f"{no_reference(parts.base)}." + _made_for(archives))
            names = [each.name for archive in archives for each in Extras.of(archive).like]
            self._references = references.in_turn(partial(sketch, parts.base), names)
        elif references.given and metered:
            self._references = iter([references.best(partial(sketch, parts.base))])
        self._first = next(self._references)
        self._words: Words | None = None

    def member(self) -> joint.Member | None:
        return self._member

    @cached_property
    def _member(self) -> joint.Member | None:
        parts, reference = self._parts, self._first
        # An archive made with --like alone has no parity to spare for another search.
        if reference is None or not reference.length or not (parts.complete or parts.allowance):
            return None
        member = joint.Member(parts.shape.count, parts, reference)
        if (blocks := Extras.of(parts.base).seeds) and parts.shape.count > _HINTED_BASES:
            hints = locate(blocks, reference, self._runtime.backend)
            if not (hints.size or parts.complete) and sum(map(len, blocks)) >= TELLING_SEEDS:
                return None  # it is all but sure to fall short, and only the rules can say so
            member.hints = hints[:, hints[0] < member.count]
            member.is_colinear = is_colinear(
                member.hints, sum(map(len, blocks)), self._layout.records
            )
        return member

    def _text(self) -> Iterator[bytes]:
        if self._words is None:
            self._words = self._decoded()
        return self._layout.restore(self._words, self._runtime.backend)

    def _decoded(self) -> Words:
        parts, (backend, progress, _) = self._parts, self._runtime
        if member := self._member:
            joint.descend([member], backend, progress)
            if member.words is not None:
                return member.words
        nearest: list[Shortfall] = []
        for reference in chain([self._first], self._references):
            words = decoder.decode(parts.shape, parts, reference, backend, progress)
            if not isinstance(words, Shortfall):
                return words
            if parts.metered and not nearest:
                self._verify()
            if reference is not None and reference.length:
                nearest = [max([*nearest, words], key=lambda each: (each.level, -len(each.open)))]
        if not nearest:
            raise ReferenceMismatchError(
                f"the reference has no A, C, G or T, so it cannot open {parts.base.name}"
            )
        raise _too_far(parts, self._archives, nearest[0])

    def _verify(self) -> None:
        for archive in self._archives:
            archive.verify()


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
        + _made_for(archives)
        + f"\nAsk the sender for a top-up, and add it with --with: {command}"
    )


def _made_for(archives: Sequence[Archive]) -> str:
    like = list(dict.fromkeys(each for archive in archives for each in Extras.of(archive).like))
    shown = [
        f"{printable(each.name) or 'a genome'} (bases {each.digest})"
        for each in like[:_NAMES_SHOWN]
    ]
    more = [f"{len(like) - _NAMES_SHOWN:,} more that `gpucomp info` lists"] * (
        len(like) > _NAMES_SHOWN
    )
    return f" It was made for {' or '.join(shown + more)}." if like else ""
