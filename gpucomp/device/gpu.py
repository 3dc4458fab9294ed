"""One GPU: its memory, its streams and its kernels."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpucomp.arrays import ceil_div
from gpucomp.device import probe, sources
from gpucomp.device.launch import Launcher
from gpucomp.device.queue import DeviceArray, Queue
from gpucomp.errors import BackendError

__all__ = ["Device", "DeviceArray", "DeviceMemoryError", "open_device"]

STAGING_BYTES = 32 << 20

_EMPTY_KERNEL = 'extern "C" __global__ void nothing() {}'
_OUT_OF_MEMORY = 2  # the same status in the runtime and in the driver
# A grid-stride loop gets this many threads per multiprocessor: a few times what one can hold, so
# that blocks of uneven length even out.
_THREADS_PER_MULTIPROCESSOR = 8192

_opening = threading.Lock()


class DeviceMemoryError(BackendError):
    """The GPU has too little free memory. A caller that can do with less catches this."""


class Device:
    """Queues copies and kernels on one GPU. Arrays on it are flat.

    Calls take effect in the order they were made, from whichever thread: outside `in_chunks` they
    all go to one stream. That also makes it safe to drop an array that a queued kernel still uses,
    because CuPy hands freed memory only to the stream that allocated it.
    """

    def __init__(
        self,
        cupy: Any,
        gpu: probe.Gpu,
        *,
        staging_bytes: int = STAGING_BYTES,
        folder: Path = sources.FOLDER,
    ) -> None:
        self.gpu = gpu
        self._cupy = cupy
        self._staging_bytes = staging_bytes
        self._kernels = sources.kernels(folder)
        self._launchers: dict[str, Launcher] = {}
        self._lock = threading.RLock()
        with self._current():
            self._main, *self._alternating = (Queue(cupy, staging_bytes) for _ in range(3))
        self._queue = self._main

    def empty(self, count: int, dtype: DTypeLike) -> DeviceArray:
        with self._queueing():
            array: DeviceArray = self._cupy.empty(int(count), dtype)
        return array

    def zeros(self, count: int, dtype: DTypeLike) -> DeviceArray:
        array = self.empty(count, dtype)
        self.fill(array, 0)
        return array

    def fill(self, array: Any, byte: int) -> None:
        """Set every byte of `array`."""
        _require_contiguous(array)
        if array.nbytes:  # an empty one is a null pointer
            with self._queueing() as queue:
                array.data.memset_async(byte, array.nbytes, queue.stream)

    def upload(self, values: NDArray[Any]) -> DeviceArray:
        array = self.empty(values.size, values.dtype)
        self.write(array, values)
        return array

    def write(self, target: DeviceArray, values: NDArray[Any]) -> None:
        """Copy `values` into `target`. They may change as soon as this returns."""
        self._copy(Queue.write, target, values.reshape(-1))

    def download(self, array: DeviceArray) -> NDArray[Any]:
        """The values of `array`, once all the work queued before is done."""
        return self.download_all(array)[0]

    def download_all(self, *arrays: DeviceArray) -> list[NDArray[Any]]:
        """As `download`, with one wait for all that fit in the staging buffer."""
        outs = [np.empty(array.size, array.dtype) for array in arrays]
        with self._queueing() as queue:
            for array, out in zip(arrays, outs, strict=True):
                self._copy(Queue.read, array, out)
            queue.finish()
        return outs

    def read(self, source: DeviceArray, out: NDArray[Any]) -> None:
        """Copy `source` into `out`: at once, or within `in_chunks` by the time that returns."""
        if out.ndim != 1 and not out.flags.c_contiguous:
            raise ValueError("the host array must be flat or contiguous")
        with self._queueing() as queue:
            self._copy(Queue.read, source, out.reshape(-1))
            if queue is self._main:
                queue.finish()

    def launch(
        self,
        name: str,
        *arguments: DeviceArray | int | np.integer[Any],
        items: int,
        per_block: int | None = None,
        threads: int | None = None,
        shared: int = 0,
    ) -> None:
        """Queue the kernel `name`, which strides over `items` whatever the size of its grid.

        A block has `threads` threads (default: the kernel's launch bound) and `shared` bytes of
        dynamic shared memory, and takes `per_block` items at a time (default: one a thread).
        """
        kernel = self._kernels[name]
        threads = threads or kernel.threads
        enough = self.gpu.multiprocessors * _THREADS_PER_MULTIPROCESSOR // threads
        blocks = min(ceil_div(int(items), per_block or threads), enough)
        with self._queueing():
            if name not in self._launchers:
                self._launchers[name] = Launcher(self._cupy, kernel, self.gpu.number)
            self._launchers[name](blocks, threads, shared, arguments)

    def free_bytes(self) -> int:
        """What could be allocated now, counting what CuPy's pool holds for reuse."""
        with self._current():
            pool = self._cupy.get_default_memory_pool()
            free: int = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            limit: int = pool.get_limit()  # CUPY_GPU_MEMORY_LIMIT, or 0
            return min(free, limit - int(pool.used_bytes())) if limit else free

    def in_chunks(
        self, count: int, step: Callable[[int, int], None], *, copied: int, multiple: int = 1
    ) -> None:
        """Call step(begin, end) on ranges that cover [0, count), and wait for the work they queue.

        Steps alternate between two streams, so that one's copies overlap the other's kernels, and
        must not depend on each other. For each item a step copies about `copied` bytes. `begin` is
        a multiple of `multiple`. A step that runs out of memory is called again on half the range,
        so it should allocate before it changes anything.
        """
        with self._queueing() as outer, ExitStack() as on_exit:
            if outer is not self._main:
                raise RuntimeError("in_chunks cannot be nested")
            outer.finish()
            on_exit.callback(setattr, self, "_queue", outer)
            for queue in self._alternating:
                on_exit.callback(queue.finish)

            # Two chunks are in flight, and as much again is left for fragmentation.
            fitting = self.free_bytes() // 4 // max(copied, 1)
            staged = self._staging_bytes * 7 // 8 // max(copied, 1)
            size = min(fitting, staged, count + multiple - 1)
            begin = 0
            while begin < count:
                size = max(size - size % multiple, multiple)
                end = min(begin + size, count)
                self._alternating.reverse()
                self._queue = self._alternating[0]
                self._queue.finish()
                try:
                    step(begin, end)
                    begin = end
                except DeviceMemoryError:
                    if end - begin <= multiple:
                        raise
                    for queue in self._alternating:
                        queue.finish()
                    size = (end - begin) // 2

    def _copy(
        self,
        move: Callable[[Queue, DeviceArray, NDArray[Any]], None],
        array: DeviceArray,
        host: NDArray[Any],
    ) -> None:
        _require_contiguous(array)
        if (array.size, array.dtype) != (host.size, host.dtype):
            raise ValueError(
                f"cannot copy between {array.size} {array.dtype} and {host.size} {host.dtype}"
            )

        def step(begin: int, end: int) -> None:
            move(self._queue, array[begin:end], host[begin:end])

        with self._queueing() as queue:
            if queue is self._main and host.nbytes > self._staging_bytes:
                part = self._staging_bytes // host.itemsize
                # One staging buffer fills while the other is copied.
                self.in_chunks(host.size, step, copied=host.itemsize, multiple=part)
            else:
                move(queue, array, host)

    @contextmanager
    def _queueing(self) -> Iterator[Queue]:
        with self._current(), self._queue.stream:
            yield self._queue

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Make this the calling thread's GPU, and give CUDA's errors a cause."""
        cuda = self._cupy.cuda
        with self._lock, _explained(cuda, self.gpu):
            # `with cupy.cuda.Device(n)` would go back to GPU 0 afterwards, which creates a context
            # there, on a GPU that may be somebody else's. Go back only to one that was in use.
            previous = cuda.runtime.getDevice() if cuda.driver.ctxGetCurrent() else self.gpu.number
            cuda.runtime.setDevice(self.gpu.number)
            try:
                yield
            finally:
                if previous != self.gpu.number:
                    cuda.runtime.setDevice(previous)

    def check_compiler(self) -> None:
        """Compile and load an empty kernel, so that a broken installation shows before any work."""
        with self._current():
            try:
                self._cupy.RawKernel(_EMPTY_KERNEL, "nothing", options=sources.OPTIONS).compile()
            except (OSError, RuntimeError) as error:
                raise probe.unavailable(f"compiling failed ({probe.summary(error)})") from error


def open_device(number: int) -> Device:
    """GPU `number`, started once per process. Raises `BackendError` with the cause."""
    with _opening:
        return _start(number)


@cache
def _start(number: int) -> Device:
    cupy = probe.load_cupy()
    gpus = probe.find_gpus(cupy)
    if not 0 <= number < len(gpus):
        visible = ", ".join(f"{gpu.number} ({gpu.name})" for gpu in gpus)
        raise BackendError(f"there is no GPU {number}. The visible ones are: {visible}")
    probe.require_compiler(cupy, gpus[number])
    device = Device(cupy, gpus[number])
    device.check_compiler()
    return device


def _require_contiguous(array: Any) -> None:
    if not array.flags.c_contiguous:
        raise ValueError("the device array must be contiguous")


@contextmanager
def _explained(cuda: Any, gpu: probe.Gpu) -> Iterator[None]:
    try:
        yield
    except (
        cuda.memory.OutOfMemoryError,
        cuda.runtime.CUDARuntimeError,
        cuda.driver.CUDADriverError,
        cuda.nvrtc.NVRTCError,
        cuda.compiler.CompileException,
    ) as error:
        where = f"GPU {gpu.number} ({gpu.name})"
        if isinstance(error, MemoryError) or (
            not isinstance(error, cuda.nvrtc.NVRTCError)
            and getattr(error, "status", None) == _OUT_OF_MEMORY
        ):
            raise DeviceMemoryError(
                f"{where} is out of memory. Free some, or use another --device or --backend cpu."
            ) from error
        raise BackendError(
            f"{where} failed: {probe.summary(error)}.\n"
            "`gpucomp doctor` tests it, and --backend cpu gives the same bytes without it."
        ) from error
