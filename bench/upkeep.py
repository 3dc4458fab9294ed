"""What a mirror costs when there is little to fetch: a quiet day, and a long list of patterns."""

import json
from pathlib import Path

from bench import simulate
from bench.harness import (
    Bench,
    BenchError,
    Block,
    Target,
    averaged,
    gpucomp,
    measure,
    race,
    targets,
    timings,
)
from examples.serve import serve

TITLE = "Keeping a mirror"
ORDER = 12
OWN_GENOMES = True

_QUIET_FILES, _SEARCHED_FILES, _PATTERNS = 100_000, 20_000, 1_000
_IN_A_FOLDER = 1000
_BASES = 300  # neither measurement reads a file, so length only slows the preparation
_QUIET_LIMIT, _PATTERN_LIMIT = 8, 4


def run(bench: Bench) -> list[Block]:
    shrink = 100 if bench.quick else 1
    return [
        f"The sites are of simulated genomes of {_BASES} bases. {averaged(bench.rounds())}",
        *_quiet_day(bench, _QUIET_FILES // shrink),
        *_patterns(bench, _SEARCHED_FILES // shrink, _PATTERNS // shrink),
    ]


def _accession(number: int) -> str:
    return f"GCF_{number * 37:09}.1"


def _site(bench: Bench, count: int) -> Path:
    def write(folder: Path) -> None:
        for number in range(count):
            path = folder / f"{number // _IN_A_FOLDER:03}" / f"{_accession(number)}_genomic.fna"
            path.parent.mkdir(parents=True, exist_ok=True)
            simulate.write_fasta(path, [(path.stem, simulate.random_bases(_BASES, number))])

    folder = bench.cached(f"upkeep_{count}", write)
    measure(gpucomp("index", folder))
    return folder


def _quiet_day(bench: Bench, count: int) -> list[Block]:
    site, copy = _site(bench, count), bench.scratch / "copy"
    with serve(site) as server:
        measure(gpucomp("mirror", site, "-o", copy))
        command = gpucomp("mirror", server.url, "-o", copy, "--json")
        measure(command)
        look = ["find", copy, "-type", "f", "-printf", "%p %s %T@ %C@\n"]
        runs = race({"`find`": look, "`gpucomp mirror`": command}, bench.rounds())
    peer, ours = runs.values()
    told = json.loads(ours.stdout)
    if told["skipped"] != count:
        raise BenchError(f"{told['skipped']:,} of {count:,} files were up to date")
    return [
        f"A mirror of {count:,} files with nothing new, over HTTP on loopback, against `find` "
        f"printing each file's size and times. Requests: {told['requests']}; bytes on the wire: "
        f"{told['wire_bytes']:,}.",
        timings(runs),
        targets(
            Target("A quiet day: requests", told["requests"], 1),
            Target(
                "A quiet day: time against find", ours.seconds / peer.seconds, _QUIET_LIMIT, "×"
            ),
        ),
    ]


def _patterns(bench: Bench, count: int, patterns: int) -> list[Block]:
    site, wanted = _site(bench, count), range(0, count, count // patterns)
    plan = gpucomp("mirror", site, "-o", bench.scratch / "none", "--dry-run", "--json")
    commands = {"one glob": [*plan, "--include", "000/*"]}
    for kind, form in {"accessions": "{}", "globs": "*{}*_genomic.fna"}.items():
        listing = bench.scratch / kind
        listing.write_text("".join(form.format(_accession(number)) + "\n" for number in wanted))
        commands[f"{patterns:,} {kind}"] = [*plan, "--files-from", listing]
    runs = race(commands, bench.rounds())
    one, *lists = runs.values()
    if any(json.loads(each.stdout)["planned"] != patterns for each in lists):
        raise BenchError("a list did not choose one file for each of its lines")
    slowest = max(each.seconds for each in lists) / one.seconds
    return [
        f"A dry run that chooses among {count:,} files, by one pattern or by a list.",
        timings(runs),
        targets(Target("A list of patterns: time against one", slowest, _PATTERN_LIMIT, "×")),
    ]
