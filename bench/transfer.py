"""The bytes that reach a receiver who has a similar genome: gpucomp's modes against other tools."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from bench import cases, inputs, nginx, peers
from bench.harness import Bench, BenchError, Target, table, targets, verdict
from bench.trip import Trip

TITLE = "Bytes moved: pull, --like and top-ups"
ORDER = 10
TOOLS = ("rdiff", "rsync", "zsync", "zstd", "nginx")

_FIGURE = "bytes-moved.png"
_SHORT_OPTIONS = ("-p", "0.0001%", "--novel", "0")  # too little for any of the pairs


@dataclass(frozen=True)
class _Moved:
    case: cases.Transfer
    complete: int
    side: int
    frames: int
    pulled: int
    requests: int
    like: int
    peers_as_they_are: dict[str, int]
    peers_at_best: dict[str, int]

    @property
    def name(self) -> str:
        return f"{self.case.source} ← {self.case.reference}"


def run(bench: Bench) -> list[str]:
    transfers = cases.TRANSFERS[6:8] if bench.quick else cases.TRANSFERS
    pairs = {case: inputs.named(bench, case.source, case.reference) for case in transfers}
    with ThreadPoolExecutor(2) as pool:  # nothing here is timed
        longest_first = sorted(pairs, key=lambda case: -pairs[case].source.stat().st_size)
        started = {case: pool.submit(_measure, bench, case, pairs[case]) for case in longest_first}
    results = [started[case].result() for case in transfers]
    _plot(results, bench.figures / _FIGURE)
    return [
        f"![Bytes moved by each tool, for each pair of genomes](figures/{_FIGURE})",
        *_against_model(results),
        *_against_peers(results),
        *_top_ups(bench),
        *_set_of_references(bench),
    ]


def _measure(bench: Bench, case: cases.Transfer, pair: inputs.Pair) -> _Moved:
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
        case, complete.size, side, complete.info["plan"]["frames"], pulled, requests, like, *others
    )


def _against_model(results: list[_Moved]) -> list[str]:
    rows = []
    for moved in results:
        limit = moved.case.limit(moved.side)
        met = (
            max(moved.pulled, moved.like) <= limit
            and moved.requests <= cases.MAX_REQUESTS * moved.frames
        )
        ours = [moved.complete, moved.pulled, moved.requests, moved.like]
        rows.append([moved.name, *ours, moved.case.model_bytes, limit, verdict(met)])
    header = ["Input ← reference", "Complete archive", "`pull`", "Requests", "`--like`"]
    return [
        "`pull` reads a complete archive from nginx on loopback, and its figures are the body "
        "bytes and requests in nginx's log. `--like` is the whole archive made for that one "
        "reference. The model is an ideal-code model of the tree scheme: its parity alone, with no "
        "header or side stream. The limit is 1.2 times the model plus the side stream plus 200 "
        f"bytes, in at most {cases.MAX_REQUESTS} requests a frame. "
        "COL and MG1655-K12 are unrelated.",
        table([*header, "Model", "Limit", "Result"], rows),
    ]


def _against_peers(results: list[_Moved]) -> list[str]:
    header = ["Input ← reference", "`pull`", *(f"`{tool}`" for tool in results[0].peers_at_best)]
    return [
        "The same pairs through other tools with their default settings, counting both directions. "
        "zsync, like `pull`, needs only a static server. rdiff and rsync need a program at each "
        "end. `zstd --patch-from` does an easier job, since its encoder sees the reference.",
        table(header, ([m.name, m.pulled, *m.peers_as_they_are.values()] for m in results)),
        peers.METHOD,
        table(header, ([m.name, m.pulled, *m.peers_at_best.values()] for m in results)),
    ]


def _top_ups(bench: Bench) -> list[str]:
    rows = []
    for case in cases.ONE_WAY:
        pair = inputs.named(bench, case.source, case.reference)
        first, direct = Trip(bench, *pair, *_SHORT_OPTIONS), Trip(bench, *pair, *case.options)
        more = Trip(bench, *pair, *case.options, "--after", first.archive)
        for trip in (first, direct, more):
            trip.compress()
        first.fall_short(pair.reference)
        first.decompress("--with", more.archive)
        extra = first.size + more.size - direct.size
        met = verdict(extra <= cases.MAX_TOP_UP_OVERHEAD)
        rows.append([case.source, first.size, more.size, direct.size, extra, met])
    return [
        f"An archive made with `{' '.join(_SHORT_OPTIONS)}` falls short, and opens after a top-up "
        "to the options of the next section. Together they may take "
        f"{cases.MAX_TOP_UP_OVERHEAD} bytes more than the archive made directly.",
        table(["Input", "First", "Top-up", "Made directly", "Extra bytes", "Result"], rows),
    ]


def _set_of_references(bench: Bench) -> list[str]:
    source, col, n315 = map(bench.genome, ["USA300_FPR3757", "COL", "N315"])
    singles = [Trip(bench, source, one, "--like", one).checked_size() for one in (col, n315)]
    either = Trip(bench, source, None, "--like", col, "--like", n315)
    either.compress()
    for reference in (col, n315):
        either.decompress("--ref", reference)
    return [
        f"USA300_FPR3757 takes {singles[0]:,} bytes `--like` COL, {singles[1]:,} `--like` N315, "
        f"and {either.size:,} as one archive that opens with either.",
        targets(
            Target(
                "For both, against the larger single archive",
                either.size / max(singles),
                cases.MAX_SET_RATIO,
                "×",
            )
        ),
    ]


def _plot(results: list[_Moved], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(9, 1.6 + 0.6 * len(results)), layout="constrained")
    axes = figure.subplots()
    rows = range(len(results))
    best = {tool: [m.peers_at_best[tool] for m in results] for tool in results[0].peers_at_best}
    series = [
        ("gpucomp pull", [m.pulled for m in results], "o", "#0072b2"),
        ("zsync", best["zsync"], "s", "#d55e00"),
        ("rsync -z", best["rsync -z"], "^", "#e69f00"),
        ("rdiff", best["rdiff"], "v", "#cc79a7"),
        ("zstd --patch-from (sees the reference)", best["zstd --patch-from"], "x", "#009e73"),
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
    figure.suptitle("Sending a genome to a receiver who has another; peers in their best case")
    axes.grid(axis="x", color="#dddddd")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)
