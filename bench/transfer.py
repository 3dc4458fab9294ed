"""The bytes that reach a receiver who has a similar genome: gpucomp's modes against other tools."""

import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from bench import cases, human, inputs, nginx, peers
from bench.harness import Bench, BenchError, Block, Target, table, targets
from bench.trip import Trip

TITLE = "Bytes moved: pull against other tools"
ORDER = 10
TOOLS = ("nginx",)
PEERS = tuple(peers.PROGRAMS.values())

_FIGURE = "bytes-moved.png"
_STYLES = {
    "zsync": ("zsync", "s", "#d55e00"),
    "rsync -z": ("rsync -z", "^", "#e69f00"),
    "rdiff": ("rdiff", "v", "#cc79a7"),
    "zstd --patch-from": ("zstd --patch-from (sees the reference)", "x", "#009e73"),
    "mbgc": ("MBGC (sees the reference)", "+", "#56b4e9"),
}


@dataclass(frozen=True)
class _Moved:
    name: str
    complete: int
    side: int
    frames: int
    pulled: int
    requests: int
    like: int
    peers_as_they_are: dict[str, int]
    peers_at_best: dict[str, int]


def run(bench: Bench) -> list[Block]:
    transfers = cases.TRANSFERS[6:7] if bench.quick else cases.TRANSFERS
    known = {f"{case.source} ← {case.reference}": case for case in transfers}
    pairs = {name: inputs.named(bench, case.source, case.reference) for name, case in known.items()}
    try:
        pairs, on_human = {human.NAME: human.haplotypes(bench), **pairs}, human.METHOD
    except BenchError as error:
        print(error, file=sys.stderr)
        on_human = "The real human pair could not be fetched, and is left out."
    with ThreadPoolExecutor(2) as pool:  # nothing here is timed
        longest_first = sorted(pairs, key=lambda name: -pairs[name].source.stat().st_size)
        started = {name: pool.submit(_measure, bench, name, pairs[name]) for name in longest_first}
    results = [started[name].result() for name in pairs]
    real = [moved for moved in results if not moved.name.startswith(cases.MUTATED_CHRX)]
    _plot(real, bench.figures / _FIGURE)
    return [
        f"![Bytes moved by each tool, for each real pair of genomes](figures/{_FIGURE})",
        *_ours(results),
        on_human,
        *_against_peers(results),
        *(_limits(moved, known[moved.name]) for moved in results if moved.name in known),
    ]


def _measure(bench: Bench, name: str, pair: inputs.Pair) -> _Moved:
    complete = Trip(bench, *pair)
    complete.compress()
    with nginx.serve(complete.archive.parent) as server:
        url = f"{server.url}/{complete.archive.name}"
        reported = json.loads(complete.restore("pull", url, "--json").stdout)
        log = server.take_log()
    pulled, requests = sum(entry.body_bytes for entry in log), len(log)
    if (reported["bytes_read"], reported["requests"]) != (pulled, requests):
        raise BenchError(f"pull reported {reported}, but nginx logged {log}")
    like = Trip(bench, *pair, "--like", pair.reference).checked_size()
    side = complete.info["side_size"]
    tools = peers.Peers(Path(tempfile.mkdtemp(dir=bench.scratch)))
    others = tools.as_they_are(pair), tools.at_their_best(pair)
    return _Moved(
        name, complete.size, side, complete.info["plan"]["frames"], pulled, requests, like, *others
    )


def _limits(moved: _Moved, case: cases.Transfer) -> Block:
    return targets(
        Target(f"{moved.name}: `pull`", moved.pulled, case.limit(moved.side), "bytes"),
        Target(f"{moved.name}: `--like`", moved.like, case.limit(moved.side), "bytes"),
        Target(f"{moved.name}: requests", moved.requests, cases.MAX_REQUESTS * moved.frames),
    )


def _ours(results: list[_Moved]) -> list[Block]:
    return [
        "`pull` reads a complete archive from nginx on loopback, and its figures are the body "
        "bytes and requests in nginx's log. It takes no options for the pair. `--like` is the "
        "whole archive made for that one reference. All the genomes are real except mutated chrX: "
        "the first 70 Mb of human chrX with 0.1% substitutions and 0.0125% indels, placed "
        "uniformly. COL and MG1655-K12 are unrelated.",
        table(
            ["Input ← reference", "Complete archive", "`pull`", "Requests", "`--like`"],
            ([m.name, m.complete, m.pulled, m.requests, m.like] for m in results),
        ),
    ]


def _against_peers(results: list[_Moved]) -> list[Block]:
    header = ["Input ← reference", "`pull`", *(f"`{tool}`" for tool in peers.installed())]
    return [
        "The same pairs through other tools with their default settings, counting both directions. "
        "zsync, like `pull`, needs only a static server. rdiff and rsync need a program at each "
        "end. `zstd --patch-from` does an easier job, since its encoder sees the reference.",
        table(header, ([m.name, m.pulled, *m.peers_as_they_are.values()] for m in results)),
        peers.METHOD,
        table(header, ([m.name, m.pulled, *m.peers_at_best.values()] for m in results)),
        *peers.notes(),
    ]


def _plot(results: list[_Moved], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(9, 1.6 + 0.6 * len(results)), layout="constrained")
    axes = figure.subplots()
    rows = range(len(results))
    series = [
        ("gpucomp pull", [m.pulled for m in results], "o", "#0072b2"),
        *(
            (label, [m.peers_at_best[tool] for m in results], marker, colour)
            for tool, (label, marker, colour) in _STYLES.items()
            if tool in peers.installed()
        ),
        ("complete archive (needs no reference)", [m.complete for m in results], "|", "#444444"),
    ]
    for place, (label, sizes, marker, colour) in enumerate(series):
        lane = (place - (len(series) - 1) / 2) / 8  # equal sizes must not hide each other
        axes.plot(sizes, [row + lane for row in rows], marker, color=colour, label=label, mew=1.8)
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.set_yticks(rows, [moved.name for moved in results])
    axes.set_ylim(len(results) - 0.5, -0.5)
    axes.set_xlabel("Bytes moved (log scale; further left is better)")
    figure.suptitle("Sending a real genome to a receiver who has another; peers in their best case")
    axes.grid(axis="x", color="#dddddd")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)
