"""Dividing this machine's cores, GPUs and memory among workers."""

from pathlib import Path
from typing import NamedTuple

from gpucomp.batch.job_list import Totals
from gpucomp.batch.request import BatchRequest, Resources
from gpucomp.batch.tasks import MEMORY_PER_BYTE
from gpucomp.batch.worker import WorkerOptions
from gpucomp.device import select
from gpucomp.files.inputs import EXPANSION
from gpucomp.jobs import workload
from gpucomp.jobs.options import kind_of
from gpucomp.library.references import References, sources_of
from gpucomp.limits import MOST_CHOSEN

_WORKER_BYTES = 64 << 20
"""An idle worker process, with its buffers and tables."""
_GPU_WORKER_BYTES = 512 << 20
"""One that has also loaded CuPy and the driver. It has not been measured on a GPU."""

_HOST_BYTES = 256 << 10  # whose kernels take about as long as the Python for one file
_TASKS_PER_GPU = range(2, 9)  # two overlap host and device; past eight, threads queue for the GIL


def default_budget(root: Path = Path("/")) -> int:
    """Three quarters of the machine's memory, or of the control group's limit if that is less."""
    return select.usable_memory(root) * 3 // 4


def _reference_bytes(references: References, of_folder: int | None = None) -> int:
    """What references take once they are read: both strands at 2 bits a base, and one copy more.

    With `of_folder`, only so many of each folder's are read at a time.
    """
    total = 0
    for source in sources_of(references):
        if isinstance(source, bytes):
            total += len(source) * EXPANSION
        else:
            total += sum(sorted(workload.sizes_of(source), reverse=True)[:of_folder])
    return total * 3 // 4


class Placement(NamedTuple):
    workers: list[WorkerOptions]
    forks: bool
    """Whether workers start as copies of this process, sharing its references."""
    room: int
    """The memory that is left for tasks."""


def _references(request: BatchRequest, budget: int) -> tuple[int, bool]:
    """The memory that a worker keeps for the whole run, and whether that has the --like genomes.

    They are kept between files if they take at most half of the budget.
    """
    like = _reference_bytes(request.like)
    keeps_like = like <= budget // 2
    return _reference_bytes(request.references, MOST_CHOSEN) + keeps_like * like, keeps_like


def place(request: BatchRequest, resources: Resources, totals: Totals, can_fork: bool) -> Placement:
    """One process for each GPU, or else one for each core, as far as jobs and memory go."""
    cores = resources.jobs or select.usable_cpus()
    budget = resources.memory or default_budget()
    devices, asked_driver = _devices(request, resources, cores, totals)
    forks = can_fork and not asked_driver
    wanted = min(len(devices) or cores, totals.jobs)

    references, keeps_like = _references(request, budget if forks else budget // wanted)
    shared = _WORKER_BYTES + (references if forks else 0)
    each = _GPU_WORKER_BYTES if devices else _WORKER_BYTES
    each += 0 if forks else references
    typical = int(MEMORY_PER_BYTE * (totals.size // totals.jobs))
    count = max(1, min(wanted, (budget - shared) // (each + typical)))

    # A named GPU must work. One that `auto` chose may give way to the cpu back end.
    backend = "cuda" if resources.devices else resources.backend
    workers = []
    for index in range(count):
        share = max(1, (cores + index) // count)
        if devices:
            tasks = min(max(share, _TASKS_PER_GPU[0]), _TASKS_PER_GPU[-1], -(-totals.jobs // count))
            workers.append(
                WorkerOptions(backend, -(-share // tasks), tasks, devices[index], keeps_like)
            )
        else:
            workers.append(WorkerOptions(backend, share, keeps_like=keeps_like))
    return Placement(workers, forks, max(0, budget - shared - count * each))


def place_on_dask(
    request: BatchRequest, resources: Resources, size: int, memory_limit: int | None
) -> tuple[WorkerOptions, int]:
    """Called on a Dask worker. Also gives the memory that is left for its tasks."""
    budget = resources.memory or (memory_limit // 2 if memory_limit else default_budget())
    threads = resources.jobs or 1
    device = 0 if resources.backend == "cuda" else None  # dask-cuda puts a worker's GPU first
    if resources.backend == "auto":
        device = next(iter(_repaying_gpus(request, size, threads) or ()), None)
    references, keeps_like = _references(request, budget)
    options = WorkerOptions(resources.backend, threads, 1, device, keeps_like, durable=True)
    return options, budget - references


def kernel_work(totals: Totals) -> int:
    """The bytes that a GPU would speed up. For a small file, nearly all the work is Python."""
    return max(totals.size - totals.jobs * _HOST_BYTES, totals.largest - _HOST_BYTES, 0)


def _repaying_gpus(request: BatchRequest, size: int, cores: int) -> list[int] | None:
    """Those that `auto` takes for originals of `size` bytes; None if it did not even look."""
    searches = bool(request.references or request.like)
    kind = kind_of(request.options, searches)
    if kind is None or not select.may_repay_gpu(kind, size, cores):
        return None
    return select.repaying_gpus(kind, size, cores)


def _devices(
    request: BatchRequest, resources: Resources, cores: int, totals: Totals
) -> tuple[list[int], bool]:
    """The GPUs to use, and whether CUDA may have started, after which a fork is not safe."""
    if resources.devices:
        return list(dict.fromkeys(resources.devices)), True
    if resources.backend == "cuda":
        return select.visible_gpus() or [0], True  # the worker will say why there is none
    is_open = resources.backend == "auto"
    found = _repaying_gpus(request, kernel_work(totals), cores) if is_open else None
    return found or [], found is not None
