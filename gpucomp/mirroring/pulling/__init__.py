"""Pulling a mirror's genomes, each against earlier ones. See docs/internals/decoding.md.

`plan` orders them and names their relatives, `store` keeps what has arrived, and `pulls` runs them.
A publisher's `rehearsal` of all that leaves `starters`; without one, a `forecast` asks for parity.
"""

from collections.abc import Generator, Sequence

from gpucomp.mirroring.job import Context, MirrorJob, Outcome


def pull_all(jobs: Sequence[MirrorJob], context: Context) -> Generator[Outcome, None, None]:
    """One outcome for each job, as they end. Closing it stops those that are running."""
    if jobs:  # a quiet day loads none of this
        from gpucomp.mirroring.pulling.pulls import Puller

        yield from Puller(jobs, context).outcomes()
