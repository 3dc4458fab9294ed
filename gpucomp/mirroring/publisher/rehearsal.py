"""The publisher's rehearsal of a mirror, which keeps what each pull reads as its starter.

The archives stay as they are. A receiver that has the same genomes finds exactly what the
rehearsal found, so the starters are all that it needs.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

from gpucomp.archive.container import FIRST_READ, Archive
from gpucomp.archive.scheme import Runtime
from gpucomp.device.select import choose_backend
from gpucomp.errors import GpucompError
from gpucomp.files.naming import REHEARSAL_NAME
from gpucomp.library.index.entries import Entry
from gpucomp.limits import MAX_PACKED_BYTES
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.packs.names import STARTERS
from gpucomp.mirroring.publisher.packs_folder import PACK_BYTES, add_pack, sound_packs
from gpucomp.mirroring.pulling.plan import Pull, PullPlan, Reference
from gpucomp.mirroring.pulling.starters import LONGEST_LAG, NAME_BYTES, Excerpt, Starter
from gpucomp.mirroring.pulling.store import Store
from gpucomp.progress import Progress
from gpucomp.threads import in_order
from gpucomp.transport.source import open_source
from gpucomp.tree.complete.frame import OpenFrame, everything

_LARGEST = 12 << 20  # bytes of text that are sure to be one frame
_SPARE = 1  # symbols a level, for a receiver whose store differs a little
_KIN_FOR_EACH_LAG = 8  # so that a large collection keeps many cores busy


def with_starters(
    folder: str,
    entries: Sequence[Entry],
    earlier: Mapping[str, Entry],
    runtime: Runtime,
    rehearse: bool,
) -> list[Entry]:
    """The entries, once those that lack a starter have been rehearsed."""
    starters = _still_sound(folder, entries, earlier)
    genomes = [
        e for e in entries if e.is_archive and e.sketch and MAX_PACKED_BYTES < e.size <= _LARGEST
    ]
    jobs = [
        MirrorJob(0, e._replace(starter=b""), e.path) for e in genomes if e.path not in starters
    ]
    # The store lies in a folder that is served, so it must not keep what was withdrawn.
    if {e.digest for e in earlier.values() if e.starter} - {e.digest for e in genomes}:
        with suppress(OSError):
            os.unlink(os.path.join(folder, REHEARSAL_NAME))
    # Whichever back end was asked for, the site gets the same bytes.
    runtime = runtime._replace(backend=choose_backend(threads=runtime.backend.threads))
    if rehearse and jobs and len(genomes) > 1 and runtime.backend.name == "cpu":
        held = [
            Reference(os.path.join(folder, entry.path), entry.digest, entry.sketch)
            for entry in sorted(
                (e for e in genomes if e.path in starters), key=lambda e: starters[e.path]
            )
        ]
        first = max((starter.number + 1 for starter in starters.values()), default=0)
        starters |= _Rehearsal(folder, jobs, held, first, runtime).run()
    return [
        entry._replace(starter=starters[entry.path].to_bytes() if entry.path in starters else b"")
        for entry in entries
    ]


def _still_sound(
    folder: str, entries: Sequence[Entry], earlier: Mapping[str, Entry]
) -> dict[str, Starter]:
    """By path: those whose archive is the same, if perhaps renamed, and whose pack is whole."""
    paths = {entry.path for entry in entries}
    gone = {(e.digest, e.stored): e for e in earlier.values() if e.starter and e.path not in paths}
    starters = {}
    for entry in entries:
        content = entry.digest, entry.stored
        before = earlier.get(entry.path) or gone.pop(content, None)
        if before and (before.digest, before.stored) == content and (starter := Starter.of(before)):
            starters[entry.path] = starter
    sound = sound_packs(folder, STARTERS, (each.pack for each in starters.values() if each.pack))
    return {path: each for path, each in starters.items() if not each.pack or each.pack in sound}


class _Rehearsal:
    def __init__(
        self,
        folder: str,
        jobs: Sequence[MirrorJob],
        held: Sequence[Reference],
        first: int,
        runtime: Runtime,
    ) -> None:
        self._folder, self._first, self._runtime = folder, first, runtime
        self._plan = PullPlan(
            jobs, held, [], lambda kin: min(2 + kin // _KIN_FOR_EACH_LAG, LONGEST_LAG)
        )
        self._store = Store(
            self._plan, os.path.join(folder, REHEARSAL_NAME), runtime, is_rehearsal=True
        )

    def run(self) -> dict[str, Starter]:
        pulls, starters = self._plan.pulls, dict[str, Starter]()
        waiting: dict[str, Starter] = {}
        pack = bytearray()
        jobs = (partial(self._rehearse, pull) for pull in pulls)
        for pull, data in zip(
            pulls, in_order(jobs, 2 * self._runtime.backend.threads), strict=True
        ):
            self._runtime.progress("rehearsing", pull.place / len(pulls))
            if data is not None:
                names = tuple(each.digest[:NAME_BYTES] for each in pull.relatives)
                starter = Starter(self._first + pull.place, pull.lag, pull.first_scan, names)
                if data:
                    waiting[pull.job.name] = starter._replace(offset=len(pack), length=len(data))
                    pack += data
                else:
                    starters[pull.job.name] = starter
            if pack and (len(pack) >= PACK_BYTES or pull is pulls[-1]):
                name = add_pack(self._folder, STARTERS, bytes(pack))
                starters |= {path: each._replace(pack=name) for path, each in waiting.items()}
                waiting, pack = {}, bytearray()
        self._store.save()
        return starters

    def _rehearse(self, pull: Pull, heed: Progress) -> bytes | None:
        """Its starter's bytes. None if it has just changed, and stays out until the next run."""
        path = os.path.join(self._folder, pull.job.name)
        try:
            with suppress(GpucompError), open_source(path) as source:
                archive = Archive(source)
                if not archive.header.digest.startswith(pull.digest):
                    return None
                pull.source = path
                if (original := self._store.open(pull, archive, heed)) is None:
                    return b""
                data = b""
                if pull.relatives:
                    frame = original.only_frame(everything)
                    search = self._store.search_for(pull, as_rehearsed=True)
                    trace = frame.look_up(search, self._runtime.backend)
                    data = _excerpt(archive, frame, trace).to_bytes()
                self._store.add(pull, original.only_piece())
                return data if 2 * len(data) < source.size else b""
            return None
        finally:
            pull.end()
            self._store.release(pull)


def _excerpt(archive: Archive, frame: OpenFrame, trace: bytes) -> Excerpt:
    counts = [min(need + _SPARE, all) for need, all in zip(frame.needs, frame.counts, strict=True)]
    front = archive.parity_start
    spans = [[0, max(front, FIRST_READ)]]
    for each in filter(None, frame.spans_for(counts)):
        if front + each.start <= spans[-1][1]:
            spans[-1][1] = max(front + each.stop, spans[-1][1])
        else:
            spans.append([front + each.start, front + each.stop])
    parts = archive.source.read_ranges([range(*span) for span in spans])
    return Excerpt(counts, [start for start, _ in spans], parts, trace)
