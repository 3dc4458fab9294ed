"""What an archive says of itself."""

from collections.abc import Sequence

from gpucomp.archive.container import open_members
from gpucomp.archive.scheme import ArchiveInfo
from gpucomp.files.inputs import Input
from gpucomp.jobs.concatenation import with_top_ups
from gpucomp.library.readers import reader_of


def original_size(source: Input) -> int:
    with open_members(source) as archives:
        return sum(group[0].header.size for group in with_top_ups(archives))


def inspect(source: Input) -> list[ArchiveInfo]:
    """What the header and side stream of each archive in a file say, once its checksums pass."""
    parts = []
    with open_members(source) as archives:
        for archive in archives:
            archive.verify()
            parts.append(reader_of(archive.header, archive.name).examine(archive))
    return parts


def summed(parts: Sequence[ArchiveInfo]) -> ArchiveInfo:
    """One description for a whole file."""
    if len(parts) == 1:
        return parts[0]
    groups: list[list[ArchiveInfo]] = []  # each archive, with the top-ups that follow it
    for part in parts:
        if part.top_up and groups and groups[-1][0].digest == part.digest:
            groups[-1].append(part)
        else:
            groups.append([part])
    return ArchiveInfo(
        scheme="concatenated",
        format_version=max(part.format_version for part in parts),
        size=sum(group[0].size for group in groups),
        digest=parts[0].digest if len(groups) == 1 else "",
        archive_size=sum(part.archive_size for part in parts),
        side_size=sum(part.side_size for part in parts),
        parity_size=sum(part.parity_size for part in parts),
        needs_reference=any(all(part.needs_reference for part in group) for group in groups),
        top_up=any(group[0].top_up for group in groups),
        plan={"members": len(parts)},
    )
