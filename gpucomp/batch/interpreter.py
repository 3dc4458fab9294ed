"""A worker in a new interpreter, for a batch that runs inside someone else's program.

That program may have threads, which rule out a fork. And multiprocessing's spawn would run its
main script again in every worker.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from gpucomp.errors import GpucompError
from gpucomp.files.naming import cause_of

_PROGRAM = """\
import sys
sys.path[:] = sys.argv[2:]
from multiprocessing.connection import Connection
pipes = [Connection(int(number)) for number in sys.argv[1].split()]
try:
    serve, parent = pipes[0].recv()
except EOFError:
    sys.exit(1)
serve(pipes, parent)
"""


class Interpreter:
    """Runs `serve(theirs, this process's id)`, and is handled as a multiprocessing.Process is."""

    def __init__(
        self,
        serve: Callable[[Sequence[Connection], int], None],
        ours: Sequence[Connection],
        theirs: Sequence[Connection],
    ) -> None:
        self._serve, self._ours, self._theirs = serve, ours, theirs

    def start(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise GpucompError("a batch needs a Python to start, and sys.executable is not one")
        numbers = [pipe.fileno() for pipe in self._theirs]
        command = [sys.executable, "-c", _PROGRAM, " ".join(map(str, numbers)), *map(str, sys.path)]
        try:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=numbers)
        except OSError as error:
            raise GpucompError(f"cannot start a worker: {cause_of(error)}") from None
        for pipe in self._theirs:
            pipe.close()  # or else a long message to a dead worker would block for ever
        with suppress(OSError):  # the pool will find the worker dead
            self._ours[0].send((self._serve, os.getpid()))

    @property
    def exitcode(self) -> int | None:
        return self._process.poll()

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()

    def join(self, timeout: float | None = None) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout)
