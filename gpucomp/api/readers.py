"""Describing an archive without decoding it."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from gpucomp.api.results import ArchiveInfo
from gpucomp.archive.container import VERSION, Archive, Header, Kind
from gpucomp.sequence import Layout
from gpucomp.tree.parts import TreePart

_NAME_BYTES = 1000


def describe_archive(archive: Archive) -> ArchiveInfo:
    """All that the header says, and what the side stream adds, once every checksum has passed."""
    archive.verify()
    info = describe_header(archive.header)
    if info.bases is None or info.top_up:
        return info
    layout = Layout(archive.side, info.size, info.bases)
    name = layout.first_header()
    shown = None if name is None else name[:_NAME_BYTES].decode(errors="backslashreplace")
    return replace(info, records=layout.records, first_header=shown)


def describe_header(header: Header) -> ArchiveInfo:
    info = partial(
        ArchiveInfo,
        scheme=header.kind.name.lower(),
        format_version=VERSION,
        size=header.size,
        digest=header.digest.hex(),
        archive_size=header.archive_size,
        side_size=header.side_length,
        parity_size=header.parity_length,
    )
    if header.kind == Kind.STORED:
        return info(needs_reference=False, plan={})
    if header.kind == Kind.VECTOR:
        from gpucomp.vectors.archive import describe

        return info(needs_reference=True, plan=describe(header.parameters))
    if header.kind == Kind.HAMMING:
        from gpucomp.hamming import Plan

        plan = Plan.from_bytes(header.parameters)
        return info(
            needs_reference=plan.budget < plan.length,
            bases=plan.length if plan.width == 2 else None,
            plan=plan.describe(),
        )
    part = TreePart.of(header)
    distance: Fraction | None = None
    novel: Fraction | None = None
    if part.allowance is not None:
        distance, novel = part.allowance
    return info(
        scheme="tree",
        needs_reference=not part.complete,
        top_up=header.kind == Kind.TOP_UP,
        bases=part.shape.count,
        distance=distance,
        novel=novel,
        plan={
            "level_symbols": list(part.shape.lengths),
            "parity_symbols": [stop - start for start, stop in part.spans],
        },
    )
