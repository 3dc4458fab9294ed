"""What every topic uses: its inputs, timed processes, and the tables of its section.

A topic is a module in this package with

    TITLE = "Heading of its section"
    ORDER = 50            # sections are sorted by this
    TOOLS = ("zstd",)     # optional: the programs it needs, whose versions are recorded
    PEERS = ("rdiff",)    # optional: programs that it runs only if they are on the PATH
    ON_REQUEST = True     # optional: run only if named, and never published
    OWN_GENOMES = True    # optional: it does not need the genomes that `genomes` fetches

    def run(bench: Bench) -> list[Block]: ...

    def add_arguments(group) -> None: ...       # optional: its own flags, in `bench.options`
    def obstacle(options) -> str | None: ...    # optional: why it cannot run here
    def is_partial(options) -> bool: ...        # optional: whether to print instead of publishing

It needs no entry in any list.

A block is a Markdown paragraph or table for the page, or `targets(...)`: the regression limits,
which `--check` enforces and the page never shows.
"""

import argparse
import gzip
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

Command = Sequence[str | int | Path]

ROOT = Path(__file__).parent.parent
ZSTD = "`zstd -3 -T2`"
REPEATS = 5
_CHUNK_BYTES = 1 << 22


class BenchError(Exception):
    """A measurement could not be made, or a command gave the wrong result."""


@dataclass(frozen=True)
class Bench:
    genomes: Path  # the real genomes, gzipped
    work: Path  # generated inputs, which later runs may reuse
    scratch: Path  # empty when a topic starts, and removed when it ends
    figures: Path  # a section links to these as figures/NAME
    quick: bool  # use small inputs: the run only checks that the topic works
    repeats: int = REPEATS  # the most times that a command is timed
    options: argparse.Namespace = field(default_factory=argparse.Namespace)

    def rounds(self, most: int = REPEATS) -> int:
        """How often to time a job that is too slow to repeat more than `most` times."""
        return min(self.repeats, most)

    def cached(self, name: str, write: Callable[[Path], object]) -> Path:
        """The file or folder `name` in the work folder, made by `write(path)` if it is absent."""
        path = self.work / name
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=self.work) as staging:
                write(Path(staging, name))
                Path(staging, name).rename(path)
        return path

    def genome(self, name: str) -> Path:
        """An uncompressed real genome, such as "COL", "chrX_70M" or the virus "EMC_2012"."""
        virus = self.genomes / "mers" / f"{name}.fna"
        if virus.exists():
            return virus

        def unpack(path: Path) -> None:
            with gzip.open(self.genomes / f"{name}.fa.gz") as packed, path.open("wb") as plain:
                shutil.copyfileobj(packed, plain, _CHUNK_BYTES)

        return self.cached(f"{name}.fa", unpack)


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    peak_bytes: int  # of the largest single process; never under the launcher's 10 MB or so
    stdout: str


def gpucomp(*arguments: str | int | Path) -> Command:
    """The `gpucomp` command of this interpreter, whatever is on the PATH."""
    return [sys.executable, "-P", "-c", "from gpucomp.cli import main; main()", *arguments]


def zstd(source: Path, output: Path) -> Command:
    """The yardstick for speed."""
    return ["zstd", "-3", "-T2", "-q", "-f", source, "-o", output]


def measure(command: Command, *, exit_code: int = 0, cwd: Path | None = None) -> Run:
    """Run a whole process once. Any other exit code than the expected one is an error."""
    words = [str(word) for word in command]
    # An installed package runs from compiled bytecode.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    launcher = [sys.executable, "-I", "-S", str(Path(__file__).with_name("launch.py"))]
    with tempfile.TemporaryFile() as report:
        done = subprocess.run(
            [*launcher, str(report.fileno()), *words],
            pass_fds=[report.fileno()],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            cwd=cwd,
        )
        if done.returncode != exit_code:
            raise BenchError(
                f"exit code {done.returncode}, not {exit_code}: {shlex.join(words)}\n{done.stderr}"
            )
        report.seek(0)
        seconds, cpu_seconds, peak_bytes = report.read().split()
    return Run(float(seconds), float(cpu_seconds), int(peak_bytes), done.stdout)


def race(jobs: Mapping[str, Command | Callable[[], Run]], rounds: int = REPEATS) -> dict[str, Run]:
    """Run the jobs in turn, `rounds` times over: the median times and the highest peak of each.

    Taking turns makes a slow spell of the machine fall on all of them alike. A job that needs
    preparation or another exit code is a function that calls `measure`.
    """
    runs: dict[str, list[Run]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            runs[name].append(job() if callable(job) else measure(job))
    return {
        name: Run(
            statistics.median(run.seconds for run in repeats),
            statistics.median(run.cpu_seconds for run in repeats),
            max(run.peak_bytes for run in repeats),
            repeats[-1].stdout,
        )
        for name, repeats in runs.items()
    }


def averaged(rounds: int) -> str:
    """For the method of a table of times."""
    return f"Times are the median of {rounds} runs." if rounds > 1 else "Times are of one run."


def time_call(function: Callable[[], object], rounds: int = REPEATS) -> float:
    """The median wall time of a call in this process."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def require_same(restored: Path, original: Path) -> None:
    with restored.open("rb") as left, original.open("rb") as right:
        while (chunk := left.read(_CHUNK_BYTES)) == right.read(_CHUNK_BYTES):
            if not chunk:
                return
    raise BenchError(f"{restored} differs from {original}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Integers get separators, floats three digits; numbers go to the right."""
    cells = [[_cell(value) for value in row] for row in rows]
    rule = [
        "--:" if all(row[column][:1] in "-0123456789" for row in cells) else "---"
        for column in range(len(header))
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [list(header), rule, *cells])


def timings(runs: Mapping[str, Run]) -> str:
    """The table of a race whose first job is the peer."""
    peer = next(iter(runs.values()))
    return table(
        ["Command", "Seconds", "CPU seconds", "Time against the first", "Peak MB"],
        (
            [name, r.seconds, r.cpu_seconds, r.seconds / peer.seconds, r.peak_bytes / 1e6]
            for name, r in runs.items()
        ),
    )


@dataclass(frozen=True)
class Target:
    what: str
    measured: float
    limit: float
    unit: str = ""
    at_least: bool = False

    @property
    def met(self) -> bool:
        return self.measured >= self.limit if self.at_least else self.measured <= self.limit


Block = str | tuple[Target, ...]


def targets(*goals: Target) -> Block:
    return goals


def against_limits(goals: Iterable[Target]) -> str:
    """The table that puts each figure beside its limit, for the terminal."""
    return table(
        ["Figure", "Measured", "Limit", "Result"],
        (
            [
                goal.what,
                f"{_cell(goal.measured)} {goal.unit}".strip(),
                f"{'at least' if goal.at_least else 'at most'} {goal.limit:,} {goal.unit}".strip(),
                "met" if goal.met else "MISSED",
            ]
            for goal in goals
        ),
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
