"""Running a batch on this machine, in worker processes.

Threads would share one interpreter lock, and for a small genome most of the work is Python. The
pools of loky and concurrent.futures fail every task when one worker dies, and cannot give a GPU's
worker several tasks at once; multiprocessing.Pool waits for ever for a dead worker's task.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from multiprocessing.context import ForkProcess
from queue import SimpleQueue
from typing import TypeAlias

from gpucomp.batch.placement import Placement
from gpucomp.batch.request import BatchRequest
from gpucomp.batch.tasks import TASK_BYTES, Task, TaskReply, Workers, explained
from gpucomp.batch.worker import Worker, WorkerOptions
from gpucomp.errors import GpucompError
from gpucomp.files.naming import cause_of
from gpucomp.progress import Progress
from gpucomp.scheduler import POLL_SECONDS, Death
from gpucomp.threads import Threads, keep_freed_memory

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
GRACE_SECONDS = 1.5
"""How long a stopped worker has to drop its unfinished output and send its last results."""
_HURRIED_SECONDS = 0.5
"""How long it has if its results are not waited for, as after a second Ctrl-C."""

_PROGRAM = """\
import sys
sys.path[:] = sys.argv[2:]
from multiprocessing.connection import Connection
pipes = [Connection(int(number)) for number in sys.argv[1].split()]
try:
    serve = pipes[0].recv()
except EOFError:
    sys.exit(1)
serve(pipes)
"""


class _Interpreter(subprocess.Popen[bytes]):
    """A worker that is no fork. multiprocessing's spawn would run the user's script again in it.

    It calls the first message on its first pipe.
    """

    def __init__(self, pipes: Sequence[Connection]) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise GpucompError("a batch needs a Python to start, and sys.executable is not one")
        numbers = [pipe.fileno() for pipe in pipes]
        command = [sys.executable, "-c", _PROGRAM, " ".join(map(str, numbers)), *map(str, sys.path)]
        try:
            super().__init__(command, stdin=subprocess.DEVNULL, pass_fds=numbers)
        except OSError as error:
            raise GpucompError(f"cannot start a worker: {cause_of(error)}") from None

    exitcode = property(subprocess.Popen.poll)

    def join(self, timeout: float | None = None) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.wait(timeout)


_Process: TypeAlias = ForkProcess | _Interpreter


@contextmanager
def worker_processes(
    request: BatchRequest, placement: Placement, stop: threading.Event
) -> Iterator[Workers]:
    """Each task has a thread here, which sends it down an idle pipe and waits for the reply."""
    workers = [_WorkerProcess(request, options, stop) for options in placement.workers]
    idle: SimpleQueue[tuple[_WorkerProcess, int]] = SimpleQueue()

    def run(task: Task, heed: Progress) -> TaskReply | Death:
        worker, lane = idle.get()
        reply = worker.run(task, lane)
        idle.put((worker, lane))
        return reply

    def halt() -> None:
        stop.set()
        for worker in workers:
            worker.terminate()

    with ExitStack() as stack:
        for worker in workers:
            worker.launch(placement.forks)
            stack.callback(worker.close)
        for worker in workers:  # a GPU that cannot start fails the run before any work is done
            worker.wait_until_ready()
            for lane in range(worker.tasks):
                idle.put((worker, lane))
        lanes = idle.qsize()
        yield Threads(
            run, lanes, lanes, placement.room, halt, keeps_order=False, grace=GRACE_SECONDS
        )


class _WorkerProcess:
    """It has a pipe for each task that it can run at once. Once dead, it is launched again."""

    _process: _Process
    _pipes: Sequence[Connection]

    def __init__(
        self, request: BatchRequest, options: WorkerOptions, stop: threading.Event
    ) -> None:
        self._serve = partial(_serve, request, options, os.getpid())
        self.tasks, self._stop, self._lock = options.tasks, stop, threading.Lock()
        self._deadline = 0.0

    def launch(self, forks: bool) -> None:
        self._pipes, theirs = zip(*(Pipe() for _ in range(self.tasks)), strict=True)
        # The worker inherits the mask, so that no signal reaches it before it has its handlers.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            if forks:
                self._process = ForkProcess(target=self._serve, args=[theirs], daemon=True)
                self._process.start()
            else:
                self._process = _Interpreter(theirs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for pipe in theirs:
            pipe.close()  # or else a long message to a dead worker would block for ever
        if not forks:
            with suppress(OSError):  # it will be found dead
                self._pipes[0].send(self._serve)

    def wait_until_ready(self) -> None:
        while not self._pipes[0].poll(POLL_SECONDS):
            if self._stop.is_set():
                return
        try:
            error = self._pipes[0].recv()
        except (EOFError, OSError):
            error = GpucompError(f"a worker died while it was starting: {_cause(self._process)}")
        if error:
            raise error

    def run(self, task: Task, lane: int) -> TaskReply | Death:
        with self._lock:
            if self._process.exitcode is not None and not self._stop.is_set():
                self.launch(forks=False)  # by now this process has threads
                self.wait_until_ready()
            process, pipe = self._process, self._pipes[lane]
        if self._stop.is_set():
            return TaskReply([None] * len(task.jobs), [])
        try:
            pipe.send(task)
            reply: TaskReply = pipe.recv()
        except (EOFError, OSError):
            with self._lock:
                return Death(_cause(process))
        return reply

    def terminate(self) -> None:
        """It drops any unfinished output, and replies with the jobs that it had finished."""
        self._deadline = time.monotonic() + _HURRIED_SECONDS
        self._process.terminate()

    def close(self) -> None:
        _end(self._process, max(self._deadline - time.monotonic(), 0))


def _end(process: _Process, seconds: float) -> int:
    """Kill it unless it ends by then, and give its exit code."""
    process.join(seconds)
    process.kill()
    process.join()
    return process.exitcode or 0


def _cause(dead: _Process) -> str:
    exit_code = _end(dead, 2 * GRACE_SECONDS)
    if exit_code == -signal.SIGKILL:
        return "it was killed, perhaps for lack of memory. Lower --max-memory or -j"
    if exit_code < 0:
        return (signal.strsignal(-exit_code) or f"signal {-exit_code}").lower()
    return f"exit code {exit_code}"


def _serve(
    request: BatchRequest, options: WorkerOptions, parent: int, pipes: Sequence[Connection]
) -> None:
    """A worker's life: run the tasks that come down each pipe, on a thread for each.

    The first pipe gets None, to say that it is ready, or the error that stopped that.
    """
    stop = threading.Event()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=_end_with, args=(parent, stop), daemon=True).start()
    keep_freed_memory(TASK_BYTES)  # or else bacteria take a sixth more CPU time
    try:
        worker = Worker(request, options, stop)
        pipes[0].send(None)
    except Exception as error:
        with suppress(OSError):  # the parent has gone
            pipes[0].send(explained(error))
        return

    def run_tasks(pipe: Connection) -> None:
        with suppress(EOFError, OSError):  # the parent has gone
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
