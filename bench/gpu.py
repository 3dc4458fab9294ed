"""cuda against cpu, for a machine that has a GPU. The table is printed, and never published."""

import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from bench import cases, inputs
from bench.batch import SMALL, mutants
from bench.harness import Bench, Block, Command, Run, gpucomp, measure, race, require_same, table
from gpucomp.device import probe
from gpucomp.device.select import choose_backend, usable_cpus
from gpucomp.errors import BackendError

TITLE = "A GPU against the CPU"
ORDER = 85
ON_REQUEST = True

BACKENDS = ("cpu", "cuda")


def obstacle() -> str | None:
    try:
        choose_backend("cuda")
    except BackendError as error:
        return f"there is no GPU to time, since {error}"
    return None


def run(bench: Bench) -> list[Block]:
    rows = []
    for name, command, expected in _jobs(bench):
        jobs = {each: partial(_checked, bench, command, each, expected) for each in BACKENDS}
        jobs["cuda"]()  # compiles the kernels, and fills the page cache
        cpu, cuda = race(jobs, rounds=1 if bench.quick else bench.rounds(3)).values()
        figures = cpu.seconds, cuda.seconds, cpu.seconds / cuda.seconds
        rows.append([name, *figures, cpu.cpu_seconds, cuda.cpu_seconds, cuda.peak_bytes / 1e6])
    gpus = ", ".join(f"{g.name} ({g.memory_bytes / 2**30:.0f} GiB)" for g in probe.usable_gpus())
    header = ["Job", "cpu, s", "cuda, s", "Speed-up", "cpu, CPU s", "cuda, CPU s", "cuda, peak MB"]
    return [
        f"{gpus}; a driver for CUDA {probe.dotted(probe.driver_version() or 0)}; "
        f"{usable_cpus()} threads. Whole processes, with the kernels compiled beforehand. A batch "
        "uses every GPU, and `pull` reads a local file. Every output was compared with its "
        "original, or with the cpu back end's archive."
        + " This was a quick run, on inputs much smaller than their names say."
        * bench.quick,
        table(header, rows),
        "Please send us this section, with the file of `gpucomp doctor --report`.",
    ]


def _jobs(bench: Bench) -> Iterator[tuple[str, Command, Path]]:
    """Each with the file or folder that it must write."""

    def archive_of(source: Path, name: str, *options: str) -> Path:
        archive = bench.scratch / name
        _remove(archive)
        measure(gpucomp("compress", source, *options, "-o", archive, "--backend", "cpu"))
        return archive

    human = [124_000 if bench.quick else 124_000_000] * 25
    pairs: dict[str, Callable[[], inputs.Pair]] = {
        "mutated chrX": partial(inputs.mutated_chrx, bench),
        "700 Mb": partial(inputs.mutated_chrx, bench, tenfold=True),
        "3.1 Gb": partial(inputs.generated, bench, human),
    }
    for name, make in pairs.items():
        source, reference = make()
        complete = archive_of(source, "archive.gpz")
        yield f"{name}, `compress`", ["compress", source], complete
        yield f"{name}, `pull`", ["pull", complete, "--ref", reference], source
        planned = archive_of(source, "archive.gpz", *cases.CHRX.options)
        yield f"{name}, planned `decompress`", ["decompress", planned, "--ref", reference], source

    virus = bench.genome("EMC_2012")
    for name, parent, count in [("viruses", virus, 10_000), ("bacteria", bench.genome("COL"), 200)]:
        count //= 50 if bench.quick else 1
        folder = mutants(bench, parent.stem, [parent], count)
        archives = archive_of(folder, name, *SMALL)
        yield f"{count:,} {name}, `decompress`", ["decompress", archives, "--ref", parent], folder
    yield "one virus, `compress`", ["compress", virus], archive_of(virus, "archive.gpz")


def _checked(bench: Bench, command: Command, backend: str, expected: Path) -> Run:
    output = bench.scratch / "output"
    run = measure(gpucomp(*command, "-o", output, "--backend", backend))
    for path in expected.iterdir() if expected.is_dir() else [expected]:
        require_same(output / path.relative_to(expected), path)
    _remove(output)
    return run


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
