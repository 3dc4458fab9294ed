"""A folder of genomes, fetched over a slow link by `mirror` or as gzip files."""

import gzip
import json
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bench import link, nginx
from bench.harness import (
    Bench,
    BenchError,
    Command,
    Run,
    gpucomp,
    measure,
    race,
)

ROUNDS = 5
PIPELINES = 16  # as many connections as `mirror` may open by default
_SMALL_GENOME = 200_000

# By the number of files and their bytes: MBGC 2.1.5's size with -m 3, and the source.
PUBLIC = {
    (100, 217_809_808): (
        835_235,
        "the first 100 *N. gonorrhoeae* drafts of Grad et al. 2016, from `isolates/contigs` in "
        "github.com/c2-d2/rase-db-ngonorrhoeae-gisp",
    ),
    (100, 212_521_081): (
        1_850_704,
        "the first 100 *S. pneumoniae* drafts of Croucher et al. 2013, from `isolates` in "
        "github.com/c2-d2/rase-db-spneumoniae-sparc",
    ),
    (418, 12_475_184): (
        30_384,
        "the 418 genomes of `data/example_sequences.fasta.gz` in github.com/nextstrain/ncov, "
        "a file each",
    ),
}


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("[!.]*") if path.is_file())


def _content(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@dataclass(frozen=True)
class Fetched:
    run: Run
    requests: int
    bodies: int
    traffic: link.Traffic
    report: Sequence[dict] = ()


_Fetch = Callable[[Command], Fetched]
"""Runs a command, in which {url} stands for the site."""


class Collection:
    """A folder of genomes, and the ways to fetch it. Each is measured once."""

    def __init__(self, bench: Bench, folder: Path) -> None:
        self.bench, self.folder, self.name, self.files = (
            bench,
            folder,
            folder.name,
            files_in(folder),
        )
        self.size = sum(
            len(_content(path)) if path.suffix == ".gz" else path.stat().st_size
            for path in self.files
        )
        self.key = f"{self.name}_{len(self.files)}_{self.size}"
        self.copy = bench.scratch / "copy"
        self._races: dict[int, tuple[Fetched, Fetched]] = {}

    @property
    def is_of_viruses(self) -> bool:
        return self.size < _SMALL_GENOME * len(self.files)

    @cached_property
    def site(self) -> Path:
        if self.bench.options.keep_sites:
            return self.bench.cached(f"{self.key}_site", self.publish)
        return self.publish(self.bench.scratch / f"{self.key}_site")

    def publish(self, site: Path) -> Path:
        measure(gpucomp("compress", self.folder, "-o", f"{site}/"))
        measure(gpucomp("index", site))
        return site

    @cached_property
    def gzipped(self) -> list[Path]:
        def write(folder: Path) -> None:
            def pack(number: int, path: Path) -> None:
                command = ["cat" if path.suffix == ".gz" else "gzip"]
                with path.open("rb") as source, (folder / f"{number:06}.gz").open("wb") as packed:
                    subprocess.run(command, stdin=source, stdout=packed, check=True)

            folder.mkdir()
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                list(pool.map(pack, range(len(self.files)), self.files))

        return files_in(self.bench.cached(f"{self.key}_gzip", write))

    @cached_property
    def mbgc(self) -> int | None:
        if not shutil.which("mbgc"):
            return PUBLIC.get((len(self.files), self.size), [None])[0]
        listing, archive = self.bench.scratch / "list", self.bench.scratch / f"{self.key}.mbgc"
        listing.write_text("".join(f"{path}\n" for path in self.files))
        measure(["mbgc", "c", "-m", "3", listing, archive])
        return archive.stat().st_size

    def mirror(
        self,
        megabits: int | None,
        directives: str = "",
        cores: int = 0,
        connections: int = PIPELINES,
    ) -> Fetched:
        """Into an empty folder."""
        shutil.rmtree(self.copy, ignore_errors=True)
        with served(self.bench, self.site, megabits, directives) as fetch:
            return self.update(fetch, cores, connections)

    def update(self, fetch: _Fetch, cores: int = 0, connections: int = PIPELINES) -> Fetched:
        """Into what the last call left."""
        report = self.bench.scratch / "report.jsonl"
        words = gpucomp("mirror", "{url}", "-o", self.copy, "--report", report)
        words += ["--connections", connections] * (connections != PIPELINES)
        if cores:
            allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
            words = ["taskset", "-c", allowed, *words, "-j", cores]
        fetched = fetch(words)
        for path in self.files:
            name = str(path.relative_to(self.folder)).removesuffix(".gz")
            if (self.copy / name).read_bytes() != _content(path):
                raise BenchError(f"the mirrored {name} differs from {path}")
        lines = map(json.loads, report.read_text().splitlines())
        return replace(fetched, report=[line for line in lines if line["status"] == "ok"])

    def download(self, megabits: int) -> Fetched:
        """The faster of the plain ways. Only small files gain from more connections."""
        ways = [self._piped, self._side_by_side] if self.is_of_viruses else [self._piped]
        return min((way(megabits) for way in ways), key=lambda fetched: fetched.run.seconds)

    def _side_by_side(self, megabits: int) -> Fetched:
        shutil.rmtree(self.copy, ignore_errors=True)
        self.copy.mkdir()
        curl = f'curl -sSf -Z --parallel-immediate -O "$1/[000000-{len(self.files) - 1:06}].gz"'
        script = f'cd "$2" && {curl} && gunzip -r .'
        with served(self.bench, self.gzipped[0].parent, megabits) as fetch:
            fetched = fetch(["sh", "-c", script, "sh", "{url}", self.copy])
        if [*map(_content, files_in(self.copy))] != [*map(_content, self.files)]:
            raise BenchError(f"the download of {self.name} differs from it")
        return fetched

    def _piped(self, megabits: int) -> Fetched:
        """Each pipeline keeps its connection, and is spared writing a file for each genome."""
        shutil.rmtree(self.copy, ignore_errors=True)
        self.copy.mkdir()
        shares = range(min(PIPELINES, len(self.files)))
        script = ""
        for share in shares:
            names = ",".join(path.name for path in self.gzipped[share::PIPELINES])
            output = shlex.quote(str(self.copy / str(share)))
            script += f'curl -sSf "$1/{{{names}}}" | gunzip > {output} &\n'
        (program := self.bench.scratch / "download.sh").write_text(f"{script}wait\n")
        with served(self.bench, self.gzipped[0].parent, megabits) as fetch:
            fetched = fetch(["sh", program, "{url}"])
        for share in shares:
            expected = b"".join(map(_content, self.files[share::PIPELINES]))
            if (self.copy / str(share)).read_bytes() != expected:
                raise BenchError(f"the download of {self.name} differs from it")
        return fetched

    def race(self, megabits: int) -> tuple[Fetched, Fetched]:
        """`mirror` and the download, in turns."""
        if megabits not in self._races:
            rounds = self.bench.rounds(ROUNDS if megabits == self.bench.options.megabits else 1)
            runs = [(self.mirror(megabits), self.download(megabits)) for _ in range(rounds)]
            ours, theirs = map(median, zip(*runs, strict=True))
            self._races[megabits] = ours, theirs
        return self._races[megabits]

    def gunzip(self) -> Run:
        script = 'cat "$1"/* | gunzip > "$2"'
        command = ["sh", "-c", script, "sh", self.gzipped[0].parent, self.bench.scratch / "joined"]
        return race({"gunzip": command}, self.bench.rounds(ROUNDS))["gunzip"]


@contextmanager
def served(
    bench: Bench, root: Path, megabits: int | None, directives: str = ""
) -> Iterator[_Fetch]:
    """With no `megabits`, the link is as fast as the proxy, and has no delay."""

    def fetch(words: Command) -> Fetched:
        os.sync()  # so that it does not wait for the writes of whatever ran before
        words = [slow.url if word == "{url}" else word for word in words]
        done = measure(["env", "no_proxy=127.0.0.1", *words])
        traffic, log = slow.take_traffic(), server.take_log()
        # nginx also counts what it had buffered for a client that hung up.
        bodies = min(traffic.down, sum(entry.body_bytes for entry in log))
        return Fetched(done, len(log), bodies, traffic)

    speed = (megabits, bench.options.round_trip / 1000) if megabits else (10**6, 0)
    with nginx.serve(root, directives) as server, link.throttled(server.url, *speed) as slow:
        yield fetch


def median(runs: Sequence[Fetched]) -> Fetched:
    return sorted(runs, key=lambda fetched: fetched.run.seconds)[len(runs) // 2]
