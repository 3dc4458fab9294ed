"""What --resume may replace: never a genome by what is none, nor an archive by a lesser one."""

import os

from gpucomp.archive.container import MAGIC, Archive, Header, Kind, UnknownFormatError
from gpucomp.archive.cut_short import is_cut_short
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, UsageError
from gpucomp.files import Location, describe
from gpucomp.files.naming import is_archive_name
from gpucomp.jobs.content import Content
from gpucomp.library.readers import NO_REFERENCES, decode, describe_header, opens_alone
from gpucomp.sequence.sniffing import NOT_DNA, sniff
from gpucomp.transport.source import open_source
from gpucomp.tree.format.parts import TreePart


def check_replacement(
    path: Location, name: str, new: Content, force: bool, runtime: Runtime
) -> tuple[bool, Header | None]:
    """Whether `path` may be replaced, and its header. UsageError if something would be lost.

    An archive is judged by its header alone. With its body damaged it may still open through
    `pull`, or once stray bytes are cut off, and it shows what was meant to be kept.
    """
    old = loss = None
    try:
        with open_source(path) as source:
            archive = Archive(source)
            old = archive.header
            if source.read(archive.end, len(MAGIC)) == MAGIC:
                loss = "holds several archives"
            else:
                loss = _loss(old, new.header)
            if not force and (failure := _failed_download(archive, new, runtime)):
                raise UsageError(
                    f"{name} is {failure}, so --resume keeps {describe(path)}.\n"
                    "Fetch the file again, or use -f to replace the archive."
                )
    except UnknownFormatError:
        loss = "is from a later version of gpucomp"
    except DataError:
        pass
    if loss and not force:
        raise UsageError(
            f"{describe(path)} {loss}, so --resume keeps it.\n"
            "Name another output with -o, or use -f to overwrite it."
        )
    return force or old is not None or is_archive_name(os.fspath(path)), old


def _failed_download(old: Archive, new: Content, runtime: Runtime) -> str | None:
    """What the new content is, if a failed download would leave it of the old."""
    if new.flaw:
        is_lost = _content_of(old, runtime).is_lost_to(new)
        return f"{new.flaw}, and no longer a genome" if is_lost else None
    if new.header.size < old.header.size and opens_alone(old.header):
        chunks = decode([old], NO_REFERENCES, Runtime(runtime.backend)).chunks()
        if is_cut_short(new.header.size, new.header.digest, chunks):
            return "only the start of what it was, and stops inside a line"
    return None


def _content_of(archive: Archive, runtime: Runtime) -> Content:
    if archive.header.kind != Kind.STORED:
        has_bases = describe_header(archive.header).bases is not None
        return Content(archive.header, None if has_bases else NOT_DNA)
    original = decode([archive], NO_REFERENCES, Runtime(runtime.backend))
    return Content(archive.header, sniff(map(bytes, original.chunks()))[0])


def _loss(old: Header, new: Header) -> str | None:
    if opens_alone(new):
        return None
    if opens_alone(old):
        return "is complete, and the new archive would not open on its own"
    if {old.kind, new.kind} <= {Kind.TREE, Kind.TOP_UP}:
        is_covered = _tree_covers(new, old)
    else:
        is_covered = old.kind == new.kind == Kind.HAMMING and _hamming_covers(new, old)
    return None if is_covered else "may open where the new archive would not"


def _tree_covers(new: Header, old: Header) -> bool:
    ours, theirs = TreePart.of(new), TreePart.of(old)
    if (new.kind, old.kind) == (Kind.TOP_UP, Kind.TREE):
        return False
    if (new.digest, ours.shape) == (old.digest, theirs.shape):
        spans = zip(ours.spans, theirs.spans, strict=True)
        return all(start <= first and last <= stop for (start, stop), (first, last) in spans)
    # The parity of different inputs cannot be compared, but what was asked for can.
    if ours.allowance is None or theirs.allowance is None:
        return ours.allowance == theirs.allowance
    return all(a >= b for a, b in zip(ours.allowance, theirs.allowance, strict=True))


def _hamming_covers(new: Header, old: Header) -> bool:
    from gpucomp.hamming.layout import Plan

    ours, theirs = Plan.from_bytes(new.parameters), Plan.from_bytes(old.parameters)
    # A budget is a share of the length, rounded down.
    keeps_share = (ours.budget + 1) * theirs.length > theirs.budget * ours.length
    is_enough = ours.budget >= theirs.budget or (new.digest != old.digest and keeps_share)
    return ours.width == theirs.width and is_enough
