"""One job on a worker."""

import time

from gpucomp.batch.jobs import Job, Result, failure
from gpucomp.progress import Progress


class Attempt:
    """Each `with` block on it is timed, and an error in one fails this job and no other."""

    def __init__(self, job: Job, checkpoint: Progress) -> None:
        self.job = job
        self.result: Result | None = None
        self.seconds = 0.0
        self._checkpoint = checkpoint

    def __enter__(self) -> None:
        self._checkpoint("starting", 0)
        self._started = time.perf_counter()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        self.seconds += time.perf_counter() - self._started
        if isinstance(error, Exception):
            self.result = failure(error)
        return isinstance(error, Exception)
