"""Updating an old copy of a file of many records. See docs/internals/format-index.md."""

from collections.abc import Generator, Sequence
from functools import partial

from gpucomp.mirroring.job import Context, MirrorJob, Outcome
from gpucomp.threads import in_order

_MOST_AT_ONCE = 4


def fetch_updates(jobs: Sequence[MirrorJob], context: Context) -> Generator[Outcome, None, None]:
    """The outcomes of the jobs that sidecars serve. The others are left for a pull."""
    if not context.dry_run and (jobs := [job for job in jobs if job.previous and job.entry.hint]):
        from gpucomp.mirroring.updates.fetching import update

        updates = (partial(update, job, context) for job in jobs)
        yield from filter(None, in_order(updates, min(context.connections, _MOST_AT_ONCE)))
