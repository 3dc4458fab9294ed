"""Runs real CUDA source on the CPU, in a process of its own under ASan and UBSan.

It shows what a block's threads do to each other and to memory. It cannot show races between blocks,
which run one after another, nor anything about speed.
"""

import atexit
import hashlib
import os
import re
import struct
import subprocess
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
BUILDS = HERE.parents[2] / ".pytest_cache" / "emulator"
COMPILER = ["g++", "-std=c++17", "-g1", "-fcf-protection=none", "-no-pie", f"-I{HERE}"]
if os.uname().machine != "x86_64":
    COMPILER.remove("-fcf-protection=none")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

_COMMENT = re.compile(r"//.*")
_KERNEL = re.compile(r"__global__\s+void\s+(?:__launch_bounds__\([^)]*\)\s*)?(\w+)")
_NAMESPACE = re.compile(r"namespace (gpucomp[\w:]*) \{")
_DYNAMIC_SHARED = re.compile(r"extern __shared__ (?:__align__\(\d+\) )?([\w: ]+) (\w+)\[\];")
_STATIC_SHARED = re.compile(r"__shared__ ([^;,]*?(\w+)(?:\[[^;]*\])?);")


class KernelFault(AssertionError):
    """A kernel did something that a GPU would not forgive, or might forgive only today."""


class Pointer(NamedTuple):
    """The bytes [begin, end) of an allocation. A kernel may touch no others through it."""

    memory: np.ndarray
    begin: int
    end: int


class Program:
    """One compiled .cu file, serving launches."""

    def __init__(self, code):
        code = _COMMENT.sub("", code)
        self._names = _KERNEL.findall(code)
        self._executable = _build(_translate(code, self._names))
        self._lock = threading.Lock()
        self._process = None
        atexit.register(self._stop)

    def run(self, name, blocks, threads, shared_bytes, arguments, seed):
        """`arguments` are `Pointer`s and the bytes of scalars."""
        spans = _merge([each for each in arguments if isinstance(each, Pointer)])
        buffers = [span.memory[span.begin : span.end] for span in spans]
        shape = blocks, threads, shared_bytes, seed, len(spans), len(arguments)
        request = [struct.pack("7Q", self._names.index(name), *shape)]
        for span, buffer in zip(spans, buffers, strict=True):
            request += [struct.pack("2Q", buffer.size, span.begin % 16), buffer]
        request += [_pack(argument, spans) for argument in arguments]

        with self._lock:
            if self._process is None:
                self._start()
            self._process.stdin.writelines(request)
            self._process.stdin.flush()
            if self._process.stdout.read(1) != b".":
                raise KernelFault(f"{name}: {self._stop()}")
            for buffer in buffers:
                self._process.stdout.readinto(buffer)

    def _start(self):
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._process = subprocess.Popen(
            [self._executable], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log
        )

    def _stop(self):
        """End the process, and return what it had to say."""
        process, self._process = self._process, None
        if process is None:
            return ""
        process.kill()
        with suppress(BrokenPipeError):
            process.communicate()
        with self._log as log:
            log.seek(0)
            return log.read().partition("Shadow bytes")[0]


@cache
def program(code):
    return Program(code)


def _translate(code, names):
    """Rewrite the one thing that macros cannot express, __shared__, and add the entry point."""
    code = _DYNAMIC_SHARED.sub(r"\1* const \2 = (\1*)emulator::dynamic_shared();", code)
    code = _STATIC_SHARED.sub(r"static \1; emulator::declare_shared(&\2, sizeof \2);", code)
    using = "".join(f"using namespace {name};" for name in _NAMESPACE.findall(code))
    calls = "".join(
        f"if (index == {index}) call({name}, arguments, count);" for index, name in enumerate(names)
    )
    return (
        f'#include "cuda.hpp"\n{code}\n'
        "void emulator::run_kernel(Bits index, const Argument* arguments, Bits count) {"
        f"{using} {calls} }}\n"
    )


def _build(source):
    scheduler = _compile((HERE / "scheduler.cpp").read_text(), ["-O2", "-c"])
    # NVRTC does not assume strict aliasing either, and wide loads rely on that.
    flags = ["-O1", "-fno-strict-aliasing", *SANITIZERS, "-x", "none", str(scheduler)]
    return _compile(source, flags)


def _compile(source, flags):
    """Builds are kept under the hash of all that goes into them, and appear atomically."""
    command = [*COMPILER, "-x", "c++", "-", *flags]
    headers = [path.read_text() for path in sorted(HERE.glob("*.hpp"))]
    target = BUILDS / hashlib.sha256(repr((source, command, headers)).encode()).hexdigest()[:24]
    if not target.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        result = subprocess.run(
            [*command, "-o", partial], input=source, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        partial.replace(target)
    return target


def _merge(pointers):
    """Join the pointers that overlap, so that they alias in the kernel too."""
    spans = []
    for pointer in sorted(pointers, key=lambda pointer: (id(pointer.memory), pointer.begin)):
        if spans and spans[-1].memory is pointer.memory and pointer.begin < spans[-1].end:
            spans[-1] = spans[-1]._replace(end=max(spans[-1].end, pointer.end))
        elif pointer.begin < pointer.end:
            spans.append(pointer)
    return spans


def _pack(argument, spans):
    if not isinstance(argument, Pointer):
        return struct.pack("8s3Q", argument, len(argument), False, 0)
    for number, span in enumerate(spans, start=1):
        if (
            span.memory is argument.memory
            and span.begin <= argument.begin < argument.end <= span.end
        ):
            return struct.pack("4Q", argument.begin - span.begin, 8, True, number)
    return struct.pack("4Q", 0, 8, True, 0)  # CuPy's empty arrays are null pointers
