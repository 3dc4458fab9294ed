"""The acceptance test of a machine: what it has, and the checks of every kernel."""

import math
import platform
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from gpucomp import __version__
from gpucomp.codes import reed_solomon
from gpucomp.device import Backend, break_even, installation, probe, self_test, trial
from gpucomp.device.kinds import KINDS
from gpucomp.device.select import choose_backend, untested_cuda, usable_cpus
from gpucomp.device.trial import Check, Exercise, Trial, random_words
from gpucomp.errors import BackendError
from gpucomp.sequence.kernels import text_kernels
from gpucomp.sequence.parsing import scan_text

_WIDTH = 60


def _text(size: int) -> Exercise:
    """Reads FASTA with N and lower case in it, writes it back, and moves its bases."""
    rng = np.random.default_rng(0)
    lines = np.frombuffer(b"ACGT", np.uint8)[rng.integers(0, 4, (1000, _WIDTH + 1))]
    lines[100:103] = ord("N")
    lines[500:600] |= 0x20
    lines[:, _WIDTH] = ord("\n")
    text = (b">simulated\n" + lines.tobytes()) * max(size // lines.size, 1)

    def job(backend: Backend) -> list[ArrayLike]:
        bases, streams = scan_text([text], backend, threads=1)
        printed = text_kernels(backend).printer(bases.words, streams).read(len(text))
        source, target, length = np.array([[3], [10], [bases.count - 10]])
        moved = text_kernels(backend).copy_bases(bases.words, source, target, length, bases.count)
        texts = [np.frombuffer(each, np.uint8) for each in (*streams, printed)]
        return [bases.words, moved, *texts]

    return job


def _outer(size: int) -> Exercise:
    """Encodes, then corrects 1% of errors and 1% of erasures."""
    symbols = random_words(size)
    guess, erased = symbols.copy(), np.arange(0, size, 100)
    guess[::50] ^= 1

    def job(backend: Backend) -> list[ArrayLike]:
        parity = reed_solomon.parity(symbols, 3 * len(erased), 32, backend)
        corrected = reed_solomon.correct(guess, erased, parity, 32, backend)
        return [parity, [] if corrected is None else corrected]

    return job


CHECKS = [
    *self_test.checks(),
    Check("text", "bytes", small=1 << 20, large=1 << 26, prepare=_text, on_host=True),
    Check("outer code", "symbols", small=4000, large=1 << 19, prepare=_outer, on_host=True),
]


@dataclass
class Machine:
    facts: dict[str, str] = field(default_factory=dict)
    backends: dict[str, Backend] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """A GPU that is there and will not start is a problem. Having none is only a fact."""
    start_seconds: dict[str, float] = field(default_factory=dict)
    """For each GPU, what a process takes to import CuPy and to start that one alone."""
    refusal: BackendError | None = None
    """Why the one GPU that was asked for cannot be used."""
    trials: list[Trial] = field(default_factory=list)
    break_even: dict[str, dict[str, int | None]] = field(default_factory=dict)
    """For each GPU and kind of job, the size from which `auto` takes it, or None for never."""
    break_even_file: str | None = None
    """Where the measurements are kept, if they could be."""


def survey(device: int | None) -> Machine:
    """Start every back end that can run: on each GPU, or on `device` alone."""
    found = Machine()
    facts = found.facts
    facts["gpucomp"] = __version__
    facts["build"] = installation.build()
    facts["python"] = f"{platform.python_version()}, numpy {np.__version__}"
    facts["system"] = f"{platform.system()} {platform.machine()}"
    found.backends["numpy"] = choose_backend("numpy")
    try:
        found.backends["cpu"] = choose_backend("cpu")
        facts["cpu"] = f"{installation.processor()}, threads: {usable_cpus()}"
    except BackendError as error:
        facts["cpu"] = str(error)
    if version := probe.driver_version():
        release = installation.driver_release()
        facts["driver"] = (
            f"{release}, " * bool(release) + f"runs up to CUDA {probe.dotted(version)}"
        )
    if wheels := installation.wheels():
        facts["wheels"] = ", ".join(f"{name} {version}" for name, version in wheels.items())
    try:
        _start_gpus(found, device)
    except BackendError as error:
        facts["cuda"] = str(error)
        if device is not None:
            found.refusal = error
        if device is not None or not isinstance(error, probe.AbsentError):
            found.problems.append(str(error))
    return found


def _start_gpus(found: Machine, device: int | None) -> None:
    began = perf_counter()
    cupy = probe.load_cupy()
    found.facts["cupy"] = cupy.__version__
    gpus = {gpu.number: gpu for gpu in probe.find_gpus(cupy)}
    for number, gpu in gpus.items():
        if device in (None, number):
            found.facts[f"gpu {number}"] = (
                f"{gpu.name}, compute capability {gpu.architecture / 10}, "
                f"{gpu.multiprocessors} multiprocessors, {gpu.memory_bytes / 2**30:.1f} GiB"
            )
    found.facts["nvrtc"] = probe.dotted(probe.nvrtc_version(cupy))
    shared_seconds = perf_counter() - began
    for number in gpus if device is None else [device]:
        name = f"gpu {number}"
        try:
            began = perf_counter()
            threads = choose_backend("cpu").threads  # cuda needs the compiled modules too
            found.backends[name] = untested_cuda(number, threads)
            found.start_seconds[name] = shared_seconds + perf_counter() - began
        except BackendError as error:
            if device is not None:
                raise
            found.problems.append(f"{name}: {error}")


def examine(found: Machine, show: Callable[[Trial], None]) -> None:
    """Run each check in turn. A GPU's results stand as the verdict of its self-test.

    A fault is remembered at once, so it counts even if the run is then interrupted.
    """
    unjudged = {name: each.device.gpu for name, each in found.backends.items() if each.device}
    for check in CHECKS:
        found.trials.append(result := trial.run(check, found.backends))
        for name, why in result.problems.items():
            found.problems.append(f"{check.name} on {name}: {why}")
            if name in unjudged and name not in result.shortages:
                self_test.remember(unjudged.pop(name), f"doctor's check '{check.name}' says: {why}")
        show(result)
    by_model = {}
    for name, gpu in unjudged.items():
        if not any(name in each.problems for each in found.trials):
            self_test.remember(gpu, self_test.PASSED)
            if measurement := _weigh(found, name):
                by_model[gpu.name] = measurement
    if by_model and (path := break_even.keep(by_model)):
        found.break_even_file = str(path)


def _weigh(found: Machine, name: str) -> break_even.Measurement | None:
    """Set a sound GPU's start against what its kernels save, if they were timed beside the cpu."""
    rates = {each.kernel: each.per_second for each in found.trials}
    costs = {
        kind.name: (kind.items / rates[kind.check]["cpu"], kind.items / rates[kind.check][name])
        for kind in KINDS
        if "cpu" in rates.get(kind.check, ())
    }
    if not costs:
        return None
    threads = found.backends[name].threads
    measurement = break_even.Measurement(found.start_seconds[name], threads, costs)
    sizes = {kind.name: break_even.threshold(kind, threads, measurement) for kind in KINDS}
    found.break_even[name] = {k: None if math.isinf(v) else math.ceil(v) for k, v in sizes.items()}
    return measurement
