"""Getting the files that a folder lacks, each in the cheapest way that serves it."""

import threading
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from gpucomp.files.inputs import walk
from gpucomp.library.holdings import digests_of, sketch_or_nothing
from gpucomp.library.ledger import FileRecord
from gpucomp.library.references import ReferenceReader
from gpucomp.mirroring.job import Context, Held, MirrorJob, Outcome
from gpucomp.mirroring.packs.fetching import fetch_packed
from gpucomp.mirroring.receiver.comparing import Comparison
from gpucomp.mirroring.receiver.copying import copy_held
from gpucomp.mirroring.receiver.folder import Folder
from gpucomp.mirroring.receiver.storing import store
from gpucomp.mirroring.site import Site, SiteIndex
from gpucomp.mirroring.updates import fetch_updates

if TYPE_CHECKING:
    from gpucomp.mirroring.pulling.on_cluster import Workers


def fetch(
    jobs: Sequence[MirrorJob],
    comparison: Comparison,
    site: Site,
    references: ReferenceReader,
    workers: "Workers | None",
) -> Generator[Outcome, None, None]:
    """An outcome for each job: from a copy of what is here, an update, a pack, or else a pull."""
    folder, index = comparison.folder, comparison.index
    request, runtime = folder.request, folder.runtime
    if converted := sum(bool(job.previous and not job.replaces) for job in jobs):
        form = f"--compress {request.compress}" if request.compress else "no --compress"
        runtime.notify(f"{converted:,} files change their form, since this run has {form}")
    folder.ledger.expect(
        (job.name, FileRecord(job.entry.digest, folder.site, suffix=job.suffix)) for job in jobs
    )
    unknown = [
        folder.path_of(name)
        for name, _ in walk(folder.path)
        if name not in folder.records or name in folder.edited
    ]

    left = {job.name: job for job in jobs}
    for outcome in copy_held(jobs, comparison, unknown, references):
        del left[outcome.job.name]
        yield outcome
    if not left:
        return

    detailed = index.detailed([job.number for job in left.values()])
    left = {name: job._replace(entry=detailed[job.number]) for name, job in left.items()}
    folder.look_again()
    _confirm_sketches(folder, index)
    is_repair = not folder.edited.isdisjoint(left)  # only that is worth reading unknown files
    held = _held(comparison, unknown if is_repair else [])
    context = Context(
        site,
        index,
        runtime,
        request.connections,
        request.output,
        references,
        tuple(held),
        partial(store, folder),
        threading.Event(),
        request.dry_run,
    )
    for shortcut in (fetch_updates, fetch_packed):
        with closing(shortcut(list(left.values()), context)) as outcomes:
            for outcome in outcomes:
                job = left.pop(outcome.job.name)
                if outcome.error is None:
                    held.append(Held(context.path_of(job), job.entry.digest, job.entry.sketch))
                yield outcome
    if not left:
        return

    from gpucomp.mirroring.pulling.pulls import pull_all

    pull = workers.pull_all if workers else pull_all
    yield from pull(list(left.values()), replace(context, held=held))


def _confirm_sketches(folder: Folder, index: SiteIndex) -> None:
    """Once for each file of an old ledger, since a wrong sketch hides a good reference."""
    if digests := folder.ledger.unconfirmed():
        numbers = [n for n, entry in enumerate(index.entries) if entry.digest in digests]
        entries = index.detailed(numbers).values()
        folder.ledger.keep({}, {e.digest: e.sketch for e in entries if e.sketch or not e.is_genome})


def _held(comparison: Comparison, unknown: Sequence[str]) -> list[Held]:
    """The genomes in the folder: those that the ledger has, and those among the `unknown` files."""
    folder = comparison.folder
    folder.flush()
    sketches = folder.ledger.sketches()
    held = [
        Held(path, digest, sketches.get(digest, b""))
        for path, digest in comparison.intact().items()
        if sketches.get(digest) != b""
    ]

    def read(path: str) -> Held | None:
        sketch = sketch_or_nothing(path, folder.runtime)
        digests = digests_of(path, True) if sketch else []
        return Held(path, digests[-1], sketch) if digests else None

    return [*held, *filter(None, folder.runtime.map("reading", read, unknown))]
