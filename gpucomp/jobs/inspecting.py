"""What an archive says of itself."""

from gpucomp.archive.container import Archive, open_members
from gpucomp.archive.scheme import ArchiveInfo
from gpucomp.files.inputs import Input
from gpucomp.jobs.concatenation import with_top_ups
from gpucomp.library.readers import reader_of


def inspect(archive: Archive) -> ArchiveInfo:
    """All that the header says, and what the side stream adds, once every checksum has passed."""
    archive.verify()
    return reader_of(archive.header, archive.name).examine(archive)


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
