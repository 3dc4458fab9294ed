"""What `mirror --backend cuda` asks of a GPU, and what stays on the host. It needs no GPU."""

import os
import shutil
import time
from collections import Counter
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import gpucomp
from bench.harness import Bench, BenchError, Block, Target, table, targets
from bench.host_share import Timed, stand_in, traffic
from examples.serve import serve
from gpucomp.tree.backends.on_cpu import CpuTree

TITLE = "What a GPU or Dask could do for a mirror"
ORDER = 82
OWN_GENOMES = True

_COUNTS = (10, 100)


class _OnHost(CpuTree):
    def extend(self, *_: object) -> None:
        """The host has its reference already."""


def obstacle() -> str | None:
    return None if _folders() else "name folders of genomes in GPUCOMP_COLLECTIONS"


def _folders() -> list[Path]:
    return [*map(Path, filter(None, os.environ.get("GPUCOMP_COLLECTIONS", "").split(os.pathsep)))]


def run(bench: Bench) -> list[Block]:
    counted, timed, goals, sites = [], [], [], []
    for folder in _folders():
        files = sorted(path for path in folder.iterdir() if path.is_file())
        if len(files) < _COUNTS[-1] or files[0].stat().st_size < 200_000:  # viruses go in packs
            continue
        for count in _COUNTS[:1] if bench.quick else _COUNTS:
            site = bench.scratch / f"{folder.name}-{count}"
            site.mkdir()
            for path in files[:count]:
                gpucomp.compress_file(path, site / f"{path.name}.gpz")
            gpucomp.index(site)
            mirror = partial(_mirror, site, bench.scratch / "copy")
            counted.append(
                [f"{folder.name}, {count}", *traffic(mirror), _requests(bench, site) / count]
            )
            timed.append([f"{folder.name}, {count}", *_times(mirror)])
        sites.append(site)
        if not bench.quick:
            few, many = counted[-2:]
            goals += [
                Target(f"{what}, 100 of {folder.name} against 10", many[n] / few[n], most, "×")
                for n, what, most in [(1, "Launches", 4), (2, "Waits", 6)]
            ]
    return [
        "The first 10 and 100 genomes of each collection, from a local site into an empty folder. "
        "No GPU was run. The traffic is counted in the tests' stand-in for CuPy, where the `cuda` "
        "back end queued every copy and launch, and the `cpu` back end supplied their results. "
        "The requests are those of the same mirror from a server on loopback.",
        table(
            ["Genomes", "Launches", "Waits", "MB to the GPU", "MB back", "Requests a genome"],
            counted,
        ),
        "CPU seconds, in a process that has already started. For `cuda` the kernels ran on the CPU "
        "and were timed apart, and the host's part leaves out launching and copying. The gain is "
        "what a GPU would give if its work took no time at all; under 1, it cannot help.",
        table(
            [
                *("Genomes", "`cpu`, s", "`cuda`'s host, s", "Host's share", "Gain at most"),
                *("`cpu`, bytes", "`cuda`, bytes"),
            ],
            timed,
        ),
        *_on_dask(bench, sites),
        targets(*goals),
    ]


def _mirror(site: Path, copy: Path, backend: str) -> tuple[float, int]:
    """CPU seconds, and bytes read. Each file is checked against its digest as it is written."""
    shutil.rmtree(copy, ignore_errors=True)
    start = time.process_time()
    made = _checked(gpucomp.mirror(site, copy, backend=backend, jobs=1))
    return time.process_time() - start, made.bytes_read


def _checked(made: gpucomp.Mirrored) -> gpucomp.Mirrored:
    if errors := [each.error for each in made.files if each.status != "ok"]:
        raise BenchError(f"a file failed: {errors[0]}")
    return made


def _requests(bench: Bench, site: Path) -> int:
    shutil.rmtree(copy := bench.scratch / "copy", ignore_errors=True)
    with serve(site) as server, stand_in(lambda _: _OnHost(1, portable=False)):
        return gpucomp.mirror(server.url, copy, backend="cuda").requests


def _on_dask(bench: Bench, sites: list[Path]) -> list[Block]:
    if len(sites) < 2 or not find_spec("distributed"):
        return []
    from distributed import LocalCluster

    both, copy, rows = bench.scratch / "all", bench.scratch / "copy", []
    for site in sites:
        shutil.copytree(site, both / site.name, ignore=shutil.ignore_patterns("*gpucomp*"))
    gpucomp.index(both)
    cluster = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, serve(both) as server:

        def once(jobs: int, scheduler: str | None) -> tuple[float, int, int]:
            shutil.rmtree(copy, ignore_errors=True)
            start = time.perf_counter()
            made = _checked(gpucomp.mirror(server.url, copy, jobs=jobs, scheduler=scheduler))
            return time.perf_counter() - start, made.requests, made.wire_bytes

        for name, jobs, scheduler in [
            ("no Dask, `-j 1`", 1, None),
            ("no Dask, `-j 2`", 2, None),
            ("2 workers, `-j 1`", 1, cluster.scheduler_address),
        ]:
            rows.append([name, *min(once(jobs, scheduler) for _ in range(2))])
    return [
        "All these species in one site on loopback, with the `cpu` back end. The Dask workers are "
        "processes on the same machine, and have already started. Each row is the better of two.",
        table(["Mirror", "Seconds", "Requests", "Bytes on the wire"], rows),
    ]


def _times(mirror: partial[tuple[float, int]]) -> list[object]:
    on_cpu, cpu_bytes = min(mirror("cpu") for _ in range(2))
    spent: Counter[str] = Counter()
    with stand_in(lambda _: Timed(_OnHost(1, portable=False), "tree", spent)):
        total, cuda_bytes = mirror("cuda")
    host = total - spent["device"] / 1e9
    return [on_cpu, host, f"{host / total:.0%}", f"{on_cpu / host:.2f}×", cpu_bytes, cuda_bytes]
