"""`mirror` on folders of real genomes, against a plain download over the same slow link."""

import argparse
import gzip
import json
import os
import shlex
import shutil
import statistics
import subprocess
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from bench import link, nginx, simulate
from bench.harness import (
    Bench,
    BenchError,
    Block,
    Command,
    Run,
    Target,
    averaged,
    gpucomp,
    measure,
    race,
    table,
    targets,
)

TITLE = "Mirroring a collection over a slow link"
ORDER = 4
TOOLS = ("nginx", "curl", "gzip")
PEERS = ("mbgc",)
OWN_GENOMES = True

_PARTS = ("link", "speeds", "s3", "cores", "tenfold")
_SPEEDS = (100, 500, 1000, 2500)
_ROUNDS = 3
_PIPELINES = 16  # as many connections as `mirror` opens by default
_NEW = 10
_SMALL_GENOME = 200_000
_ONE_RANGE = "max_ranges 1;"  # as S3 does, it answers several ranges with the whole file
_FIGURE = "mirror.png"

# By the number of files and their bytes: MBGC 2.1.5's size with -m 3, and the source.
_PUBLIC = {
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


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--collection",
        action="append",
        type=Path,
        metavar="FOLDER",
        help="FASTA files, plain or gzipped; repeatable (default: $GPUCOMP_COLLECTIONS, as a PATH)",
    )
    group.add_argument(
        "--part", action="append", choices=_PARTS, help="run only this, and print it; repeatable"
    )
    group.add_argument("--megabits", type=int, default=250, metavar="N", help="(default: 250)")
    group.add_argument("--round-trip", type=int, default=30, metavar="MS", help="(default: 30)")
    group.add_argument(
        "--keep-sites",
        action="store_true",
        help="reuse the archives of an earlier run, from $GPUCOMP_BENCH_WORK",
    )


def obstacle(options: argparse.Namespace) -> str | None:
    if not (folders := _folders(options)):
        return "name folders of genomes with --collection or GPUCOMP_COLLECTIONS"
    return next((f"{each} holds no genomes" for each in folders if not _files(each)), None)


def is_partial(options: argparse.Namespace) -> bool:
    return bool(options.part or options.keep_sites)


def _folders(options: argparse.Namespace) -> list[Path]:
    listed = filter(None, os.environ.get("GPUCOMP_COLLECTIONS", "").split(os.pathsep))
    return [Path(folder).resolve() for folder in options.collection or listed]


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("[!.]*") if path.is_file())


def _content(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@dataclass(frozen=True)
class _Fetched:
    run: Run
    requests: int
    bodies: int
    traffic: link.Traffic
    report: Sequence[dict] = ()


class _Collection:
    """A folder of genomes, and the ways to fetch it. Each is measured once."""

    def __init__(self, bench: Bench, folder: Path) -> None:
        self.bench, self.folder, self.name, self.files = bench, folder, folder.name, _files(folder)
        self.size = sum(
            len(_content(path)) if path.suffix == ".gz" else path.stat().st_size
            for path in self.files
        )
        self.key = f"{self.name}_{len(self.files)}_{self.size}"
        self.copy = bench.scratch / "copy"
        self._races: dict[int, tuple[_Fetched, _Fetched]] = {}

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

        return _files(self.bench.cached(f"{self.key}_gzip", write))

    @cached_property
    def mbgc(self) -> int | None:
        if not shutil.which("mbgc"):
            return _PUBLIC.get((len(self.files), self.size), [None])[0]
        listing, archive = self.bench.scratch / "list", self.bench.scratch / f"{self.key}.mbgc"
        listing.write_text("".join(f"{path}\n" for path in self.files))
        measure(["mbgc", "c", "-m", "3", listing, archive])
        return archive.stat().st_size

    def mirror(
        self,
        megabits: int | None,
        directives: str = "",
        cores: int | None = None,
        site: Path | None = None,
    ) -> _Fetched:
        """Fetch into an empty folder; or from `site`, into what the last call left."""
        if site is None:
            shutil.rmtree(self.copy, ignore_errors=True)
        report = self.bench.scratch / "report.jsonl"
        words = gpucomp("mirror", "{url}", "-o", self.copy, "--report", report)
        if cores:
            allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
            words = ["taskset", "-c", allowed, *words, "-j", cores]
        fetched = self._fetch(site or self.site, words, megabits, directives)
        for path in self.files:
            name = str(path.relative_to(self.folder)).removesuffix(".gz")
            if (self.copy / name).read_bytes() != _content(path):
                raise BenchError(f"the mirrored {name} differs from {path}")
        lines = map(json.loads, report.read_text().splitlines())
        return _Fetched(**vars(fetched) | {"report": [e for e in lines if e["status"] == "ok"]})

    def download(self, megabits: int) -> _Fetched:
        """Each pipeline keeps its connection, and is spared writing a file for each genome."""
        shutil.rmtree(self.copy, ignore_errors=True)
        self.copy.mkdir()
        shares = range(min(_PIPELINES, len(self.files)))
        script = ""
        for share in shares:
            names = ",".join(path.name for path in self.gzipped[share::_PIPELINES])
            output = shlex.quote(str(self.copy / str(share)))
            script += f'curl -sSf "$1/{{{names}}}" | gunzip > {output} &\n'
        (program := self.bench.scratch / "download.sh").write_text(f"{script}wait\n")
        fetched = self._fetch(self.gzipped[0].parent, ["sh", program, "{url}"], megabits)
        for share in shares:
            expected = b"".join(map(_content, self.files[share::_PIPELINES]))
            if (self.copy / str(share)).read_bytes() != expected:
                raise BenchError(f"the download of {self.name} differs from it")
        return fetched

    def race(self, megabits: int) -> tuple[_Fetched, _Fetched]:
        """`mirror` and the download, in turns."""
        if megabits not in self._races:
            rounds = self.bench.rounds(_ROUNDS if megabits == self.bench.options.megabits else 1)
            runs = [(self.mirror(megabits), self.download(megabits)) for _ in range(rounds)]
            ours, theirs = map(_median, zip(*runs, strict=True))
            self._races[megabits] = ours, theirs
        return self._races[megabits]

    def gunzip(self) -> Run:
        script = 'cat "$1"/* | gunzip > "$2"'
        command = ["sh", "-c", script, "sh", self.gzipped[0].parent, self.bench.scratch / "joined"]
        return race({"gunzip": command}, self.bench.rounds(_ROUNDS))["gunzip"]

    def _fetch(
        self, root: Path, words: Command, megabits: int | None, directives: str = ""
    ) -> _Fetched:
        """With no `megabits`, the link is as fast as the proxy, and has no delay."""
        speed = (megabits, self.bench.options.round_trip / 1000) if megabits else (10**6, 0)
        with nginx.serve(root, directives) as server, link.throttled(server.url, *speed) as slow:
            words = [slow.url if word == "{url}" else word for word in words]
            done = measure(["env", "no_proxy=127.0.0.1", *words])
            traffic, log = slow.take_traffic(), server.take_log()
        # nginx also counts what it had buffered for a client that hung up.
        bodies = min(traffic.down, sum(entry.body_bytes for entry in log))
        return _Fetched(done, len(log), bodies, traffic)


def _median(runs: Sequence[_Fetched]) -> _Fetched:
    return sorted(runs, key=lambda fetched: fetched.run.seconds)[len(runs) // 2]


def run(bench: Bench) -> list[Block]:
    collections = [_Collection(bench, folder) for folder in _folders(bench.options)]
    parts = {"link": _link, "speeds": _speeds, "s3": _s3, "cores": _cores, "tenfold": _tenfold}
    chosen = bench.options.part or (["link"] if bench.quick else _PARTS)
    return [block for part in chosen for block in parts[part](bench, collections)]


def _link(bench: Bench, collections: list[_Collection]) -> Iterator[Block]:
    options, sizes, times, goals = bench.options, [], [], []
    for each in collections:
        ours, theirs = each.race(options.megabits)
        wire, cpu = ours.traffic.wire_bytes, ours.run.cpu_seconds / each.gunzip().cpu_seconds
        ratio = ours.run.seconds / theirs.run.seconds
        gzipped = theirs.traffic.wire_bytes
        sizes.append(
            [each.name, each.size, gzipped, wire, ours.bodies, each.mbgc or "-", ours.requests]
        )
        seconds = [theirs.run.seconds, ours.run.seconds, ratio, ours.run.cpu_seconds]
        times.append([each.name, *seconds, cpu, ours.run.peak_bytes / 1e6])
        goals.append(Target(f"{each.name}: time against the download", ratio, 1))
        if each.is_of_viruses:
            goals.append(Target(f"{each.name}: requests a genome", _per_genome(each, ours), 0.14))
            goals.append(Target(f"{each.name}: wire bytes a genome", wire / len(each.files), 239))
            continue
        goals.append(Target(f"{each.name}: requests a genome", _per_genome(each, ours), 3))
        goals.append(Target(f"{each.name}: CPU time against gunzip", cpu, 2))
        if each.mbgc:
            goals.append(Target(f"{each.name}: bodies against MBGC", ours.bodies / each.mbgc, 1.6))
            goals.append(Target(f"{each.name}: wire bytes against MBGC", wire / each.mbgc, 1.7))
    yield (
        f"The receiver starts with nothing, and reads from nginx through a proxy on loopback that "
        f"allows {options.megabits:,} Mbit/s with a round trip of {options.round_trip} ms. The "
        f"plain download is {_PIPELINES} pipelines of `curl | gunzip`, each on one kept-alive "
        "connection. Bytes on the wire count both directions, with HTTP's headers. "
        f"{averaged(bench.rounds(_ROUNDS))}"
    )
    yield table(
        [
            *("Collection", "FASTA", "gzip, on the wire", "`mirror`, on the wire"),
            *("`mirror`, bodies", "MBGC", "Requests"),
        ],
        sizes,
    )
    yield table(
        [
            *("Collection", "Download, s", "`mirror`, s", "Ratio"),
            *("`mirror`, CPU s", "CPU against `gunzip` alone", "Peak MB"),
        ],
        times,
    )
    known = {each.name: _PUBLIC.get((len(each.files), each.size)) for each in collections}
    yield " ".join(
        [
            "MBGC sees every genome when it compresses, and makes one archive of them with `-m 3`.",
            *["Its sizes were measured apart, with version 2.1.5."] * (not shutil.which("mbgc")),
            *(f"`{name}` is {public[1]}." for name, public in known.items() if public),
        ]
    )
    yield targets(*goals)


def _per_genome(collection: _Collection, fetched: _Fetched) -> float:
    return fetched.requests / len(collection.files)


def tie(leads: dict[int, float]) -> str:
    """The speed at which `mirror`'s lead, in seconds at each speed, first falls to nothing."""
    speeds = sorted(leads)
    if leads[speeds[0]] < 0:
        return f"below {speeds[0]:,}"
    for slow, fast in pairwise(speeds):
        if leads[fast] < 0:  # the time of a download is linear in 1 / speed
            share = leads[slow] / (leads[slow] - leads[fast])
            return f"{round(1 / ((1 - share) / slow + share / fast), -1):,.0f}"
    return f"above {speeds[-1]:,}"


def _speeds(bench: Bench, collections: list[_Collection]) -> Iterator[Block]:
    speeds = sorted({*_SPEEDS, bench.options.megabits})
    seconds = {
        each.name: {speed: [side.run.seconds for side in each.race(speed)] for speed in speeds}
        for each in collections
    }
    _plot(seconds, bench.figures / _FIGURE)
    yield f"![Seconds against the speed of the link](figures/{_FIGURE})"
    yield "Seconds for `mirror` / the download at other speeds, from one run each:"
    yield table(
        ["Collection", *(f"{speed:,} Mbit/s" for speed in speeds), "They tie at, Mbit/s"],
        (
            [
                name,
                *(f"{ours:.2f} / {theirs:.2f}" for ours, theirs in at.values()),
                tie({speed: theirs - ours for speed, (ours, theirs) in at.items()}),
            ]
            for name, at in seconds.items()
        ),
    )


def _s3(bench: Bench, collections: list[_Collection]) -> Iterator[Block]:
    fetched = {each.name: each.mirror(bench.options.megabits, _ONE_RANGE) for each in collections}
    yield "From a server that gives only one range for each request, as S3 does, in one run:"
    yield table(
        ["Collection", "Seconds", "On the wire", "Bodies", "Requests"],
        (
            [n, f.run.seconds, f.traffic.wire_bytes, f.bodies, f.requests]
            for n, f in fetched.items()
        ),
    )


def _cores(bench: Bench, collections: list[_Collection]) -> Iterator[Block]:
    rows, goals, rounds = [], [], bench.rounds(_ROUNDS)
    for each in collections:
        runs = [[each.mirror(None, cores=cores) for cores in (1, 2)] for _ in range(rounds)]
        one, two = map(_median, zip(*runs, strict=True))
        took = [1000 * line["seconds"] for line in one.report]
        tenth, last = (statistics.median(part or took) for part in (took[5:15], took[-10:]))
        serial = 2 * two.run.seconds / one.run.seconds - 1
        rows.append([each.name, one.run.seconds, two.run.seconds, f"{serial:.0%}", tenth, last])
        if not each.is_of_viruses:
            goals.append(Target(f"{each.name}: the last against the tenth", last / tenth, 1))
    yield (
        "With no limit on the link, and `mirror` held to one core or to two. The serial share "
        "follows from Amdahl's law, and includes start-up. A genome's time is the median of ten "
        "in `--report`, on one core."
    )
    yield table(
        ["Collection", "1 core, s", "2 cores, s", "Serial", "The tenth, ms", "The last, ms"], rows
    )
    yield targets(*goals)


def _tenfold(bench: Bench, collections: list[_Collection]) -> Iterator[Block]:
    megabits, firsts, updates, goals = bench.options.megabits, [], [], []
    for real in (each for each in collections if not each.is_of_viruses):
        folder = bench.cached(f"{real.key}_tenfold", lambda path, real=real: _simulate(real, path))
        many, new = _Collection(bench, folder / "many"), _Collection(bench, folder / "new")
        many.key = f"{real.key}_many"
        tenth, first = real.race(megabits)[0], many.mirror(megabits)
        site = Path(shutil.copytree(many.site, bench.scratch / "grown"))
        update = new.mirror(megabits, site=new.publish(site))
        shutil.rmtree(site)

        growth, peak = first.run.seconds / tenth.run.seconds, first.run.peak_bytes / 1e6
        firsts.append(
            [real.name, len(many.files), first.run.seconds, growth, peak, first.traffic.wire_bytes]
        )
        # Genomes overlap in time, so the last ten get their share of the whole run.
        took, last = [line["seconds"] for line in first.report], first.report[-_NEW:]
        seconds = first.run.seconds * sum(took[-_NEW:]) / sum(took)
        bodies = sum(line["bytes_read"] for line in last)
        updates.append([real.name, update.run.seconds, seconds, update.bodies, bodies])
        goals += [
            Target(f"{real.name}, tenfold: time against the real set", growth, 11),
            Target(f"{real.name}, tenfold: memory", peak, 1000, "MB"),
            Target(
                f"{real.name}, ten new: time against a second plus thrice the last ten's",
                update.run.seconds / (1 + 3 * seconds),
                1,
            ),
        ]
    if not firsts:
        return
    yield (
        "Ten times as many genomes, simulated: each real draft has ten descendants, with "
        "mutations, gained genes and new contig breaks. Ten more then join that mirror. "
        "Each is one run over the slow link."
    )
    yield table(
        ["Simulated from", "Genomes", "Seconds", "Against the real set", "Peak MB", "On the wire"],
        firsts,
    )
    yield table(
        [
            *("Simulated from", "Ten new, s", "The first run's last ten, s"),
            *("Ten new, bodies with the index", "The last ten, bodies"),
        ],
        updates,
    )
    yield targets(*goals)


def _simulate(real: _Collection, folder: Path) -> None:
    count = len(real.files)
    for part in ("many", "new"):
        (folder / part).mkdir(parents=True)
    joining = [number * count // _NEW for number in range(_NEW)]
    for number, path in enumerate(real.files):
        children = simulate.lineage(simulate.read_fasta(path), 10 + joining.count(number), number)
        for child, contigs in enumerate(children):
            # Relatives are not neighbours by name.
            name = f"simulated_{child * count + number:05}"
            records = [(f"{name}_{n} length={len(c)}", c) for n, c in enumerate(contigs, 1)]
            simulate.write_fasta(folder / ("many" if child < 10 else "new") / f"{name}.fa", records)


def _plot(seconds: dict[str, dict[int, list[float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(seconds), squeeze=False)[0]
    for axes, (name, at) in zip(panels, seconds.items(), strict=True):
        ours, theirs = zip(*at.values(), strict=True)
        axes.plot([*at], ours, "o-", color="#0072b2", label="gpucomp mirror")
        axes.plot([*at], theirs, "s--", color="#d55e00", label="curl | gunzip")
        axes.set(title=name, xlabel="Link, Mbit/s", xscale="log", ylim=(0, None))
        axes.set_xticks([*at], [f"{speed:,}" for speed in at])
        axes.minorticks_off()
        axes.grid(color="#dddddd")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Seconds")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=130)
