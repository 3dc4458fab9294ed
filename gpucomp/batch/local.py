"""Running a batch on this machine, in worker processes.

Threads would share one interpreter lock, and for a small genome most of the work is Python. The
pools of loky and concurrent.futures fail every task when one worker dies, and cannot give a GPU's
worker several tasks at once; multiprocessing.Pool waits for ever for a dead worker's task.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from gpucomp.batch.interpreter import Interpreter
from gpucomp.batch.jobs import TASK_BYTES, Backlog, BatchRequest, Task, TaskReply, explained
from gpucomp.batch.placement import Placement, working_bytes
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.errors import GpucompError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
GRACE_SECONDS = 1.5
"""How long a stopped worker has to drop its unfinished output and send its last results."""
POLL_SECONDS = 0.1


def run_locally(
    request: BatchRequest,
    placement: Placement,
    backlog: Backlog,
    stop: threading.Event,
    embedded: bool,
) -> None:
    """`embedded` says that the main program is not ours."""
    pool = _Pool(request, backlog, placement.room, embedded)
    try:
        for options in placement.workers:
            pool.start(options, placement.forks)
        while not stop.is_set() and pool.dispatch():
            pool.collect(stop)
        pool.drain()
    finally:
        pool.close()


class _Pool:
    """A worker has a pipe for each task that it can run at once."""

    def __init__(self, request: BatchRequest, backlog: Backlog, room: int, embedded: bool) -> None:
        self._embedded = embedded
        self._request = request
        self._backlog = backlog
        self._room = room
        self._workers: dict[Connection, BaseProcess | Interpreter] = {}
        self._options: dict[BaseProcess | Interpreter, WorkerOptions] = {}
        self._starting: set[Connection] = set()
        self._tasks: dict[Connection, Task] = {}

    def start(self, options: WorkerOptions, forks: bool) -> None:
        ours, theirs = zip(*(multiprocessing.Pipe() for _ in range(options.tasks)), strict=True)
        serve = partial(_serve, self._request, options)
        worker: BaseProcess | Interpreter
        if self._embedded:
            worker = Interpreter(serve, ours, theirs)
        else:
            context = multiprocessing.get_context("fork") if forks else _spawning()
            worker = context.Process(target=serve, args=(theirs, os.getpid()))
        # The worker inherits the mask, so that no signal reaches it before it has its handlers.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            worker.start()
            self._workers.update(dict.fromkeys(ours, worker))
            self._options[worker] = options
            self._starting.update(ours)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for pipe in theirs:
            pipe.close()

    def dispatch(self) -> bool:
        """Send tasks down idle pipes as memory allows, and tell whether any work remains."""
        if self._starting:
            return True  # a GPU that cannot start fails the run before any work is done
        held = sum(task.size for task in self._tasks.values())
        for pipe in self._workers:
            if pipe in self._tasks:
                continue
            task = self._backlog.peek()
            if task is None or (self._tasks and working_bytes(held + task.size) > self._room):
                break
            self._tasks[pipe] = self._backlog.take()
            held += task.size
            with suppress(OSError):  # `collect` will find the worker dead
                pipe.send(task)
        return bool(self._tasks)

    def collect(self, stop: threading.Event) -> None:
        for pipe in wait(self._workers, POLL_SECONDS):
            if pipe in self._workers and not self._receive(pipe) and not stop.is_set():
                self._replace(self._workers[pipe], had_started=pipe not in self._starting)

    def drain(self) -> None:
        """Stop any running tasks, and take the results of the jobs that they had finished."""
        deadline = self._stop_tasks() + GRACE_SECONDS
        for pipe in list(self._tasks):
            if pipe.poll(max(0, deadline - time.monotonic())):
                self._receive(pipe)

    def close(self) -> None:
        """Idle workers hold nothing. A busy one gets a moment to remove its unfinished output."""
        deadline = self._stop_tasks() + GRACE_SECONDS / 3
        for pipe in self._tasks:
            self._workers[pipe].join(max(0, deadline - time.monotonic()))
        for worker in self._options:
            worker.kill()
        for pipe, worker in self._workers.items():
            worker.join()
            pipe.close()

    def _stop_tasks(self) -> float:
        """Tell the busy workers to stop, and give the time at which they were told."""
        for pipe in self._tasks:
            self._workers[pipe].terminate()
        return time.monotonic()

    def _receive(self, pipe: Connection) -> bool:
        """Take a reply; False if the worker has gone."""
        try:
            reply = pipe.recv()
        except (EOFError, OSError):
            return False
        if isinstance(reply, GpucompError):
            raise reply
        self._starting.discard(pipe)
        if pipe in self._tasks:
            self._backlog.done(self._tasks.pop(pipe), reply)
        return True

    def _replace(self, dead: BaseProcess | Interpreter, had_started: bool) -> None:
        dead.join(2 * GRACE_SECONDS)
        dead.kill()
        dead.join()
        cause = _cause_of_death(dead.exitcode or 0)
        for pipe in [pipe for pipe, worker in self._workers.items() if worker is dead]:
            self._receive(pipe)
            self._starting.discard(pipe)
            if pipe in self._tasks:
                self._backlog.lost(self._tasks.pop(pipe), cause)
            del self._workers[pipe]
            pipe.close()
        if not had_started:
            raise GpucompError(f"a worker died while it was starting: {cause}")
        self.start(self._options.pop(dead), forks=False)  # by now this process has threads


def _spawning() -> multiprocessing.context.SpawnContext:
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # left to `Process.start`, this would unblock our signals
    return multiprocessing.get_context("spawn")


def _cause_of_death(exit_code: int) -> str:
    if exit_code == -signal.SIGKILL:
        return "it was killed, perhaps for lack of memory. Lower --max-memory or -j"
    if exit_code < 0:
        return (signal.strsignal(-exit_code) or f"signal {-exit_code}").lower()
    return f"exit code {exit_code}"


def _serve(
    request: BatchRequest, options: WorkerOptions, pipes: Sequence[Connection], parent: int
) -> None:
    """A worker's life: run the tasks that come down each pipe, on a thread for each.

    Each pipe first gets an empty reply, to say that it is ready, or the error that stopped that.
    """
    stop = threading.Event()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=_end_with, args=(parent, stop), daemon=True).start()
    # glibc keeps freed memory up to twice the largest block freed so far (mallopt(3)). Without
    # this one, each file's arrays would go back to the system, and be faulted in for the next,
    # which takes a sixth more CPU time on bacteria.
    bytes(TASK_BYTES)
    try:
        worker = Worker(request, options, stop)
    except Exception as error:
        pipes[0].send(explained(error))
        return

    def run_tasks(pipe: Connection) -> None:
        with suppress(EOFError, OSError):  # the parent has gone
            pipe.send(TaskReply([], []))
            while not stop.is_set():
                if pipe.poll(POLL_SECONDS):
                    pipe.send(worker.run(pipe.recv()))

    threads = [threading.Thread(target=run_tasks, args=(pipe,)) for pipe in pipes[1:]]
    for thread in threads:
        thread.start()
    run_tasks(pipes[0])
    for thread in threads:
        thread.join()


def _end_with(parent: int, stop: threading.Event) -> None:
    """Leave no orphan, even if the parent is killed. A pipe would not tell: forks share them."""
    while os.getppid() == parent and not stop.is_set():
        time.sleep(POLL_SECONDS)
    stop.set()
    time.sleep(GRACE_SECONDS)
    os._exit(1)
