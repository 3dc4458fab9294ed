"""A command's use of a Dask cluster whose workers share this machine's file system."""

import logging
import os
import pickle
import queue
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import count
from typing import Any

import gpucomp
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files.naming import is_url, shown
from gpucomp.progress import Notify
from gpucomp.scheduler import POLL_SECONDS, Death, Job, Result, Runner, Ticket

GRACE_SECONDS = 1.5
_CONNECT_SECONDS = 10
_CENSUS_SECONDS = 2


class Cluster(Runner[Job, Result | Death]):
    """A runner whose tickets are Dask's futures. A subclass starts its jobs with `submit`."""

    advice: str
    """How to go on if the scheduler is lost."""
    jobs_per_thread = 1

    def __init__(self, address: str, notify: Notify) -> None:
        self._client, self._address, self._notify = _connect(address), shown(address), notify
        self.name = f"gpucomp_{os.urandom(8).hex()}"
        self._ended: queue.SimpleQueue[Ticket] = queue.SimpleQueue()
        self._abandoned: list[Ticket] = []
        self._numbers, self._counted = count(), 0.0
        self._count_threads()

    def submit(self, function: Callable[..., Result], *arguments: object) -> Ticket:
        """A worker calls the function. If it dies, Dask has another do so."""
        # As one pickle, the arguments are not searched for keys, nor shown on a dashboard.
        order = pickle.dumps((function, arguments))
        key = f"{self.name}-{next(self._numbers)}"
        future = self._client.submit(_obey, gpucomp.__version__, order, key=key)
        future.add_done_callback(self._ended.put)
        return future

    def collect(self, running: Collection[Ticket]) -> tuple[Ticket, Result | Death] | None:
        """A function's error is raised."""
        from distributed import KilledWorker

        if time.monotonic() - self._counted > _CENSUS_SECONDS and self._ended.empty():
            self._count_threads()
        try:
            future = self._ended.get(timeout=POLL_SECONDS)
            reply = pickle.loads(future.result(timeout=GRACE_SECONDS))
        except queue.Empty:
            return None
        except TimeoutError:  # the reply was lost with its worker, and is being made again
            self._ended.put(future)
            return None
        except KilledWorker:
            reply = Death("see the cluster's logs", was_retried=True)
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception as error:
            cause = printable(" ".join(str(error.__cause__ or error).split()))
            raise UsageError(
                f"the cluster cannot run gpucomp: {cause}.\n"
                "Install this version of it for the scheduler and for every worker."
            ) from None
        if isinstance(reply, GpucompError):
            raise reply
        return future, reply

    def halt(self, running: Collection[Ticket]) -> list[tuple[Ticket, Result | Death]]:
        self._abandoned += running
        return []

    def close(self, end_run: Callable[[str], None] | None = None) -> None:
        """Each worker calls `end_run` with this cluster's `name`."""

        def leave() -> None:
            with suppress(Exception):  # the run's outcome is known, and none of this can change it
                self._client.cancel(self._abandoned)
                if end_run:
                    self._client.run(end_run, self.name, on_error="ignore")
            with suppress(Exception):
                self._client.close()

        # A lost scheduler or worker would hold this up for as long as Dask tries to reach it.
        (leaving := threading.Thread(target=leave, daemon=True)).start()
        leaving.join(2 * GRACE_SECONDS)

    def _count_threads(self) -> None:
        try:
            threads: int = sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None
        if not threads:
            self._notify(f"waiting for workers to join {self._address}")
        self.threads, self._counted = max(threads, 1), time.monotonic()
        # One more, so that the workers need not wait while the caller uses a result.
        self.slots = self.jobs_per_thread * self.threads + 1

    def _lost(self) -> DataError:
        return DataError(f"lost the Dask scheduler at {self._address}; {self.advice}")


def _connect(address: str) -> Any:
    try:
        import dask.config
        import distributed
    except ImportError:
        raise UsageError(
            '--scheduler needs Dask: run `pip install ".[dask]"` in a gpucomp checkout'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise UsageError("--scheduler takes an address such as tcp://host:8786")
    for name in ("distributed", "distributed.client"):  # they log tracebacks of what we explain
        logging.getLogger(name).setLevel(logging.CRITICAL)
    setting = "distributed.comm.timeouts.connect"
    is_set = dask.config.get(setting, config=dask.config.collect(), default=None) is not None
    timeout = dask.config.get(setting) if is_set else _CONNECT_SECONDS
    try:
        return distributed.Client(address, timeout=timeout)  # type: ignore[no-untyped-call]
    except OSError:
        raise DataError(f"no Dask scheduler answers at {shown(address)}") from None
    except Exception as error:
        cause = printable(str(error).replace(address, shown(address)))
        raise UsageError(
            f"cannot use {shown(address)} as a scheduler, such as tcp://host:8786: {cause}"
        ) from None


def absolute(path: str) -> str:
    """Workers have working directories of their own.

    Unlike abspath, this leaves ".." to the file system, where it may follow a link.
    """
    return path if is_url(path) else os.path.join(os.getcwd(), path)


def _obey(version: str, order: bytes) -> bytes:
    """On a worker: from a pickled call to its pickled result, or to the error that ends the run.

    The error is not raised, because Dask would log the task's arguments, and URLs with them.
    """
    try:
        if version != gpucomp.__version__:
            raise UsageError(f"a worker has gpucomp {gpucomp.__version__}, and not {version}")
        function, arguments = pickle.loads(order)
        return pickle.dumps(function(*arguments))
    except GpucompError as error:
        return pickle.dumps(error)
    except Exception as error:
        return pickle.dumps(GpucompError(printable(f"{type(error).__name__}: {error}")))
