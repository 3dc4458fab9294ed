"""What this machine has to run gpucomp on."""

import platform
from dataclasses import dataclass, field

import numpy as np

import gpucomp
from gpucomp.backends import Backend
from gpucomp.backends.cuda import probe
from gpucomp.backends.select import choose_backend, usable_cpus
from gpucomp.errors import BackendError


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
    facts["gpucomp"] = gpucomp.__version__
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
