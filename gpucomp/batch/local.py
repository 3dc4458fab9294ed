"""Running a batch on this machine, in worker processes.

Threads would share one interpreter lock, and for a small genome most of the work is Python.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from gpucomp.batch.backlog import Backlog
from gpucomp.batch.jobs import Request, Task
from gpucomp.batch.memory import working_bytes
from gpucomp.batch.placement import Placement
from gpucomp.batch.process import GRACE_SECONDS, POLL_SECONDS, STOP_SIGNALS, serve
from gpucomp.batch.worker import Seat
from gpucomp.errors import GpucompError


@dataclass
class _Lane:
    """A thread of a worker, which runs one task at a time."""

    process: BaseProcess
    seat: Seat
    is_ready: bool = False
    task: Task | None = None


def run_locally(
    request: Request, placement: Placement, backlog: Backlog, stop: threading.Event
) -> None:
    gc.freeze()  # a collection in a forked worker would copy every page that it walks
    pool = _Pool(request, backlog, placement.room)
    try:
        for seat in placement.seats:
            pool.start(seat, placement.forks)
        while not stop.is_set() and pool.dispatch():
            pool.collect(stop)
        pool.drain()
    finally:
        pool.close()
        gc.unfreeze()


class _Pool:
    def __init__(self, request: Request, backlog: Backlog, room: int) -> None:
        self._request = request
        self._backlog = backlog
        self._room = room
        self._lanes: dict[Connection, _Lane] = {}

    def start(self, seat: Seat, forks: bool) -> None:
        context = multiprocessing.get_context("fork") if forks else _spawning()
        ours, theirs = zip(*(context.Pipe() for _ in range(seat.lanes)), strict=True)
        process = context.Process(target=serve, args=(self._request, seat, theirs, os.getpid()))
        # The worker inherits the mask, so that no signal reaches it before it has its handlers.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            process.start()
            self._lanes.update({pipe: _Lane(process, seat) for pipe in ours})
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for pipe in theirs:
            pipe.close()

    def dispatch(self) -> bool:
        """Give tasks to idle lanes as memory allows, and tell whether any work remains."""
        if not all(lane.is_ready for lane in self._lanes.values()):
            return True  # a GPU that cannot start fails the run before any work is done
        held = [lane.task.size for lane in self._lanes.values() if lane.task]
        for pipe, lane in self._lanes.items():
            if lane.task is not None:
                continue
            task = self._backlog.peek()
            if task is None or (held and working_bytes(sum(held) + task.size) > self._room):
                break
            lane.task = self._backlog.take()
            held.append(task.size)
            with suppress(OSError):  # `collect` will find the worker dead
                pipe.send(task)
        return bool(held)

    def collect(self, stop: threading.Event) -> None:
        for pipe in wait(self._lanes, POLL_SECONDS):
            if pipe in self._lanes and not self._receive(pipe) and not stop.is_set():
                self._replace(self._lanes[pipe])

    def drain(self) -> None:
        """Stop any running tasks, and take the results of the jobs that they had finished."""
        busy = {pipe: lane for pipe, lane in self._lanes.items() if lane.task}
        for lane in busy.values():
            lane.process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        for pipe in busy:
            if pipe.poll(max(0, deadline - time.monotonic())):
                self._receive(pipe)

    def close(self) -> None:
        """Idle workers hold nothing. A busy one gets a moment to remove its unfinished output."""
        busy = {lane.process for lane in self._lanes.values() if lane.task}
        for process in busy:
            process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS / 3
        for process in busy:
            process.join(max(0, deadline - time.monotonic()))
        for lane in self._lanes.values():
            lane.process.kill()
        for pipe, lane in self._lanes.items():
            lane.process.join()
            pipe.close()

    def _receive(self, pipe: Connection) -> bool:
        """Take a lane's reply; False if its worker has gone."""
        try:
            reply = pipe.recv()
        except (EOFError, OSError):
            return False
        if isinstance(reply, GpucompError):
            raise reply
        lane = self._lanes[pipe]
        task, lane.task, lane.is_ready = lane.task, None, True
        if task is not None:
            self._backlog.done(task, reply)
        return True

    def _replace(self, dead: _Lane) -> None:
        pipes = [pipe for pipe, lane in self._lanes.items() if lane.process is dead.process]
        dead.process.join(2 * GRACE_SECONDS)
        dead.process.kill()
        dead.process.join()
        cause = _cause_of_death(dead.process.exitcode or 0)
        for pipe in pipes:
            self._receive(pipe)
            if (task := self._lanes.pop(pipe).task) is not None:
                self._backlog.lost(task, cause)
            pipe.close()
        if not dead.is_ready:
            raise GpucompError(f"a worker died while it was starting: {cause}")
        self.start(dead.seat, forks=False)  # by now this process has threads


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
