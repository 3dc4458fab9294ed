"""The acceptance test of a machine: what it has, and the checks of every kernel."""

import platform
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gpucomp import __version__
from gpucomp.codes import reed_solomon
from gpucomp.device import Backend, probe
from gpucomp.device.select import choose_backend, usable_cpus
from gpucomp.device.trial import Check, Job, random_words
from gpucomp.errors import BackendError
from gpucomp.hamming import checks as hamming
from gpucomp.sequence.kernels import text_kernels
from gpucomp.tree import checks as tree
from gpucomp.vectors import checks as vectors

_WIDTH = 60


def _text(size: int) -> Job:
    """Reads FASTA with N and lower case in it, writes it back, and moves its bases."""
    rng = np.random.default_rng(0)
    lines = np.frombuffer(b"ACGT", np.uint8)[rng.integers(0, 4, (1000, _WIDTH + 1))]
    lines[100:103] = ord("N")
    lines[500:600] |= 0x20
    lines[:, _WIDTH] = ord("\n")
    text = (b">simulated\n" + lines.tobytes()) * max(size // lines.size, 1)

    def job(backend: Backend) -> list[ArrayLike]:
        scanner = text_kernels(backend).scanner(runs_only=False)
        scanner.feed(text)
        scan = scanner.finish()
        printed = text_kernels(backend).printer(scan.words, scan.streams).read(len(text))
        source, target, length = np.array([[3], [10], [scan.bases - 10]])
        moved = text_kernels(backend).copy_bases(scan.words, source, target, length, scan.bases)
        streams = [np.frombuffer(stream, np.uint8) for stream in (*scan.streams, printed)]
        return [scan.words, moved, *streams]

    return job


def _outer(size: int) -> Job:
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
    *tree.CHECKS,
    *hamming.CHECKS,
    *vectors.CHECKS,
    Check("text", "bytes", small=1 << 20, large=1 << 26, prepare=_text, on_host=True),
    Check("outer code", "symbols", small=4000, large=1 << 19, prepare=_outer, on_host=True),
]


@dataclass
class Survey:
    facts: dict[str, str] = field(default_factory=dict)
    backends: dict[str, Backend] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """A GPU that is there and will not start is a problem. Having none is only a fact."""


def survey(device: int | None) -> Survey:
    """Start every back end that can run: on each GPU, or on `device`, which must then work."""
    found = Survey()
    facts = found.facts
    facts["gpucomp"] = __version__
    facts["python"] = f"{platform.python_version()}, numpy {np.__version__}"
    facts["system"] = f"{platform.system()} {platform.machine()}"
    found.backends["numpy"] = choose_backend("numpy")
    try:
        found.backends["cpu"] = choose_backend("cpu")
        facts["cpu"] = f"threads: {usable_cpus()}"
    except BackendError as error:
        facts["cpu"] = str(error)

    if device is not None:
        choose_backend("cuda", device=device)
    if version := probe.driver_version():
        facts["driver"] = f"runs up to CUDA {probe.dotted(version)}"
    try:
        cupy = probe.load_cupy()
        facts["cupy"] = cupy.__version__
        gpus = probe.find_gpus(cupy)
    except BackendError as error:
        facts["cuda"] = str(error)
        if not isinstance(error, probe.AbsentError):
            found.problems.append(str(error))
        return found

    for gpu in gpus if device is None else [gpus[device]]:
        name = f"gpu {gpu.number}"
        facts[name] = (
            f"{gpu.name}, compute capability {gpu.architecture / 10}, "
            f"{gpu.multiprocessors} multiprocessors, {gpu.memory_bytes / 2**30:.1f} GiB"
        )
        try:
            found.backends[name] = choose_backend("cuda", device=gpu.number)
        except BackendError as error:
            found.problems.append(f"{name}: {error}")
    return found
