"""Dividing this machine's cores, GPUs and memory among workers."""

from collections.abc import Sequence
from typing import NamedTuple

from gpucomp.batch import memory
from gpucomp.batch.jobs import Request
from gpucomp.batch.manifest import Totals
from gpucomp.batch.worker import Seat
from gpucomp.device import select
from gpucomp.device.probe import driver_version

_LANES_PER_GPU = range(2, 9)  # two overlap host and device; past eight, threads queue for the GIL


class Resources(NamedTuple):
    """What the user allows. An empty field means all that there is."""

    backend: str = "auto"
    jobs: int | None = None
    devices: Sequence[int] = ()
    memory: int | None = None
    scheduler: str | None = None


class Placement(NamedTuple):
    seats: list[Seat]
    forks: bool
    """Whether workers start as copies of this process, sharing its references."""
    room: int
    """The memory that is left for tasks."""

    @property
    def lanes(self) -> int:
        return sum(seat.lanes for seat in self.seats)


def fits_like(request: Request, budget: int) -> bool:
    """The --like genomes are kept between files if they take at most half of the budget."""
    return memory.reference_bytes(request.like) <= budget // 2


def place(request: Request, resources: Resources, totals: Totals, can_fork: bool) -> Placement:
    """One process for each GPU, or else one for each core, as far as jobs and memory go."""
    cores = resources.jobs or select.usable_cpus()
    budget = resources.memory or memory.default_budget()
    devices, asked_driver = _devices(resources, cores, totals)
    forks = can_fork and not asked_driver
    wanted = min(len(devices) or cores, totals.jobs)

    keeps_like = fits_like(request, budget if forks else budget // wanted)
    references = memory.request_bytes(request, keeps_like)
    shared = memory.WORKER_BYTES + (references if forks else 0)
    each = memory.GPU_WORKER_BYTES if devices else memory.WORKER_BYTES
    each += 0 if forks else references
    typical = memory.working_bytes(totals.size // totals.jobs)
    count = max(1, min(wanted, (budget - shared) // (each + typical)))

    # A named GPU must work. One that `auto` chose may give way to the cpu back end.
    backend = "cuda" if resources.devices else resources.backend
    seats = []
    for index in range(count):
        share = max(1, (cores + index) // count)
        if devices:
            lanes = min(max(share, _LANES_PER_GPU[0]), _LANES_PER_GPU[-1], -(-totals.jobs // count))
            seats.append(Seat(backend, -(-share // lanes), lanes, devices[index], keeps_like))
        else:
            seats.append(Seat(backend, share, keeps_like=keeps_like))
    return Placement(seats, forks, max(0, budget - shared - count * each))


def repays_gpu(size: int, cores: int) -> bool:
    return size >= cores * select.GPU_WORTH_BYTES_PER_THREAD


def _devices(resources: Resources, cores: int, totals: Totals) -> tuple[list[int], bool]:
    """The GPUs to use, and whether CUDA may have started, after which a fork is not safe."""
    if resources.devices:
        return list(dict.fromkeys(resources.devices)), True
    if resources.backend == "cuda":
        return select.visible_gpus() or [0], True  # the worker will say why there is none
    if resources.backend == "auto" and repays_gpu(totals.size, cores):
        return select.visible_gpus(), driver_version() is not None
    return [], False
