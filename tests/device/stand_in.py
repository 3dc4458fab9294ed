"""A strict stand-in for the part of CuPy that gpucomp uses, with the emulator as its GPU.

It is as unhelpful as a GPU is allowed to be. The host cannot read device memory, new memory holds
noise, and nothing on a stream runs until the host waits for that stream. What would be a race on a
GPU raises `Misuse` here. Names with no leading underscore are CuPy's, and a test holds them to it.
"""

import itertools
import re
import threading
import weakref
from collections import Counter
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from tests.device import emulator


class Misuse(AssertionError):
    """CuPy would have let this pass, and the result would have been a matter of luck."""


@dataclass
class Machine:
    """The GPUs behind a stand-in. Tests set it up, and read from it what happened."""

    gpus: int = 2
    architecture: int = 75
    nvrtc: tuple = (13, 0)
    serial: bytes = b"a card's serial"
    memory_bytes: int = 1 << 30
    hidden_bytes: int = 0  # reported as free, but another process gets there first
    runs_kernels: bool = True  # without them results are noise, and only the counts mean anything
    allocated: Counter = field(default_factory=Counter)
    contexts: set = field(default_factory=set)
    launches: Counter = field(default_factory=Counter)
    waits: int = 0  # for a stream that had work queued
    uploaded_bytes: int = 0
    downloaded_bytes: int = 0
    refused_allocations: int = 0
    most_busy_streams: int = 0

    def __post_init__(self):
        self.noise = np.random.default_rng(0)
        self.seeds = itertools.count(1)
        self.streams = weakref.WeakSet()
        self.pinned = []
        self.thread = _ThreadState()
        self.lock = threading.RLock()

    def noisy_bytes(self, count):
        return self.noise.integers(0, 256, count, dtype=np.uint8)

    def current_device(self):
        if self.thread.device is None:
            raise Misuse("this thread has chosen no GPU, and would get GPU 0")
        return self.thread.device

    def stream(self, given=None):
        stream = given or (self.thread.streams or [None])[-1]
        if stream is None:
            raise Misuse("work on the default stream is not ordered with the other streams")
        if stream._device != self.current_device():
            raise Misuse("the stream belongs to another GPU")
        return stream

    def enqueue(self, stream, action, reads=(), writes=()):
        """Queue `action`, unless it could race with what another stream has not yet run."""
        touched = [(array._pointer(), array._block.freed, False) for array in reads]
        touched += [(array._pointer(), array._block.freed, True) for array in writes]
        if any(array.size and array._block.device != stream._device for array in [*reads, *writes]):
            raise Misuse("the array is on another GPU")
        with self.lock:
            others = [other for other in self.streams if other._pending and other is not stream]
            theirs = [each for other in others for _, all_ in other._pending for each in all_]
            for (a, _, a_writes), (b, _, b_writes) in itertools.product(touched, theirs):
                overlap = a.memory is b.memory and max(a.begin, b.begin) < min(a.end, b.end)
                if overlap and (a_writes or b_writes):
                    raise Misuse("two streams use the same memory with nothing to order them")
            stream._pending.append((action, touched))
            self.most_busy_streams = max(self.most_busy_streams, len(others) + 1)

    def require_pinned(self, host):
        if not any(np.may_share_memory(host, buffer) for buffer in self.pinned):
            raise Misuse("a copy with pageable memory does not overlap anything")


class _ThreadState(threading.local):
    def __init__(self):
        self.device = None
        self.streams = []


class _Block:
    """One allocation, which goes back to its stream's pool when the last view of it is dropped."""

    def __init__(self, machine, size):
        self.device = machine.current_device()
        stream = machine.stream()
        rounded = size + -size % 512
        total = machine.allocated[self.device]
        if total + rounded > machine.memory_bytes - machine.hidden_bytes:
            machine.refused_allocations += 1
            raise OutOfMemoryError(rounded, total)
        machine.allocated[self.device] += rounded
        self.memory = machine.noisy_bytes(size)
        self.freed = []  # once freed, holds the one stream that may still use the memory
        weakref.finalize(self, self._free, machine, self.device, rounded, self.freed, stream)

    @staticmethod
    def _free(machine, device, size, freed, stream):
        machine.allocated[device] -= size
        freed.append(stream)


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"Out of memory allocating {size:,} bytes")


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"cudaError: status {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA_ERROR: status {status}")
        self.status = status


class NVRTCError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"NVRTC_ERROR: status {status}")
        self.status = status


class CompileException(Exception):
    def __init__(self, msg, source, name, options, backend="nvrtc"):
        super().__init__(msg)


class _MemoryPointer:
    def __init__(self, array):
        self._array = array

    @property
    def ptr(self):
        return (1 << 40) + self._array._pointer().begin if self._array.size else 0

    def memset_async(self, value, size, stream=None):
        machine, (memory, begin, end) = self._array._machine, self._array._pointer()
        if size > end - begin:
            raise Misuse("memset past the end of the array")
        target = memory[begin : begin + size]
        machine.enqueue(machine.stream(stream), lambda: target.fill(value), writes=[self._array])


class _Array:
    """A flat device array. It can be sliced, copied to and from, and passed to a kernel."""

    __slots__ = ["_block", "_dtype", "_items", "_machine"]

    def __init__(self, machine, block, dtype, items):
        self._machine, self._block, self._dtype, self._items = machine, block, dtype, items

    dtype = property(lambda self: self._dtype)
    size = property(lambda self: len(self._items))
    nbytes = property(lambda self: self.size * self._dtype.itemsize)
    data = property(_MemoryPointer)
    device = property(lambda self: SimpleNamespace(id=self._block.device))

    @property
    def flags(self):
        return SimpleNamespace(c_contiguous=self._items.step == 1 or self.size <= 1)

    def __getitem__(self, where):
        if not isinstance(where, slice):
            raise Misuse("only slices are free: anything else launches a kernel of CuPy's")
        return _Array(self._machine, self._block, self._dtype, self._items[where])

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        raise Misuse("the truth of a device array is a hidden copy to the host")

    def set(self, arr, stream=None):
        target = self._host_view(arr)
        self._machine.uploaded_bytes += self.nbytes
        stream = self._machine.stream(stream)
        self._machine.enqueue(stream, lambda: np.copyto(target, arr.view(np.uint8)), writes=[self])

    def get(self, stream=None, order="C", out=None, blocking=True):
        source, target = self._host_view(out), out.view(np.uint8)
        self._machine.downloaded_bytes += self.nbytes
        stream = self._machine.stream(stream)
        self._machine.enqueue(stream, lambda: np.copyto(target, source), reads=[self])
        if blocking:
            stream.synchronize()
        return out

    def _pointer(self):
        begin = self._items.start * self._dtype.itemsize
        return emulator.Pointer(self._block.memory, begin, begin + self.nbytes)

    def _host_view(self, host):
        if (host.dtype, host.shape) != (self.dtype, (self.size,)):
            raise TypeError("the host and device arrays differ in type or shape")
        if not (host.flags.c_contiguous and self.flags.c_contiguous):
            raise Misuse("a strided copy goes through a hidden temporary")
        self._machine.require_pinned(host)
        memory, begin, end = self._pointer()
        return memory[begin:end]


def _stream_type(machine):
    class Stream:
        def __init__(self, null=False, non_blocking=False, ptds=False, priority=None):
            self._device = machine.current_device()
            self._pending = []
            with machine.lock:
                machine.streams.add(self)

        def __enter__(self):
            machine.thread.streams.append(machine.stream(self))
            return self

        def __exit__(self, *args):
            machine.thread.streams.pop()

        def synchronize(self):
            with machine.lock:
                pending, self._pending = self._pending, []
                machine.waits += bool(pending)
                for action, touched in pending:
                    if any(freed not in ([], [self]) for _, freed, _ in touched):
                        raise Misuse("memory went back to one stream while another still used it")
                    action()

    return Stream


def _kernel_type(machine):
    class RawKernel:
        def __init__(self, code, name, options=()):
            self._code, self._name = code, name
            bare = re.sub(r"//.*", "", code)
            declared = re.search(rf"__global__[^;{{]*\b{name}\(([^)]*)\)", bare)[1].split(",")
            self._read_only = ["const" in parameter for parameter in declared]

        # Only NVRTC knows this, so the compile tests check it against the limit.
        shared_size_bytes = property(lambda self: 0)

        def compile(self, log_stream=None):
            machine.current_device()

        def __call__(self, grid, block, args, *, shared_mem=0):
            (blocks,), (threads,) = grid, block
            if not (0 < blocks < 2**31 and 0 < threads <= 1024):
                raise Misuse(f"a launch of {blocks} blocks of {threads} threads")
            if shared_mem > 48 << 10:
                raise CUDADriverError(1)
            # As in CuPy, a scalar goes at its own width, and that of a Python int is 64 bits.
            passed = [
                each._pointer() if isinstance(each, _Array) else np.asarray(each).tobytes()
                for each in args
            ]
            reads, writes = [], []
            for each, read_only in zip(args, self._read_only, strict=False):
                if isinstance(each, _Array):
                    (reads if read_only else writes).append(each)
            launch = self._name, blocks, threads, shared_mem, passed, next(machine.seeds)
            run = emulator.program(self._code).run if machine.runs_kernels else lambda *_: None
            machine.launches[self._name] += 1
            machine.enqueue(machine.stream(), lambda: run(*launch), reads, writes)

    return RawKernel


class _MemoryPool:
    def __init__(self, machine):
        self._machine = machine

    def used_bytes(self):
        return self._machine.allocated[self._machine.current_device()]

    def free_bytes(self):
        return 0

    def get_limit(self):
        return 0


def cupy_on(machine):
    """What `import cupy` would give on `machine`."""
    pool = _MemoryPool(machine)

    def empty(shape, dtype=float, order="C"):
        dtype = np.dtype(dtype)
        return _Array(machine, _Block(machine, shape * dtype.itemsize), dtype, range(shape))

    def alloc_pinned_memory(size):
        machine.pinned.append(np.full(size, 0xA5, np.uint8))
        return machine.pinned[-1].data

    def getDeviceCount():
        if not machine.gpus:
            raise CUDARuntimeError(100)
        return machine.gpus

    def getDeviceProperties(device):
        major, minor = divmod(machine.architecture, 10)
        return {
            "name": b"Emulator",
            "major": major,
            "minor": minor,
            "multiProcessorCount": 1,
            "totalGlobalMem": machine.memory_bytes,
            "uuid": machine.serial + bytes([device + 1]),
            "pciBusID": device,
        }

    def setDevice(device):
        if not 0 <= device < machine.gpus:
            raise CUDARuntimeError(101)
        machine.thread.device = device
        machine.contexts.add(device)

    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDevice=lambda: machine.thread.device or 0,
        getDeviceCount=getDeviceCount,
        getDeviceProperties=getDeviceProperties,
        memGetInfo=lambda: (machine.memory_bytes - pool.used_bytes(), machine.memory_bytes),
        setDevice=setDevice,
    )
    cuda = SimpleNamespace(
        Stream=_stream_type(machine),
        alloc_pinned_memory=alloc_pinned_memory,
        compiler=SimpleNamespace(CompileException=CompileException),
        driver=SimpleNamespace(
            CUDADriverError=CUDADriverError,
            ctxGetCurrent=lambda: int(machine.thread.device is not None),
        ),
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        nvrtc=SimpleNamespace(
            NVRTCError=NVRTCError,
            getSupportedArchs=lambda: (70, 75, 80, 90, 100, 120)[machine.nvrtc >= (13, 0) :],
            getVersion=lambda: machine.nvrtc,
        ),
        runtime=runtime,
    )
    return SimpleNamespace(
        __version__="stand-in",
        RawKernel=_kernel_type(machine),
        cuda=cuda,
        empty=empty,
        get_default_memory_pool=lambda: pool,
        ndarray=_Array,
    )
