"""The inside of a local worker process."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from gpucomp.batch.backlog import TASK_BYTES
from gpucomp.batch.jobs import Reply, Request, explained
from gpucomp.batch.worker import Seat, Worker

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
GRACE_SECONDS = 1.5
"""How long a stopped worker has to drop its unfinished output and send its last results."""
POLL_SECONDS = 0.1


def serve(request: Request, seat: Seat, pipes: Sequence[Connection], parent: int) -> None:
    """Run the tasks that come down each pipe, on a thread for each, until told to stop.

    Each pipe first gets an empty reply, to say that it is ready, or the error that stopped that.
    """
    stop = threading.Event()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=_end_with, args=(parent, stop), daemon=True).start()
    # glibc keeps freed memory up to twice the largest block freed so far (mallopt(3)). Without
    # this one, each file's arrays would go back to the system, and be faulted in for the next.
    bytes(TASK_BYTES)
    try:
        worker = Worker(request, seat, stop)
    except Exception as error:
        pipes[0].send(explained(error))
        return
    lanes = [threading.Thread(target=_run_lane, args=(worker, pipe, stop)) for pipe in pipes[1:]]
    for lane in lanes:
        lane.start()
    _run_lane(worker, pipes[0], stop)
    for lane in lanes:
        lane.join()


def _run_lane(worker: Worker, pipe: Connection, stop: threading.Event) -> None:
    with suppress(EOFError, OSError):  # the parent has gone
        pipe.send(Reply([], []))
        while not stop.is_set():
            if pipe.poll(POLL_SECONDS):
                pipe.send(worker.run(pipe.recv()))


def _end_with(parent: int, stop: threading.Event) -> None:
    """Leave no orphan, even if the parent is killed. A pipe would not tell: forks share them."""
    while os.getppid() == parent and not stop.is_set():
        time.sleep(POLL_SECONDS)
    stop.set()
    time.sleep(GRACE_SECONDS)
    os._exit(1)
