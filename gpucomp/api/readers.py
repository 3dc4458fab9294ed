"""What an archive says of itself."""

from dataclasses import replace

from gpucomp.api.concatenation import with_top_ups
from gpucomp.archive.container import Archive, open_members
from gpucomp.archive.scheme import ArchiveInfo
from gpucomp.files.inputs import Input
from gpucomp.library.readers import READERS, decode, describe, reader_of
from gpucomp.sequence import Layout

__all__ = ["READERS", "decode", "describe", "inspect", "inspect_all", "original_size", "reader_of"]

_NAME_BYTES = 1000


def inspect(archive: Archive) -> ArchiveInfo:
    """All that the header says, and what the side stream adds, once every checksum has passed."""
    archive.verify()
    info = reader_of(archive.header, archive.name).describe(archive.header)
    if info.bases is None or info.top_up:
        return info
    layout = Layout(archive.side, info.size, info.bases)
    name = layout.first_header()
    shown = None if name is None else name[:_NAME_BYTES].decode(errors="backslashreplace")
    return replace(info, records=layout.records, first_header=shown)


def original_size(source: Input) -> int:
    with open_members(source) as archives:
        return sum(group[0].header.size for group in with_top_ups(archives))


def inspect_all(source: Input) -> list[list[ArchiveInfo]]:
    """Every archive in a file, each with the top-ups that follow it."""
    groups: list[list[ArchiveInfo]] = []
    with open_members(source) as archives:
        for info in map(inspect, archives):
            if info.top_up and groups and groups[-1][0].digest == info.digest:
                groups[-1].append(info)
            else:
                groups.append([info])
    return groups
