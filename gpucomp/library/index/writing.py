"""Writing an index, so that a receiver of any earlier edition finds the changes at its start."""

from collections.abc import Mapping, Sequence

from gpucomp import limits
from gpucomp.archive.crc import with_crc
from gpucomp.errors import UsageError
from gpucomp.library.index import sections
from gpucomp.library.index.changesets import Changeset, names_of, page_streams, paged, time_of
from gpucomp.library.index.entries import Entry, PackPiece
from gpucomp.library.index.reading import FIELDS, VERSION
from gpucomp.sequence.side_stream import thorough_level

_FEWEST_REMOVED = 256  # paths that are remembered however small the site


def encode(
    entries: Sequence[Entry],
    pieces: Mapping[bytes, PackPiece] | None = None,
    earlier: Sequence[Changeset] = (),
) -> bytes:
    """`earlier` are the changesets of the index that this one replaces."""
    changesets = _merged(_with_changes(earlier, entries))
    ordered = [entry for changeset in changesets for entry in changeset.entries]
    listing = names_of(ordered).listing()
    sketch_bytes = sum(len(entry.sketch) for entry in entries)
    removed_bytes = sum(len(sections.join_paths(changeset.removed)) for changeset in changesets)
    if (
        len(entries) > limits.MAX_INDEX_FILES
        or max(len(listing) + removed_bytes, sketch_bytes) > limits.MAX_INDEX_BYTES
    ):
        raise UsageError(f"an index may have {sections.LIMITS}. Split the collection.")
    digest, level = sections.digest_of(listing), thorough_level(len(listing) + sketch_bytes)

    def section(*streams: bytes) -> bytes:
        return with_crc(sections.join_streams(streams, level), digest)

    rows, body = [], []
    for edition, files, removed in changesets:
        groups = list(paged(files))
        each_page = [section(*page_streams(group, pieces or {})) for group in groups]
        sizes = [(len(group), len(page)) for group, page in zip(groups, each_page, strict=True)]
        parts = [
            section(*names_of(files).streams(removed)),
            section(sections.encode_columns(sizes)),
            b"".join(each_page),
        ]
        rows.append([edition, len(files), len(removed), *map(len, parts)])
        body += parts
    table = section(sections.encode_columns(rows))
    times = section(sections.encode_columns([[time_of(e.inode_changed)] for e in ordered]))
    latest = changesets[0].edition if changesets else 0
    fields = FIELDS.pack(len(entries), latest, len(table), len(times), digest)
    return b"".join([sections.encode_header(VERSION, fields), table, *body, times])


def _with_changes(earlier: Sequence[Changeset], entries: Sequence[Entry]) -> list[Changeset]:
    """A changeset for what has changed, and then what is still true of the earlier ones."""
    now = {entry.path: entry for entry in entries}
    before = {entry.path: entry for changeset in earlier for entry in changeset.entries}
    same = {path for path in now.keys() & before if _public(now[path]) == _public(before[path])}
    latest = Changeset(
        (max((changeset.edition for changeset in earlier), default=0) + 1) % 2**32,
        [entry for entry in entries if entry.path not in same],
        [path for path in before if path not in now],
    )
    kept = [
        Changeset(
            changeset.edition,
            [now[entry.path] for entry in changeset.entries if entry.path in same],
            [path for path in changeset.removed if path not in now],
        )
        for changeset in earlier
    ]
    # A receiver who missed more removals than this reads all the names, at a comparable cost.
    room, changesets = max(len(entries) // 4, _FEWEST_REMOVED), []
    for changeset in [latest, *kept]:
        room -= len(changeset.removed)
        if changeset.entries or (changeset.removed and room >= 0):
            changesets.append(changeset if room >= 0 else changeset._replace(removed=[]))
    return changesets


def _public(entry: Entry) -> tuple[object, ...]:
    return *entry[:5], time_of(entry.modified), entry.hint, entry.is_genome


def _merged(changesets: Sequence[Changeset]) -> list[Changeset]:
    """Neighbours merge once newer changesets outweigh them both.

    Whoever needs a part of the merged one needs all the newer ones, so pays at most double. And
    the weight more than doubles at every second one, so there are never more than about fifty.
    """
    merged: list[Changeset] = []
    newer = 0
    for changeset in changesets:
        if merged and _weight(merged[-1]) + _weight(changeset) <= newer:
            merged[-1].entries.extend(changeset.entries)
            merged[-1].removed.extend(changeset.removed)
        else:
            newer += _weight(merged[-1]) if merged else 0
            merged.append(changeset)
    return merged


def _weight(changeset: Changeset) -> int:
    return len(changeset.entries) + len(changeset.removed)
