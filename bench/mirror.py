"""`mirror` on folders of real genomes, against a plain download over the same slow link."""

import argparse
import os
import shutil
import statistics
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from bench import simulate
from bench.fetching import (
    PIPELINES,
    PUBLIC,
    ROUNDS,
    Collection,
    Fetched,
    files_in,
    median,
    served,
)
from bench.harness import (
    Bench,
    Block,
    Target,
    averaged,
    gpucomp,
    measure,
    table,
    targets,
)

TITLE = "Mirroring a collection over a slow link"
ORDER = 4
TOOLS = ("nginx", "curl", "gzip")
PEERS = ("mbgc",)
OWN_GENOMES = True

_PARTS = ("link", "speeds", "s3", "forecast", "cores", "tenfold", "species")
_SPEEDS = (100, 500, 1000, 2500)
_NEW = 10
_SPECIES, _STRAINS, _SPECIES_BASES = 120, 3, 3_000_000  # more than the pangenome may hold
_ONE_RANGE = "max_ranges 1;"  # as S3 does, it answers several ranges with the whole file
_FIGURE = "mirror.png"
_MBGC_APART = (
    "It was measured apart, in version 2.1.5, and then unpacked each public set of drafts in about "
    "1.3 s on 2 cores."
)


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
    return next((f"{each} holds no genomes" for each in folders if not files_in(each)), None)


def is_partial(options: argparse.Namespace) -> bool:
    return bool(options.part or options.keep_sites)


def _folders(options: argparse.Namespace) -> list[Path]:
    listed = filter(None, os.environ.get("GPUCOMP_COLLECTIONS", "").split(os.pathsep))
    return [Path(folder).resolve() for folder in options.collection or listed]


def run(bench: Bench) -> list[Block]:
    collections = [Collection(bench, folder) for folder in _folders(bench.options)]
    steps = _link, _speeds, _s3, _forecast, _cores, _tenfold, _species
    parts = dict(zip(_PARTS, steps, strict=True))
    chosen = bench.options.part or (["link"] if bench.quick else _PARTS)
    return [block for part in chosen for block in parts[part](bench, collections)]


def _link(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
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
        f"plain download is {PIPELINES} pipelines of `curl | gunzip`, each on one kept-alive "
        "connection; for viruses, `curl --parallel` with its 50 connections and then `gunzip`, if "
        "that is faster. Bytes on the wire count both directions, with HTTP's headers. "
        f"{averaged(bench.rounds(ROUNDS))}"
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
    known = {each.name: PUBLIC.get((len(each.files), each.size)) for each in collections}
    yield " ".join(
        [
            "MBGC sees every genome when it compresses, and makes one archive of them with `-m 3`.",
            *[_MBGC_APART] * (not shutil.which("mbgc")),
            *(f"`{name}` is {public[1]}." for name, public in known.items() if public),
        ]
    )
    yield targets(*goals)


def _per_genome(collection: Collection, fetched: Fetched) -> float:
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


def _speeds(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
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


def _s3(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
    fetched = {each.name: each.mirror(bench.options.megabits, _ONE_RANGE) for each in collections}
    yield "From a server that gives only one range for each request, as S3 does, in one run:"
    yield table(
        ["Collection", "Seconds", "On the wire", "Bodies", "Requests"],
        (
            [n, f.run.seconds, f.traffic.wire_bytes, f.bodies, f.requests]
            for n, f in fetched.items()
        ),
    )


def _forecast(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
    rows, megabits = [], bench.options.megabits
    for each in (each for each in collections if not each.is_of_viruses):
        site, indexing = bench.scratch / "unrehearsed", []
        for flags in [], ["--no-rehearsal"]:
            shutil.rmtree(site, ignore_errors=True)
            shutil.copytree(each.site, site, ignore=shutil.ignore_patterns("*gpucomp*"))
            indexing.append(measure(gpucomp("index", site, *flags)).seconds)
        for server, directives in ("several ranges", ""), ("one range", _ONE_RANGE):
            shutil.rmtree(each.copy, ignore_errors=True)
            with served(bench, site, megabits, directives) as fetch:
                got = each.update(fetch)
            moved = got.run.seconds, got.traffic.wire_bytes, got.bodies, got.requests
            rows.append([each.name, *indexing, server, *moved])
    if rows:
        yield (
            "A site that was indexed with `--no-rehearsal`, or by version 0.1, has no starters, so "
            "the receiver forecasts what it needs and does all the searching itself. One run each:"
        )
        yield table(
            [
                *("Collection", "`index`, s", "With `--no-rehearsal`, s", "A request takes"),
                *("`mirror`, s", "On the wire", "Bodies", "Requests"),
            ],
            rows,
        )


def _cores(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
    rows, goals, rounds = [], [], bench.rounds(3)
    for each in collections:
        runs = [[each.mirror(None, cores=cores) for cores in (1, 2)] for _ in range(rounds)]
        one, two = map(median, zip(*runs, strict=True))
        took = [1000 * line["seconds"] for line in each.mirror(None, connections=1).report]
        tenth, last = (statistics.median(part or took) for part in (took[5:15], took[-10:]))
        serial = 2 * two.run.seconds / one.run.seconds - 1
        share = f"{serial:.0%}" if serial < 1 else "no gain"
        rows.append([each.name, one.run.seconds, two.run.seconds, share, tenth, last])
        if not each.is_of_viruses:
            goals.append(Target(f"{each.name}: the last against the tenth", last / tenth, 1))
    yield (
        "With no limit on the link, and `mirror` held to one core or to two. The serial share "
        "follows from Amdahl's law, and includes start-up. A genome's time is the median of ten "
        "in `--report`, with `--connections 1` so that it waits for no other."
    )
    yield table(
        ["Collection", "1 core, s", "2 cores, s", "Serial", "The tenth, ms", "The last, ms"], rows
    )
    yield targets(*goals)


def _tenfold(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
    megabits, firsts, updates, goals = bench.options.megabits, [], [], []
    for real in (each for each in collections if not each.is_of_viruses):
        folder = bench.cached(f"{real.key}_tenfold", lambda path, real=real: _simulate(real, path))
        many, new = Collection(bench, folder / "many"), Collection(bench, folder / "new")
        many.key = f"{real.key}_many"
        tenth, site = real.race(megabits)[0], bench.scratch / "growing"
        if bench.options.keep_sites:
            shutil.copytree(many.site, site)
            measure(gpucomp("index", site))
        else:
            many.publish(site)
        shutil.rmtree(many.copy, ignore_errors=True)
        with served(bench, site, megabits) as fetch:  # a site is known by its URL
            first = many.update(fetch)
            new.publish(site)
            update = new.update(fetch)
        shutil.rmtree(site)

        growth, peak = first.run.seconds / tenth.run.seconds, first.run.peak_bytes / 1e6
        firsts.append(
            [real.name, len(many.files), first.run.seconds, growth, peak, first.traffic.wire_bytes]
        )
        # Genomes overlap in time, so the last ten get their share of the whole run.
        took, last = [line["seconds"] for line in first.report], first.report[-_NEW:]
        seconds = first.run.seconds * sum(took[-_NEW:]) / sum(took)
        bodies = sum(line["bytes_read"] or 0 for line in last)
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


def _species(bench: Bench, collections: list[Collection]) -> Iterator[Block]:
    def write(folder: Path) -> None:
        folder.mkdir()
        for species in range(_SPECIES):
            for strain, bases in simulate.family_tree(_STRAINS, _SPECIES_BASES, 0.001, species):
                name = f"simulated_{strain}_{species:03}"
                simulate.write_fasta(folder / f"{name}.fa", [(name, bases)])

    many = Collection(bench, bench.cached("species", write))
    fetched, distinct = many.mirror(bench.options.megabits), _SPECIES * _SPECIES_BASES
    peak = fetched.run.peak_bytes / 1e6
    yield (
        f"{_SPECIES} simulated species of {_STRAINS} strains have {distinct / 1e6:,.0f} million "
        f"distinct bases, which is past the pangenome's limit. Their mirror takes "
        f"{fetched.run.seconds:.1f} s, and {fetched.traffic.wire_bytes:,} bytes on the wire."
    )
    yield targets(
        Target("many species: memory", peak, 1000, "MB"),
        Target(
            "many species: wire bytes against 2 bits a distinct base",
            4 * fetched.traffic.wire_bytes / distinct,
            1.1,
        ),
    )


def _simulate(real: Collection, folder: Path) -> None:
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
